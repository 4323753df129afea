"""Code new rows as the fitted rows were coded."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Bools, Floats
from bayeslca.data.baseline import with_baselines
from bayeslca.data.covariates import incomplete_rows
from bayeslca.data.groups import fitted_groups
from bayeslca.data.items import codes_for, encode
from bayeslca.data.panel import complete_visits
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.data.survival import answers_only, by_person, new_follow_up, with_follow_up
from bayeslca.data.table import as_frame, column, columns, within_limits
from bayeslca.data.ticks import ticked_as_fitted
from bayeslca.data.waves import lay_out
from bayeslca.errors import InputError, listing

_FILL_IN = "Fill them in, or leave those rows out."


def new_rows(table: Prepared, data: Any) -> tuple[pd.Index, Rows, Bools]:
    """Code new rows as the fitted ones were.

    Return the index of all the rows, the coded rows that can be scored, and a mask of those.
    """
    if table.waves:
        return new_people(table, data)[:3]
    if (asked := answers_only(table)) is not table:
        frame = as_frame(data.to_frame().T if isinstance(data, pd.Series) else data)
        index, rows, scored = new_rows(asked, frame)
        return index, with_follow_up(rows, new_follow_up(table, frame.iloc[scored])), scored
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
    frame = ticked_as_fitted(frame, (*items, *covariates.columns))
    if frame.attrs:  # This file may have other labels for the same codes.
        answers = columns(frame, names, "the fit")
        items = tuple(
            replace(i, missing=codes_for(i.missing, v)) for i, v in zip(items, answers, strict=True)
        )
    design, scored = new_terms(table, frame)
    rows = Rows.of(encode(frame.iloc[scored], items), covariates=design)
    if table.groups:
        rows = replace(rows, group=fitted_groups(frame.iloc[scored], table.groups))
    return frame.index, rows, scored


def new_people(table: Prepared, data: Any) -> tuple[pd.Index, Rows, Bools, Floats]:
    """Return what `new_rows` does for a table with waves, and its ``covariate_columns``."""
    whole, table = table, answers_only(table)
    assert table.waves
    if (frame := as_frame(data)).empty:
        raise InputError("The table of new people is empty. There is nothing to score.")
    visits, covariates = lay_out(frame, table.waves, None, is_new=True), table.covariates.columns
    codes = {item.name: item.missing for item in (*table.items, *covariates)}
    names = [[item.name for item in described] for described in (table.items, covariates)]
    way_out = _FILL_IN if table.dropped is None else None
    visits = with_baselines(visits, _time_invariant(table), codes)[0]
    visits, dropped = complete_visits(visits, names[0], names[1], codes, way_out)
    visits.require_constant(table.waves.constant)
    if table.groups:
        visits.first(column(visits.long, table.groups.name, "the fit's groups"), "groups")
        visits = with_baselines(visits, [table.groups.name], None)[0]
    visit_rows = new_rows(table.visits, visits.long)[1]
    numbers = encode(visits.long, covariates) if covariates else visit_rows.covariates
    rows, (numbers,) = visits.spread(np.flatnonzero(~dropped), visit_rows, numbers.astype(float))
    if visit_rows.group is not None:
        rows = replace(rows, group=visit_rows.group[np.unique(visits.person, return_index=True)[1]])
    if whole is not table:
        time, event = whole.items[-2:]
        present = [name for name in (time.name, event.name, time.entered[0]) if name in frame]
        rows = with_follow_up(rows, new_follow_up(whole, by_person(visits, present)))
    return visits.index, rows, ~dropped, numbers


def _time_invariant(table: Prepared) -> list[Hashable]:
    """Return the covariates that changed within none of the fitted people."""
    covariates, rows = table.covariates.columns, table.rows
    by_wave = table.covariate_columns.reshape(len(rows), rows.n_waves, len(covariates))
    is_invariant = (by_wave == by_wave[:, :1]).all(axis=(0, 1))
    return [covariates[c].name for c in np.flatnonzero(is_invariant)]


def new_terms(table: Prepared, frame: pd.DataFrame) -> tuple[Floats | None, Bools]:
    """Return any standardised terms of the new rows that have every covariate, and their mask."""
    covariates = table.covariates
    way_out = _FILL_IN if table.dropped is None else None
    codes = {column.name: column.missing for column in covariates.columns}
    scored = ~incomplete_rows(frame, codes, way_out, covariates.columns)
    complete, design = frame.iloc[scored], None
    if covariates.terms and len(complete):
        numbers = encode(complete, covariates.columns).astype(np.float64)
        design = covariates.standardised(table.covariate_columns, table.rows.counts, numbers)
    return design, scored
