"""Forecast people's next visits: their answers along curves, or their class under transitions."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeslca.arguments import check_probability
from bayeslca.arrays import Floats, Ints
from bayeslca.core.fit import Fit
from bayeslca.core.parts.statements import EXTRAPOLATED
from bayeslca.core.parts.waves import Curved, Moving
from bayeslca.data.new_rows import new_people
from bayeslca.data.next_visits import (
    Histories,
    next_times,
    read_wanted,
    terms_at,
    with_further_visits,
)
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError
from bayeslca.results.estimates import PREDICTION_COLUMNS
from bayeslca.results.reading import read
from bayeslca.results.readings.transitions import TransitionReading
from bayeslca.results.scoring import warn_if_unrelabelled

_CI_PROB, _WIDEST = 0.95, 0.999
_FEWEST_DRAWS, _MOST_DRAWS, _ALL_DRAWS = 500, 4000, 1_000_000  # for each person, and for everyone
_MOST_HELD = 1_000_000  # drawn answers in memory
_AT_ONCE = 50_000  # occasions in one call to a family, which then works within the cache


def forecast(
    idata: Any, data: Any = None, times: Any = None, *, ci_prob: float = _CI_PROB
) -> pd.DataFrame:
    """Predict each person's next visit from their visits so far.

    For `trajectories`, this is the posterior predictive distribution of each answer. It allows for
    uncertainty in the parameters, the person's class, their own random effects and serial error,
    and for new noise. It is simulated with a fixed seed, so the same call gives the same table.

    For `lta`, it is the class probabilities at the wave after the table's last. Beyond the fitted
    waves, the last step's matrix serves again. In both, covariates stay as they last were.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of `trajectories` or `lta`.
    data : DataFrame, optional
        New people, in a table of the same shape as the fitted one, with one visit or more. By
        default, the fitted people.
    times : number, date or list, optional
        For curves: the times to predict for everyone, as in the fitted table. By default, each
        person's next visit: the wave after their last answer or, if there is no such wave or people
        have times of their own, the median gap between visits later.
    ci_prob : float, default 0.95
        For curves: the probability of the equal-tailed prediction intervals.

    Returns
    -------
    pandas.DataFrame
        For curves: by person, ``item`` and ``time``, the answer's ``mean``, ``sd``, ``median``,
        ``lower`` and ``upper``, and whether the time is ``extrapolated`` beyond the item's fitted
        answers. A binary item counts as 0 or 1, and an ordinal one as its rank from 1. For
        transitions: people × classes, averaged over the posterior.

    Examples
    --------
    >>> import bayeslca as bl
    >>> men = bl.datasets.load("nlsy")
    >>> model = bl.lta(men, 2, id="man", time="year", items=["union"])
    >>> idata = bl.sample(model, 100, progressbar=False, random_seed=1)
    >>> bl.forecast(idata, men.head(5)).idxmax(axis=1).to_dict()
    {13: 'Class 1'}
    >>> model = bl.trajectories(men, 1, id="man", time="year", items=["log_wage"], degree=1)
    >>> idata = bl.sample(model, 100, progressbar=False, random_seed=1)
    >>> bl.forecast(idata, men.head(5), [1985, 1990])["extrapolated"].to_dict()
    {(13, 'log_wage', 1985): False, (13, 'log_wage', 1990): True}
    """
    check_probability(ci_prob)
    fit = Fit(idata)
    if families := [family for family in fit.description.families if isinstance(family, Curved)]:
        return _of_curves(fit, families, data, times, ci_prob)
    if not isinstance(fit.description.membership, Moving):
        raise InputError(
            "bl.forecast needs a fit of bl.lta or bl.trajectories. For this fit, use bl.classify."
        )
    if times is not None or ci_prob != _CI_PROB:
        name = "ci_prob" if times is None else "times"
        raise InputError(
            f"{name} is for trajectories. A forecast of transitions gives the class probabilities "
            "at the next wave. Leave it out.",
            argument=name,
        )
    warn_if_unrelabelled(fit)
    return cast(TransitionReading, read(fit)).forecast(data)


def _of_curves(
    fit: Fit, families: Sequence[Any], data: Any, times: Any, ci_prob: float
) -> pd.DataFrame:
    fit.require_rows_as_built("A forecast")
    if ci_prob > _WIDEST:
        raise InputError(
            f"ci_prob is {ci_prob}, and a forecast cannot simulate such far tails. Use {_WIDEST} "
            "or less.",
            argument="ci_prob",
        )
    table, columns = fit.prepared, [m for family in families for m in family.columns]
    assert table.waves
    fitted = people = Histories(table.rows, table.covariate_columns)
    index, scored = fit.index, np.ones(len(table.rows), bool)
    if data is not None:
        index, rows, scored, covariate_columns = new_people(table, data)
        people = Histories(rows, covariate_columns)
    listed = [np.nan] if times is None else read_wanted(times, table.waves)
    wanted = np.tile(listed, (len(index), 1))
    values = np.full((len(index), len(columns), len(listed), len(PREDICTION_COLUMNS)), np.nan)
    if times is None:
        wanted[scored, 0] = next_times(table, people, columns)
    terms = terms_at(table, people, wanted[scored])
    values[scored] = _estimates(fit, families, people.rows, terms, ci_prob)

    values, columns = values[:, np.argsort(columns)], sorted(columns)
    seen = (fitted.answer_times(table, [m])[table.rows.mass > 0] for m in columns)
    first, last = np.transpose([(np.nanmin(each), np.nanmax(each)) for each in seen])
    person, item, visit = np.indices(values.shape[:3]).reshape(3, -1)
    when = wanted[person, visit]
    levels = [index.get_level_values(depth)[person] for depth in range(index.nlevels)]
    levels += [fit.items[columns][item], table.waves.as_given(when).rename("time")]
    result = pd.DataFrame(
        values.reshape(len(when), -1), pd.MultiIndex.from_arrays(levels), list(PREDICTION_COLUMNS)
    )
    return result.assign(**{EXTRAPOLATED: (when < first[item]) | (when > last[item])})


def _estimates(
    fit: Fit, families: Sequence[Any], rows: Rows, terms: Floats, ci_prob: float
) -> Floats:
    """Return people × the families' items × times × `PREDICTION_COLUMNS`, in pieces."""
    rng = np.random.default_rng(0)
    n_draws = int(np.clip(_ALL_DRAWS // len(rows), _FEWEST_DRAWS, _MOST_DRAWS))
    n_draws = max(n_draws, round(10 / (1 - ci_prob)))  # so that some lie beyond each limit
    chosen = np.arange(n_draws) * fit.n_draws // n_draws  # A short fit's draws serve repeatedly.
    # A new answer is equally likely to fall in each gap between the ordered draws.
    n_beyond = int((n_draws + 1) * (1 - ci_prob) / 2)
    ranks = [n_draws // 2, n_beyond - 1, n_draws - n_beyond]
    n_answers = terms.shape[1] * sum(len(family.columns) for family in families)
    step, found = max(_MOST_HELD // (n_draws * n_answers), 1), []
    for piece in (slice(at, at + step) for at in range(0, len(rows), step)):
        classes = _drawn_classes(fit, rows.take(piece), chosen, rng)
        occasions = with_further_visits(rows.take(piece), terms[piece])
        each = (
            _drawn_answers(fit, f, occasions, chosen, classes, rng, terms.shape[1])
            for f in families
        )
        drawn, expected = np.concatenate(list(each), axis=3)
        limits = np.sort(drawn, axis=0)[ranks]
        found.append(np.stack([expected.mean(axis=0), drawn.std(axis=0), *limits], axis=-1))
    return np.concatenate(found)


def _drawn_classes(fit: Fit, rows: Rows, chosen: Ints, rng: np.random.Generator) -> Ints:
    """Draw ``chosen`` draws × people classes, given all that the model knows of each person."""
    state, (distinct, which) = fit.description.bind(rows), np.unique(chosen, return_inverse=True)
    below = np.array([state.weights[:-1].cumsum(axis=0) for _ in fit.replay(state, distinct)])
    # Stratified, since the class is the noisiest part of a mean. The order is random, since
    # successive draws are alike.
    strata = rng.permutation(len(chosen))[:, None]
    uniform = (strata + rng.random((len(chosen), len(rows)))) / len(chosen)
    return np.asarray((uniform[:, None] >= below[which][..., state.pattern_of_row]).sum(axis=1))


def _drawn_answers(
    fit: Fit,
    family: Any,
    occasions: Rows,
    chosen: Ints,
    classes: Ints,
    rng: np.random.Generator,
    n_times: int,
) -> Floats:
    """Return a family's `Curved.forecast` at each person's last ``n_times`` occasions."""
    parameters = [fit.flat(name)[chosen].astype(float) for name in family.parameters]
    result = np.empty((2, *classes.shape, len(family.columns), n_times))
    step = max(_AT_ONCE // len(occasions), 1)
    for batch in (slice(at, at + step) for at in range(0, len(chosen), step)):
        drawn = family.forecast(rng, classes[batch], occasions, *(p[batch] for p in parameters))
        result[:, batch] = drawn[..., -n_times:]
    return result
