"""Files in, DataFrames out."""

import pandas as pd

from bayeslca.data.files.reading import read_file, read_table

__all__ = ["read_delimited", "read_file", "read_table"]


def read_delimited(path: str, encoding: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """`read_file`, as the command line calls it."""
    return read_file(path, encoding=encoding)
