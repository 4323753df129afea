"""Warnings and notes on a restricted fit, in plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayeslca.arrays import Ints
from bayeslca.errors import listing, plural
from bayeslca.families.profiles import Profiles
from bayeslca.families.q_prior import CONDITION
from bayeslca.fit import Fit


def restricted_alerts(fit: Fit, q: Ints) -> Iterator[str]:
    """Reasons to doubt the model, given the reported Q."""
    family, listed, table = fit.measurement, fit.description.membership, fit.table
    informed = (table.known >= 0).any() or (table.states >= 0).any() or (table.group >= 0).any()
    n_cells = 2 ** len(q) - 1
    if isinstance(listed, Profiles) and not informed and fit.description.n_parameters > n_cells:
        yield (
            f"The model is not identified: it has {fit.description.n_parameters} free parameters, "
            f"but the table of {plural(len(q), 'item')} can identify only {n_cells}, so the "
            "priors on sensitivity and specificity decide the rest. Choose them with care."
        )
    if isinstance(listed, Profiles) and family.has_spare_states and (q.sum(axis=0) > 1).all():
        if len(listed.prior) == 2 ** q.shape[1]:
            yield (
                f"The bound of {plural(q.shape[1], 'state')} is reached, so there may be more. "
                "Raise max_states."
            )
    margin = fit.flat("sensitivity") + fit.flat("specificity") - 1
    # The posterior of an item that runs contrary to its states piles up against the constraint.
    pressed = (margin.mean(axis=0) < 1.3 * margin.std(axis=0)) & (family.template == 1).any(axis=1)
    if pressed.any():
        names = [item.name for item, own in zip(fit.description.items, pressed, strict=True) if own]
        yield (
            f"No better than chance: {listing(names)}. The data push sensitivity + specificity "
            "down to its bound of 1. Check such an item's row of q, and which answer is positive."
        )


def restricted_notes(fit: Fit, unused: list[Any], unmet: list[Any]) -> Iterator[str]:
    """Remarks, given the states that are not in use and those that fail the `CONDITION`."""
    family, listed, table = fit.measurement, fit.description.membership, fit.table
    if family.learns_q:
        yield "The reported Q is the least-squares one, from a refit given the partition."
    if unused:
        yield f"Not in use in the reported Q: {listing(unused, 20)}." + (
            " Only the prior splits the profiles by such a state, so refit without it."
        ) * isinstance(listed, Profiles)
    helped = (table.known >= 0).any() or (table.states >= 0).any()
    helped |= isinstance(listed, Profiles) and len(listed.prior) < 2 ** len(listed.states)
    verdict = "meets" if not unmet else "does not meet"
    if len(unused) < len(family.q[0]):
        yield (
            f"Q {verdict} the sufficient condition for identifiability, that {CONDITION}."
            + f" It fails for {listing(unmet, 20)}." * bool(unmet)
            + " A short list of profiles, or known states, can identify the model without it."
            * bool(unmet and helped)
        )
    if len(family.sensitivity) < len(family.q):
        yield "All items share one sensitivity and one specificity."
    if (linked := table.group[table.group >= 0]).size:
        sizes = np.unique(linked, return_counts=True)[1]
        yield f"must_link makes {plural(len(sizes), 'group')}, the largest of {sizes.max()} rows."
    if n_outside := int(table.counts[table.known >= 0].sum()):
        yield (
            f"The {plural(n_outside, 'row')} whose states are all known inform the error rates "
            "but not the prevalences. If they belong to the same sample, pass count_known=True."
        )
    if isinstance(listed, Profiles) and sum(listed.prior) > max(0.2 * fit.n_people, 16):
        yield (
            f"The prior on the {len(listed.prior):,} profiles weighs as much as "
            f"{sum(listed.prior):,.0f} rows, and pulls their prevalences towards each other. "
            "A smaller prevalence_prior weighs less."
        )
