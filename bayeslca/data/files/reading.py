"""The door for files: find the format, check the options, and hand over to its reader."""

import gzip
import io
import os
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslca.arguments import flag
from bayeslca.data.files.cells import spread, typed_frame
from bayeslca.data.files.decoding import as_utf8
from bayeslca.data.files.delimited import split_text
from bayeslca.data.files.failures import protected, reading
from bayeslca.data.files.layout import named_columns
from bayeslca.data.files.numerals import Notation
from bayeslca.data.files.statistical import read_statistical
from bayeslca.data.files.workbook import read_sheet
from bayeslca.data.labels import plain
from bayeslca.data.limits import check_shape
from bayeslca.errors import FitWarning, InputError, plural

_OPTIONS = {
    "text": ("encoding", "delimiter", "decimal"),
    "Excel": ("sheet",),
    "SPSS": ("encoding", "labels"),
    "SPSS portable": ("labels",),
    "Stata": ("encoding", "labels"),
    "Parquet": (),
}
_MOST_UNPACKED = 2**31
_MOST_REMARKS = 8
HEAD = 1024
"""How many bytes it takes to tell."""

_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{0,200}SPSS PORT FILE",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "gzip": rb"\x1f\x8b",
}
_FOREIGN = {
    "a PDF document": rb"%PDF-",
    "a web page or XML": rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html[\s>]|table[\s>]))",
    "JSON": rb'\s*(\[\s*)?\{\s*"',
    "an R data file": rb"RD[XA][23]\n|X\n\x00\x00\x00",
    "a SAS file": rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "an Arrow file": rb"ARROW1\x00",
    "a NetCDF or HDF5 file, such as a saved fit": rb"\x89HDF|CDF[\x01\x02]",
    "a compressed archive": rb"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument, SPSS, Stata or Parquet file.

    The format is told from the content. Titles above the header, blank rows and spaces around
    values are skipped. Blank cells, ``NA`` and a file's own missing codes are missing, while
    ``None`` is an answer. Identifiers such as ``007`` stay as they are. See docs/files.md.

    Parameters
    ----------
    path : str or path
        A file with a header, and a row for each person. Text may be compressed with gzip.
    encoding : str, optional
        For text, SPSS and Stata, such as ``"cp1250"``. By default what the file declares, or
        UTF-8, or else Windows-1252 with a warning.
    delimiter : str, optional
        For text: the character between columns. Commas, semicolons, tabs and bars are detected.
    decimal : {".", ","}, optional
        For text: the decimal mark, if the numbers do not show it.
    sheet : str or int, optional
        For a workbook with several sheets: the name of one, or its position from 0.
    labels : bool, default True
        For SPSS and Stata: give value labels, as Categoricals in the order of their codes.
        With False, give the codes.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or an option does not apply to its format.

    Warns
    -----
    FitWarning
        Once, with all that had to be assumed or skipped. A clean file gives no warning.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayeslca as bl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.csv")
    ...     _ = path.write_text("id;pain;weight\\n007;None;71,5\\n012;Some;80\\n")
    ...     bl.read_table(path)
        id  pain  weight
    0  007  None    71.5
    1  012  Some    80.0
    """
    frame, remarks = read_file(
        path, encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet, labels=labels
    )
    if remarks:
        warnings.warn(f"{Path(path).name}: " + "\n".join(remarks), FitWarning, stacklevel=2)
    return frame.reset_index(drop=True)


def read_file(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    labels: bool = True,
    text: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """As `read_table`, but return the remarks. Columns named in ``text``, if any, stay text."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal= must be '.' or ',', not {decimal!r}.")
    source = Path(os.path.expanduser(path))
    kind, raw = _open(source)
    given = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    for option, value in (given | {"labels": None if flag(labels, "labels") else False}).items():
        if value is not None and option not in _OPTIONS[kind]:
            raise InputError(f"{option}= does not apply to {kind} files like this. Leave it out.")
    remarks: list[str] = []
    skipped: list[int] = []
    if kind in ("text", "Excel"):
        if kind == "text":
            grid, delimiter = split_text(as_utf8(raw, encoding, remarks), delimiter, remarks)
        else:
            grid = read_sheet(raw, sheet, remarks)
        del raw
        columns = named_columns(grid, delimiter, remarks, skipped)
        frame = typed_frame(columns, Notation(delimiter, decimal), text, remarks)
    else:
        if kind == "Parquet":
            frame = read_parquet(source)
        else:
            frame = read_statistical(source, kind, encoding, labels, text, remarks)
        if frame.empty:
            raise InputError("The file is empty: it has no rows. Check how it was saved.")
        for name in frame.columns.intersection(list(text)):
            frame[name] = _as_text(frame[name])
    if n_more := len(remarks[_MOST_REMARKS + 1 :]):
        remarks[_MOST_REMARKS:] = [f"And {plural(n_more + 1, 'more remark')} on other columns."]
    if skipped:  # The index counts them, so that results can be matched to the file's rows.
        frame.index = pd.RangeIndex(len(frame) + len(skipped)).delete(skipped)
    return frame, remarks


def _open(path: Path) -> tuple[str, bytes]:
    """The format, and the content unless its library reads that itself."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD)
            kind = format_of(head)
            raw = head + file.read() if kind in ("text", "Excel", "gzip") else b""
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}.") from None
    return ("text", _unpacked(raw)) if kind == "gzip" else (kind, raw)


def _unpacked(packed: bytes) -> bytes:
    raw = bytearray()
    with reading("gzip"), gzip.open(io.BytesIO(packed)) as file:
        while len(raw) <= _MOST_UNPACKED and (piece := file.read(2**20)):
            raw += piece
    if len(raw) > _MOST_UNPACKED:
        raise InputError("The gzip file holds more than 2 GB. Unpack it first.")
    if (kind := format_of(bytes(raw[:HEAD]))) != "text":
        raise InputError(f"This is a compressed {kind} file. Unpack it first.")
    return bytes(raw)


def _as_text(values: pd.Series) -> Any:
    position, distinct = pd.factorize(values)
    return spread(position, [str(plain(value)) for value in distinct])


def format_of(head: bytes) -> str:
    """The name of a format that can be read. Whatever has no signature is ``"text"``."""
    if head[8:20] == b"ENCRYPTEDSAV":
        raise protected("SPSS")
    if head.startswith(b"PARE\x1c"):
        raise protected("Parquet")
    for name, signature in _FOREIGN.items():
        if re.match(signature, head):
            raise InputError(
                f"This is {name}. Save the table as CSV, Excel, SPSS, Stata or Parquet."
            )
    found = (name for name, own in _SIGNATURES.items() if re.match(own, head, re.DOTALL))
    return next(found, "text")


def read_parquet(path: Path) -> pd.DataFrame:
    """Read the columns with their stored types. A named pandas index becomes a column."""
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError("Reading a Parquet file needs pyarrow: pip install pyarrow.") from None
    with reading("Parquet"), parquet.ParquetFile(path) as file:
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        frame = table.to_pandas()
        for name, values in zip(table.column_names, table.columns, strict=True):
            long = values.type in (pyarrow.int64(), pyarrow.uint64())
            if long and values.null_count and name in frame:  # As floats, they lose digits.
                absent = values.is_null().to_numpy()
                frame[name] = pd.arrays.IntegerArray(values.fill_null(0).to_numpy(), absent)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame
