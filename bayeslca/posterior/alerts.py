"""Warnings about a fit, in plain words."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from bayeslca.arrays import Floats
from bayeslca.errors import plural
from bayeslca.families.base import ALLOCATION
from bayeslca.families.mfm import N_CLUSTERS
from bayeslca.families.restricted import N_STATES
from bayeslca.fit import INTERRUPTED, LOG_LIKELIHOOD, NOT_NEEDED, RELABELLED, Fit
from bayeslca.posterior.classification import may_switch_labels
from bayeslca.posterior.convergence import diagnose
from bayeslca.posterior.identifiability import identifiable_parameters
from bayeslca.relabel import certainty

MOST_R_HAT = 1.01
LEAST_ESS = 400
_FEW_PEOPLE = 3


def sampling_alerts(fit: Fit, draws: Floats, ess: Floats, r_hat: Floats) -> Iterator[str]:
    """Problems with the chains, given the reported parameters' draws and diagnostics."""
    if INTERRUPTED in fit.posterior.attrs:
        yield "Sampling was interrupted, so there are fewer draws than were asked for."
    if fit.shape[1] < 4:
        yield "There are too few draws to check convergence. Sample with more draws."
        return
    cure = "" if fit.description.mfm or fit.description.restricted else ", or fit fewer classes"
    worst, least = np.nan_to_num(r_hat, nan=1).max(), np.nan_to_num(ess, nan=np.inf).min()
    if worst > 1.1 and fit.shape[0] > 1:
        yield from _disagreement(fit, draws[:, :, np.nan_to_num(r_hat).argmax()])
    if worst > MOST_R_HAT:
        yield (
            f"The chains have not converged: R-hat is above {MOST_R_HAT} for "
            f"{plural(int((r_hat > MOST_R_HAT).sum()), 'parameter')} (the worst is {worst:.3f}). "
            f"Sample with more draws{cure}."
        )
    if least < LEAST_ESS:
        yield (
            f"The effective sample size (ESS) is below {LEAST_ESS} for "
            f"{plural(int((ess < LEAST_ESS).sum()), 'parameter')} (the smallest is {least:.0f}), "
            "so the intervals are imprecise. Sample with more draws."
        )
    if "diverging" in fit.stats and (n_divergent := int(fit.stats["diverging"].sum())):
        yield (
            f"NUTS had {plural(n_divergent, 'divergence')}, so the draws may be biased. "
            "Sample with a higher target_accept."
        )


def _disagreement(fit: Fit, worst: Floats) -> Iterator[str]:
    """Say why chains disagree, if each of them is steady by itself."""
    each = diagnose(worst.T[None])[1]
    if np.median(np.nan_to_num(each, nan=1)) > 1.1:
        return
    heights, equal_fit = "", True
    if LOG_LIKELIHOOD in fit.stats:
        total = fit.stats[LOG_LIKELIHOOD].transpose("chain", "draw").values
        heights = f" (mean log-likelihoods {', '.join(f'{v:.1f}' for v in total.mean(axis=1))})"
        equal_fit = not diagnose(total[:, :, None])[1][0] > 1.05
    if equal_fit and may_switch_labels(fit):
        yield (
            "The chains disagree, and the draws have not been relabelled: label switching is the "
            "likely cause. Use bl.sample, or pass the draws through bl.relabel.avp."
        )
    else:
        fixed = not (fit.description.mfm or fit.description.restricted)
        yield (
            f"The chains are in different modes: they found different sets of classes{heights}, "
            "and the tables average over them. Try "
            f"{'another number of classes' if fixed else 'a larger tune'}, or more chains."
        )


def bound_alerts(fit: Fit) -> Iterator[str]:
    """Bounds on the number of clusters or states that the posterior presses against."""
    mfm, family = fit.description.mfm, fit.description.restricted
    if mfm is None:
        return
    thinned = slice(None, None, max(fit.n_draws // 500, 1))
    full = [
        np.bincount(own, None, mfm.n_slots)[: mfm.n_slots].all()
        for own in fit.flat(ALLOCATION)[thinned]
    ]
    # Slots that are full of a few profiles' duplicates keep no profile out.
    share = (full & (fit.flat(N_CLUSTERS)[thinned] > mfm.n_slots / 2)).mean()
    if share > 0.05:
        yield (
            f"The bound of {mfm.n_slots} clusters is reached in {share:.0%} of the draws, so there "
            f"may be more. Raise it, as with bl.MFM(max_classes={2 * mfm.n_slots})."
        )
    if family and family.has_spare_states:
        n_states = len(family.q[0])
        if (share := (fit.draws(N_STATES) == n_states).mean()) > 0.5:
            yield (
                f"The bound of {plural(n_states, 'state')} is reached in {share:.0%} of the "
                "draws, so there may be more. Raise max_states."
            )


def class_alerts(fit: Fit, sizes: pd.Series, profiles: Floats) -> Iterator[str]:
    """Classes that the data do not support, given their expected sizes and profile draws."""
    few = min(_FEW_PEOPLE, 0.1 * sizes.mean())
    draws = fit.draws("prevalence").reshape(fit.n_draws, -1)
    # A spare class borrows rows now and then, so its mean size overstates it.
    vanishing = np.quantile(draws, 0.05, axis=0) * fit.n_people < few / 2
    empty = [k for k, size in enumerate(sizes) if size < few or vanishing[k]]
    for k in empty:
        yield (
            f"{fit.classes[k]} is empty or nearly so: it holds {sizes.iloc[k]:.1f} of the "
            f"{fit.n_people:,} rows on average, and often none. Try fewer classes."
        )
    flat = profiles.reshape(fit.n_draws, *profiles.shape[2:])
    threshold = max(-special.ndtri(0.025 / flat.shape[2]), 2.0)
    for a, b in itertools.combinations(range(len(sizes)), 2):
        difference = flat[:, a] - flat[:, b]
        apart = np.abs(difference.mean(axis=0)) > threshold * difference.std(axis=0)
        if not apart.any() and a not in empty and b not in empty:
            yield (
                f"{fit.classes[a]} and {fit.classes[b]} may be duplicates: they do not differ "
                "clearly on any item. Try fewer classes."
            )


def tie_alerts(fit: Fit, profiles: pd.DataFrame) -> Iterator[str]:
    """Normal items on which a class is little more than one repeated value."""
    table = fit.table
    for m, item in enumerate(fit.description.items):
        if item.family != "normal":
            continue
        values = table.values[:, m]
        tally = pd.Series(table.counts).groupby(values).sum()
        own = profiles["mean"][profiles.index.get_level_values("item") == item.name]
        mean, sd = own.to_numpy().reshape(-1, len(fit.classes))[:2]
        near = np.abs(tally.index.to_numpy() - mean[:, None]) < 2 * sd[:, None]
        people = near * tally.to_numpy()
        for k in np.flatnonzero(
            (people.max(axis=1) > 0.8 * people.sum(axis=1)) & (people.max(axis=1) > 4)
        ):
            yield (
                f"{fit.classes[k]} sits on the tied values {tally.index[people[k].argmax()]:g} of "
                f"{item.name!r}, where only the prior keeps its variance above zero. Make that "
                "item categorical, or give the tied value an item of its own."
            )


def labelling_alerts(fit: Fit) -> Iterator[str]:
    """Classes whose labels relabelling could not settle."""
    if fit.posterior.attrs.get(RELABELLED, NOT_NEEDED) == NOT_NEEDED:
        return
    if fit.extension == "rows" and ALLOCATION not in fit.posterior:
        return
    result = certainty(fit.tree)
    for a, b in result.confusable:
        share = (result.confusion.loc[a, b] + result.confusion.loc[b, a]) / 2
        yield (
            f"Relabelling is uncertain: {a} and {b} are confusable, in about {share:.0%} of the "
            "draws, so their estimates blend. Try fewer classes."
        )


def model_alerts(fit: Fit) -> Iterator[str]:
    """Problems that no amount of data or sampling would cure."""
    description = fit.description
    yield from description.cautions
    n_levels = [len(item.levels) for item in description.items]
    informed = (
        (fit.table.known >= 0).any() or description.covariates.terms or fit.extension == "rows"
    )
    if informed or not all(n_levels):
        return
    n_classes = len(fit.classes)
    n_free = n_classes * (sum(n_levels) - len(n_levels) + 1) - 1
    if (n_fixed := identifiable_parameters(n_levels, n_classes)) < n_free:
        yield (
            f"The model is not identified: it has {n_free} free parameters, but the table of "
            f"{plural(len(n_levels), 'item')} can identify only {n_fixed}, so the prior decides "
            "the rest. Fit fewer classes, or add items."
        )


def given_the_mode(warnings: list[str], numbers: pd.Series) -> Iterator[str]:
    """Reword warnings for a number of classes that the user did not choose."""
    if numbers.max() < 0.5:
        yield (
            f"The number of clusters is uncertain: the likeliest, {numbers.idxmax()}, has a "
            f"probability of only {numbers.max():.2f}. bl.given_clusters shows the others."
        )
    for text in warnings:
        yield re.sub(r"(Try|Fit) fewer classes", "Look at fewer with bl.given_clusters", text)
