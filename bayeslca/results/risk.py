"""Predict a person's risk of the event from their answers so far (Proust-Lima and Taylor 2009)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arguments import as_numbers, check_probability
from bayeslca.arrays import Floats
from bayeslca.core.fit import Fit
from bayeslca.core.parts.events import Surviving, event_family
from bayeslca.core.parts.statements import EXTRAPOLATED
from bayeslca.core.parts.waves import Curved
from bayeslca.data import survival
from bayeslca.data.new_rows import new_rows
from bayeslca.data.rows import Rows
from bayeslca.data.table import as_frame, column, is_name
from bayeslca.data.waves import lay_out
from bayeslca.errors import InputError
from bayeslca.results.estimates import PREDICTION_COLUMNS, spread_table

_MOST_DRAWS, _VALUES_AT_ONCE = 1000, 10_000_000
_ALIKE = (0.25, 2.0)  # the usual time to the last visit, as a share of that to the end of follow-up


def risk(
    idata: Any, data: Any = None, *, times: Any, since: Any = None, ci_prob: float = 0.95
) -> pd.DataFrame:
    """Return each person's probability of the event by some times, from their answers so far.

    It is conditional on their being free of the event at ``since``. What the table says of the
    event itself is not used, so new people need no such columns.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit with ``survival=``.
    data : DataFrame, optional
        New people, in a table like the fitted one, with their visits so far. By default, the
        fitted people.
    times : number or list of numbers
        On the scale of the survival time.
    since : number or column name, optional
        When each person was last known to be free of the event: one time for all, or a column of
        ``data``, of which a person's largest value counts. By default it is their last visit, if
        visits and events are timed alike; or without visits, their entry.
    ci_prob : float, default 0.95
        The probability inside each interval.

    Returns
    -------
    pandas.DataFrame
        By person and ``time``: the risk's posterior ``mean``, ``sd``, ``median``, ``lower`` and
        ``upper``; ``since``, up to which it is 0; and whether the time is ``extrapolated`` beyond
        all the fitted follow-up.

    Examples
    --------
    >>> import bayeslca as bl
    >>> study = bl.simulate.lca(300, 6, 2, random_seed=1).data
    >>> ill = study.sum(axis=1) > 3
    >>> study["years"], study["died"] = (1 + study.index % 7) * (2 - ill), study.index % 3 > 0
    >>> model = bl.lca(study, 2, survival=bl.Survival("years", "died"))
    >>> idata = bl.sample(model, 100, progressbar=False, random_seed=1)
    >>> bl.risk(idata, study.head(2), times=[2, 5]).shape
    (4, 7)
    """
    check_probability(ci_prob)
    family = event_family(fit := Fit(idata), "bl.risk")
    fit.require_rows_as_built("Predicting risks")
    ends = as_numbers(np.ravel(times), (np.size(times),), "times", "a number, or a list of them")
    if not (len(ends) and (np.isfinite(ends) & (ends >= 0)).all()):
        raise InputError(f"times must be numbers, 0 or more, not {times!r}.", argument="times")
    index, rows, scored = fit.index, fit.table, np.ones(len(fit.table), bool)
    if data is not None:
        index, rows, scored = new_rows(fit.prepared, _without_outcome(fit, data, since))
    start = np.full(len(index), np.nan)
    start[scored] = _landmarks(fit, family, rows) if since is None else 0
    start += 0 if since is None else _given_landmarks(fit, data, since)
    values = np.full((len(index), len(ends), len(PREDICTION_COLUMNS)), np.nan)
    step, people = max(_VALUES_AT_ONCE // (_MOST_DRAWS * len(ends)), 1), np.flatnonzero(scored)
    for piece in (slice(at, at + step) for at in range(0, len(rows), step)):
        draws = _draws(fit, family, rows.take(piece), start[people[piece]], ends)
        values[people[piece]] = (
            spread_table(draws, ci_prob).to_numpy().reshape(-1, *values.shape[1:])
        )
    levels = [index.repeat(len(ends)).get_level_values(depth) for depth in range(index.nlevels)]
    labels = pd.Index(np.tile(np.ravel(times), len(index)), name="time")
    lines = pd.MultiIndex.from_arrays([*levels, labels])
    table = pd.DataFrame(values.reshape(len(lines), -1), lines, list(PREDICTION_COLUMNS))
    is_beyond = np.tile(ends > np.nanmax(fit.table.values[:, family.columns[0]]), len(index))
    return table.assign(since=start.repeat(len(ends)), **{EXTRAPOLATED: is_beyond})


def _without_outcome(fit: Fit, data: Any, since: Any) -> pd.DataFrame:
    """Drop the time and the event. An entry that has no part in the risk may be absent too."""
    frame, (time, event) = as_frame(data), fit.description.items[-2:]
    frame = frame.drop(columns=[time.name, event.name], errors="ignore")
    entry, earliest = time.entered
    coding = fit.description.covariates
    n_uses = sum(entry in coding.columns_of(c) for c in range(len(coding.terms)))
    if n_uses == 1 and entry not in frame and (since is not None or fit.description.waves):
        frame = frame.copy(deep=False)
        frame[entry] = earliest
    return frame


def _given_landmarks(fit: Fit, data: Any, since: Any) -> Floats:
    """Return the ``since`` argument as one time for all people, or one for each."""
    if isinstance(since, str) and data is not None:
        frame, waves = as_frame(data), fit.description.waves
        times = survival.known_times(column(frame, since, "since"), ())
        if not waves:
            return times
        visits = lay_out(frame, waves, None, is_new=True)
        return np.asarray(pd.Series(times[visits.source]).groupby(visits.person).max())
    if isinstance(since, str) or not is_name(since) or not 0 <= since < np.inf:
        raise InputError(
            f"since must be a time, 0 or more, or the name of a column in data, not {since!r:.60}.",
            argument="since",
        )
    return np.array([since], float)


def _landmarks(fit: Fit, family: Surviving, rows: Rows) -> Floats:
    """Return each person's last visit or, if that is earlier or there is none, their entry."""
    entry = family.entries(rows.covariates) + np.zeros(len(rows))
    curved = [other for other in fit.description.families if isinstance(other, Curved)]
    if not curved:
        return np.asarray(entry)
    table, term = fit.prepared, curved[0].time
    last, entered = (
        survival.visit_times(table, fit.table, term),
        family.entries(fit.table.covariates),
    )
    followed = fit.table.values[:, family.columns[0]] - entered
    shares = (np.fmax.reduce(last, axis=1) - entered)[followed > 0] / followed[followed > 0]
    if not _ALIKE[0] <= np.nanmedian(shares) <= _ALIKE[1]:
        assert table.waves
        raise InputError(
            f"The visits' times in {table.waves.time!r} seem to be on another scale than "
            f"{table.items[-2].name!r}. Say on that scale when each person was last free of the "
            "event, with since= as a number or a column's name.",
            argument="since",
        )
    return np.asarray(
        np.fmax(np.fmax.reduce(survival.visit_times(table, rows, term), axis=1), entry)
    )


def _draws(fit: Fit, family: Any, rows: Rows, since: Floats, ends: Floats) -> Floats:
    """Return draws × people × times risks, with each person taken as censored at ``since``."""
    values = rows.values.copy()
    values[:, family.columns[0]], values[:, family.columns[1]] = since, 0
    state = fit.description.bind(replace(rows, values=values))
    chosen = np.arange(0, fit.n_draws, -(-fit.n_draws // _MOST_DRAWS))
    classes = np.array([state.weights.T[state.pattern_of_row] for _ in fit.replay(state, chosen)])
    parameters = [fit.flat(name)[chosen] for name in family.parameters]
    lasting = (family.surviving(since, end, rows.covariates, parameters) for end in ends[:, None])
    return np.stack([(classes * (1 - share)).sum(axis=2) for share in lasting], axis=2)
