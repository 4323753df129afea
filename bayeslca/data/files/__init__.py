"""Files in, DataFrames out."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from bayeslca.data.files.text import read_delimited, read_table
from bayeslca.errors import InputError

__all__ = ["read_delimited", "read_file", "read_table"]


def read_file(
    path: str | Path,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    text: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """Read a table. Also return remarks on what had to be assumed."""
    if any(option is not None for option in (delimiter, decimal, sheet)):
        raise InputError("Only encoding= applies to this file.")
    return read_delimited(path, encoding)
