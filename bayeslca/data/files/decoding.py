"""From the bytes of a text file to its lines."""

import codecs
import io
import re
from typing import Any

import numpy as np

from bayeslca.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NAME_IT = "Name its encoding, as in encoding='cp1250', or save it again as UTF-8."
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")


def as_utf8(raw: bytes, encoding: str | None, remarks: list[str]) -> bytes:
    """The same text in UTF-8, without a byte-order mark."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is not None:
        if marked and not known_encoding(encoding).startswith(marked):
            raise InputError(
                f"The file says that it is {marked.upper()}, not {encoding}. Leave out encoding=."
            )
        raw = _recoded(raw, known_encoding(encoding))
    elif found := marked or _unmarked_utf16(raw[:200]):
        raw = _recoded(raw, found)
    elif not raw.isascii() and not _is_binary(raw):
        raw = _from_unknown(raw, remarks)
    if _is_binary(raw):
        raise InputError(
            "The file is damaged, or is not a table in CSV, Excel, SPSS, Stata, SAS, R or Parquet "
            "format. Save it again as one of those."
        )
    if (at := raw.find(b"\0")) >= 0:
        raise InputError(
            f"Line {_line(raw[:at])} has a NUL character, so the file may be damaged. "
            "Remove it, or save the file again."
        )
    return raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")


def n_line_feeds(text: Any) -> int:
    """Several times quicker than ``bytes.count``."""
    letters = np.frombuffer(text, np.uint8)
    pieces = (letters[at : at + 2**17] for at in range(0, len(letters), 2**17))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def lines_of(text: bytes) -> io.TextIOWrapper:
    """The lines of UTF-8 text, with their ends as written."""
    return io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")


def known_encoding(encoding: str) -> str:
    """Python's own name for an encoding."""
    try:
        "a".encode(encoding)  # Unlike a look-up, this also refuses codecs such as "zip".
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"There is no encoding called {encoding!r}. Try encoding='utf-8' or encoding='cp1252'."
        ) from None
    return codecs.lookup(encoding).name


def _is_binary(raw: bytes) -> bool:
    start = raw[:2000]
    return len(_BINARY.findall(start)) > max(len(start) / 50, 1)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 8 or min(even, odd) > len(start) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _recoded(raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except UnicodeError as error:
        before = raw[: getattr(error, "start", 0)].decode(encoding, "replace")
        raise InputError(
            f"Line {_line(before.encode(errors='replace'))} is not valid {encoding} text, so the "
            f"file is damaged or has another encoding. {_NAME_IT}"
        ) from None


def _from_unknown(raw: bytes, remarks: list[str]) -> bytes:
    """UTF-8 proves itself. Code pages do not, so show what the commonest one makes of the text."""
    try:
        raw.decode()
        return raw
    except UnicodeDecodeError as error:
        at = error.start
    line = _line(raw[:at])
    if not raw.decode(errors="ignore").isascii() or re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw):
        raise InputError(
            f"The file is not UTF-8 in line {line}, and does not look like Windows-1252. {_NAME_IT}"
        )
    around = (raw[max(at - 20, 0) : at], raw[at : at + 20])
    before, after = (re.split(r'[,;|"\t\r\n]', part.decode("cp1252")) for part in around)
    remarks.append(
        f"The file is not UTF-8, so it was read as Windows-1252, which gives "
        f"{before[-1] + after[0]!r} in line {line}. If that is wrong, pass encoding=."
    )
    return _recoded(raw, "cp1252")


def _line(before: bytes) -> int:
    return 1 + max(before.count(b"\n"), before.count(b"\r"))
