"""Build tables of estimates, all with the same columns."""

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats
from bayeslca.core.convergence import diagnose
from bayeslca.core.parts.statements import Quantity

COLUMNS = ("mean", "sd", "lower", "upper", "ess_bulk", "r_hat")
PREDICTION_COLUMNS = ("mean", "sd", "median", "lower", "upper")
_VALUES_AT_ONCE = 1_000_000


def estimate_table(draws: Floats, index: pd.Index, ci_prob: float) -> pd.DataFrame:
    """Summarise chain × draw × parameter ``draws``, with equal-tailed credible intervals."""
    if len(index) == 0:
        return pd.DataFrame(index=index, columns=list(COLUMNS), dtype=float)
    n_draws = draws.shape[0] * draws.shape[1]
    if len(index) > (step := max(_VALUES_AT_ONCE // n_draws, 1)):
        pieces = [slice(at, at + step) for at in range(0, len(index), step)]
        tables = [estimate_table(draws[..., piece], index[piece], ci_prob) for piece in pieces]
        return pd.concat(tables, ignore_index=True).set_axis(index)
    flat = np.sort(draws.reshape(n_draws, len(index)).T.astype(float, order="C"), axis=1)
    lower, upper = np.quantile(flat, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=1)
    ess, r_hat = diagnose(draws)
    sd = flat.std(axis=1, ddof=1) if flat.shape[1] > 1 else np.nan
    values = (flat.mean(axis=1), sd, lower, upper, ess, r_hat)
    return pd.DataFrame(dict(zip(COLUMNS, values, strict=True)), index=index)


def spread_table(draws: Floats, ci_prob: float) -> pd.DataFrame:
    """Summarise draws × ... predictions, with a row for each, and no diagnostics."""
    flat = draws.reshape(len(draws), -1)
    ends = np.quantile(flat, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
    values = (flat.mean(axis=0), flat.std(axis=0), *ends)
    return pd.DataFrame(dict(zip(PREDICTION_COLUMNS, values, strict=True)))


def table_of(quantity: Quantity, ci_prob: float) -> pd.DataFrame:
    """Return the `estimate_table`, with odds ratios beside any log odds."""
    table = estimate_table(quantity.draws, quantity.index, ci_prob).assign(**quantity.columns)
    if quantity.is_log_odds is None:
        return table
    logs = table[["mean", "lower", "upper"]].to_numpy().T
    with np.errstate(over="ignore"):  # An intercept at a covariate of zero can be anything.
        ratio, lower, upper = np.exp(np.where(quantity.is_log_odds, logs, np.nan))
    return table.assign(odds_ratio=ratio, odds_ratio_lower=lower, odds_ratio_upper=upper)
