"""SPSS and Stata files, with their value labels and their codes for missing."""

import bisect
import subprocess
import sys
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslca.data.files.cells import spread, whole_if_possible
from bayeslca.data.files.failures import damaged, reading
from bayeslca.data.items import FEW_INTEGERS
from bayeslca.data.labels import plain
from bayeslca.data.limits import check_shape
from bayeslca.data.spelling import tidy
from bayeslca.errors import InputError, listing


def read_statistical(
    path: Path,
    kind: str,
    encoding: str | None,
    labels: bool,
    text: Collection[str],
    remarks: list[str],
) -> pd.DataFrame:
    """Read a file of this ``kind``. Columns named in ``text`` keep their codes."""
    with reading(kind):
        _require_end(path, kind)
        if kind == "SPSS":
            _require_sound_labels(path)
        frame, about = _load(path, kind, encoding, remarks)
    if lost := [
        name for name, own in about.variable_to_label.items() if own not in about.value_labels
    ]:
        remarks.append(
            f"The value labels of {listing(lost)} are not in the file, which may be cut short."
        )
    columns = {}
    for name in list(frame.columns):
        missing = about.missing_ranges.get(name, ())
        values = _answers(frame.pop(name), missing)
        own = about.variable_value_labels.get(name, {}) if labels and name not in text else {}
        if own := {code: label for code, label in own.items() if not _is_within(code, missing)}:
            ordered = about.variable_measure.get(name) == "ordinal"
            values = with_labels(values, own, ordered, remarks)
        columns[name] = values
    return pd.DataFrame(columns, copy=False)


def _require_end(path: Path, kind: str) -> None:
    """The library would read these without their last rows, or without their labels."""
    with path.open("rb") as file:
        tagged = file.read(1) == b"<"
        file.seek(max(path.stat().st_size - 100, 0))
        end = file.read().rstrip(b"\0\x1a\r\n ")
    if (tagged and not end.endswith(b"</stata_dta>")) or (
        kind == "SPSS portable" and not end.endswith(b"Z")
    ):
        raise damaged(kind, "its end is missing")


def _require_sound_labels(path: Path) -> None:
    """Value labels that belong to no variable crash the library, so let another process try."""
    trial = "import sys, pyreadstat; pyreadstat.read_sav(sys.argv[1], True, output_format='dict')"
    try:
        done = subprocess.run([sys.executable, "-P", "-c", trial, path], capture_output=True)
    except OSError:  # As where Python is embedded in another program.
        return
    if done.returncode not in (0, 1):  # An ordinary error will be raised again, with its cause.
        raise damaged("SPSS", "its variables and labels do not agree")


def _load(path: Path, kind: str, encoding: str | None, remarks: list[str]) -> tuple[Any, Any]:
    import pyreadstat

    read: Any = pyreadstat.read_por
    options: dict[str, Any] = {}
    if kind != "SPSS portable":
        read = pyreadstat.read_sav if kind == "SPSS" else pyreadstat.read_dta
        options = {"encoding": encoding, "user_missing": kind == "SPSS"}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            about = read(str(path), metadataonly=True, **options)[1]
            check_shape(about.number_rows or 0, about.number_columns or 0)
            try:
                result = read(str(path), **options)
            except OverflowError:
                result = read(str(path), disable_datetime_conversion=True, **options)
                remarks.append("A date is out of range, so all dates were kept as numbers.")
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or any(w in str(error) for w in ("encoding", "charac")):
            raise InputError(
                f"The text in this {kind} file cannot be read as {encoding or 'it declares'}. "
                "Name its encoding, as in encoding='cp1252'."
            ) from None
        raise
    remarks += dict.fromkeys(str(own.message) for own in caught if own.category is UserWarning)
    return result[0], result[1]


def _answers(values: pd.Series, missing: Collection[Any]) -> pd.Series:
    """A column without its missing codes, blank text and stray spaces."""
    if values.dtype.kind in "iuf":
        for span in missing:
            values = values.mask(values.between(span["lo"], span["hi"]))
        return whole_if_possible(values) if values.dtype.kind == "f" else values
    inferred = pd.api.types.infer_dtype(values)
    if inferred in ("integer", "floating", "mixed-integer-float", "empty"):
        return values.astype(float)  # Stata's integers with gaps come as objects.
    if inferred != "string":
        return values
    position, words = pd.factorize(values)
    kept = [word.strip() if not _is_within(word, missing) else "" for word in words]
    return pd.Series(spread(position, [word or None for word in kept]), name=values.name)


def _is_within(code: Any, missing: Collection[Any]) -> bool:
    spans = (span for span in missing if isinstance(code, str) == isinstance(span["lo"], str))
    return any(span["lo"] <= code <= span["hi"] for span in spans)


def with_labels(
    values: pd.Series, labels: Mapping[Any, str], ordered: bool, remarks: list[str]
) -> pd.Series:
    """A Categorical of the answers given, in the order of their codes; or else the codes.

    ``labels`` must leave out the codes for missing. A measurement with a label or two, such as
    an age of "89 or older", stays a number.
    """
    position, distinct = pd.factorize(values, sort=True)
    codes = [plain(code) for code in distinct]
    label_of = {plain(code): tidy(label) for code, label in labels.items()}
    label_of = {code: label for code, label in label_of.items() if label not in ("", str(code))}
    used = {code: label_of[code] for code in codes if code in label_of}
    if not used:
        return values
    if values.dtype.kind in "iuf" and not _are_categories(codes, label_of):
        shown = listing((f"{code} = {label}" for code, label in used.items()), 4)
        remarks.append(
            f"Column {values.name!r} was kept as numbers, since only a few have labels: {shown}. "
            "If such a code means no answer, list it in missing=."
        )
        return values
    names = [used.get(code, str(code)) for code in codes]
    if shared := [name for name, n in Counter(names).items() if n > 1]:
        remarks.append(
            f"Column {values.name!r} has one label for several codes: {listing(shared)}. They were "
            "kept apart, with the code after the label."
        )
        pairs = zip(names, codes, strict=True)
        names = [f"{name} ({code})" if name in shared else name for name, code in pairs]
    return pd.Series(pd.Categorical.from_codes(position, names, ordered), name=values.name)


def _are_categories(codes: list[Any], label_of: Mapping[Any, str]) -> bool:
    """Whether most codes have a label, or are steps of a short scale between two that have."""
    anchors = sorted(code for code in label_of if isinstance(code, int | float))

    def is_step(code: float) -> bool:
        at = bisect.bisect(anchors, code)
        inside = isinstance(code, int) and 0 < at < len(anchors)
        return inside and anchors[at] - anchors[at - 1] < FEW_INTEGERS

    return 2 * sum(code in label_of or is_step(code) for code in codes) > len(codes)
