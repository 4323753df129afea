"""Parquet files."""

from pathlib import Path

import pandas as pd

from bayeslca.data.files.failures import reading
from bayeslca.data.limits import check_shape
from bayeslca.errors import InputError


def read_parquet(path: Path) -> pd.DataFrame:
    """Read the columns with their stored types. A named pandas index becomes a column."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError("Reading a Parquet file needs pyarrow: pip install pyarrow.") from None
    with reading("Parquet"), parquet.ParquetFile(path) as file:
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)  # As floats, they lose digits.
    for place, dtype in enumerate(frame.dtypes):
        values = frame.iloc[:, place]
        if pd.api.types.is_object_dtype(dtype) and pd.api.types.infer_dtype(values) == "integer":
            frame.isetitem(place, values.convert_dtypes())
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame
