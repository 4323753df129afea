"""Rows that a fit has not seen, coded as its own were."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Bools
from bayeslca.data.covariates import incomplete_rows
from bayeslca.data.items import encode
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.data.table import as_frame, within_limits
from bayeslca.errors import InputError, listing


def new_rows(table: Prepared, data: Any) -> tuple[pd.Index, Rows, Bools]:
    """Code new rows as the fitted ones were. Give their index, and which of them can be scored."""
    items, covariates = table.items, table.covariates
    names = [item.name for item in items]
    data = within_limits(data)
    if len(items) == 1 and np.ndim(data) == 1:
        data = pd.Series(data).to_frame(names[0])
    frame = as_frame(data.to_frame().T if isinstance(data, pd.Series) else data)
    unnamed = isinstance(data, np.ndarray | list) and isinstance(frame.columns, pd.RangeIndex)
    if unnamed and sorted(map(str, names)) == sorted(map(str, frame)) and names != list(frame):
        raise InputError(
            f"The fit's items are the columns {listing(names)}, so an array's columns could be "
            "meant by number or by position. Pass a DataFrame."
        )
    if unnamed and not set(names) <= set(frame.columns):
        if frame.shape[1] != len(items):
            raise InputError(
                f"An array of new rows must have one column for each of the {len(items)} items, "
                f"in their order, but it has {frame.shape[1]}. Or pass a DataFrame."
            )
        frame = frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    way_out = "Fill them in, or leave those rows out." if table.dropped is None else None
    codes = {column.name: column.missing for column in covariates.columns}
    scored = ~incomplete_rows(frame, codes, way_out, covariates.columns)
    complete, design = frame.iloc[scored], None
    if covariates.terms and len(complete):
        numbers = encode(complete, covariates.columns).astype(np.float64)
        design = covariates.standardised(table.covariate_columns, table.rows.counts, numbers)
    return frame.index, Rows.of(encode(complete, items), covariates=design), scored
