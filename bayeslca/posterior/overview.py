"""What every kind of summary begins with."""

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats
from bayeslca.errors import plural
from bayeslca.families.mfm import N_CLUSTERS
from bayeslca.fit import LOG_LIKELIHOOD, NOT_NEEDED, RELABELLED, Fit
from bayeslca.posterior import display


def facts(fit: Fit, ess: Floats, r_hat: Floats) -> list[str]:
    """A line on the rows, and a line on the draws."""
    table = fit.table
    rows = f"Rows used: {fit.n_people:,}"
    if "counts" in fit.constants:
        rows += f", from a frequency table of {plural(len(table), 'line')}"
    for which, remark in (
        (~table.answered.all(axis=1), "with missing answers, taken as missing at random"),
        (table.known >= 0, "of known class"),
        ((table.states >= 0).any(axis=1), "with known states"),
        (table.group >= 0, "in linked groups"),
    ):
        if n_people := int(table.counts[which].sum()):
            rows += f"; {n_people:,} {remark}"
    draws = f"Draws: {plural(fit.shape[0], 'chain')} of {fit.shape[1]:,}"
    if fit.posterior.attrs.get(RELABELLED, NOT_NEEDED) != NOT_NEEDED:
        draws += f", relabelled by {fit.posterior.attrs[RELABELLED]}"
    if np.isfinite(ess).any():
        draws += "; largest R-hat {1:.3f}, smallest ESS {0:,.0f}".format(*worst(ess, r_hat))
    return [rows, draws]


def worst(ess: Floats, r_hat: Floats) -> tuple[float, float]:
    """The smallest ESS and the largest R-hat of those that could be computed."""
    return float(np.fmin.reduce(ess, initial=np.nan)), float(np.fmax.reduce(r_hat, initial=np.nan))


def cluster_numbers(fit: Fit) -> pd.Series:
    """The posterior probability of each number of clusters that was drawn."""
    numbers, counts = np.unique(fit.draws(N_CLUSTERS), return_counts=True)
    return pd.Series(counts / fit.n_draws, pd.Index(numbers, name=N_CLUSTERS), name="probability")


def numbers_section(numbers: pd.Series) -> display.Section:
    """`cluster_numbers` as a table, without its far tails."""
    table = numbers[numbers >= 0.005].to_frame("probability").rename_axis("clusters")
    return display.Section("Number of clusters", display.rounded(table))


def label_free_draws(fit: Fit) -> Floats:
    """Chain × draw × the quantities of a restricted or MFM fit that no switch of labels changes."""
    family, names = fit.description.restricted, [N_CLUSTERS] if fit.description.mfm else []
    if family:
        names += ["sensitivity", "specificity"]
    if family and not family.learns_q:
        names += ["state_prevalence"] + ["prevalence"] * (not fit.description.mfm)
    draws = [fit.draws(name) for name in names]
    if LOG_LIKELIHOOD in fit.stats:
        draws.append(fit.stats[LOG_LIKELIHOOD].transpose("chain", "draw").values)
    return np.concatenate([own.reshape(*fit.shape, -1) for own in draws], axis=2, dtype=float)
