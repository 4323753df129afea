"""Lay out the visits that a forecast of curves is for: their times, and their covariates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.data.wave_order import new_times
from bayeslca.data.waves import Waves
from bayeslca.errors import InputError, listing


class Histories(NamedTuple):
    """Fitted or new people's ``rows``, and their `Prepared.covariate_columns`."""

    rows: Rows
    covariate_columns: Floats

    @property
    def columns(self) -> Floats:
        """The people × waves × covariates, as the user gave them."""
        return self.covariate_columns.reshape(len(self.rows), self.rows.n_waves, -1)

    def times(self, table: Prepared) -> Floats:
        """Return the people × waves times. A missed wave repeats that of one of the visits."""
        return self.columns[..., _time_column(table)]

    def answer_times(self, table: Prepared, items: Sequence[int]) -> Floats:
        """Return the `times`, with NaN wherever none of these items was answered."""
        answered = self.rows.answered.reshape(len(self.rows), self.rows.n_waves, -1)
        return np.where(answered[..., list(items)].any(axis=2), self.times(table), np.nan)


def _time_column(table: Prepared) -> int:
    assert table.waves
    return [column.name for column in table.covariates.columns].index(table.waves.time)


def read_wanted(times: Any, waves: Waves) -> Floats:
    """Return the user's ``times`` in order, as the numbers that the fit's time column became."""
    form = "numbers" if waves.origin is None else "dates"
    is_listed = not isinstance(times, Mapping | set) and np.ndim(times) <= 1
    given = (
        pd.Series(list(times) if np.ndim(times) else [times], name="times") if is_listed else None
    )
    if given is None or given.empty or given.isna().any() or given.dtype == bool:
        raise InputError(
            f"times must list one or more {form}, like those in {waves.time!r}, with none missing.",
            argument="times",
        )
    found = new_times(given, waves.names, waves.origin is not None)
    is_alike = found.are_dates == (waves.origin is not None)
    if found.positions is None or not is_alike or not np.isfinite(found.positions).all():
        raise InputError(
            f"times must be {form}, like those in {waves.time!r}, and they are "
            f"{listing(found.names)}. Convert them.",
            argument="times",
        )
    return found.positions - (waves.origin or 0)


def next_times(table: Prepared, people: Histories, items: Sequence[int]) -> Floats:
    """Return the time of each person's next visit after their last answer to these items.

    That is the next wave, if the fitted people share their times and there is one. Otherwise it is
    the median gap later. For someone with no answer, it is the first time that they have.
    """
    fitted = Histories(table.rows, table.covariate_columns)
    waves = np.unique(fitted.times(table))
    gaps = np.diff(np.sort(fitted.answer_times(table, items), axis=1), axis=1)
    gaps = gaps[gaps > 0] if (gaps > 0).any() else np.diff(waves)
    last = np.fmax.reduce(people.answer_times(table, items), axis=1)
    following = (last + np.quantile(gaps, 0.5, method="lower")).round(9)  # 0.2 + 0.1 is 0.3.
    if len(waves) <= table.rows.n_waves:
        later = np.append(waves, np.nan)[np.searchsorted(waves, last, side="right")]
        following = np.where(np.isnan(later), following, later)
    return np.where(np.isnan(last), people.times(table).min(axis=1), following)


def terms_at(table: Prepared, people: Histories, wanted: Floats) -> Floats:
    """Return people × ``wanted`` times × standardised terms.

    Covariates are those of the person's latest visit up to that time, or else of their first. The
    formulas are evaluated again, because a term such as ``dose:time`` goes on changing.
    """
    times, person = people.times(table), np.arange(len(wanted))[:, None]
    order = np.argsort(times, axis=1)
    n_earlier = (times[:, None] <= wanted[..., None]).sum(axis=2)
    columns = people.columns[person, order[person, np.maximum(n_earlier - 1, 0)]]
    columns[..., _time_column(table)] = wanted
    visits, new = table.visits, columns.reshape(wanted.size, -1)
    terms = table.covariates.standardised(visits.covariate_columns, visits.rows.counts, new)
    return terms.reshape(*wanted.shape, -1)


def with_further_visits(rows: Rows, terms: Floats) -> Rows:
    """Return the rows' occasions, with unanswered ones after each person's for these terms."""
    n_people, n_further, n_terms = terms.shape
    values = rows.values.reshape(n_people, rows.n_waves, -1)
    blank = np.nan if values.dtype.kind == "f" else -1
    values = np.pad(values, ((0, 0), (0, n_further), (0, 0)), constant_values=blank)
    covariates = np.hstack([rows.covariates, terms.reshape(n_people, -1)]).reshape(-1, n_terms)
    return Rows.of(values.reshape(len(covariates), -1), covariates=covariates)
