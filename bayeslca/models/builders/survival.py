"""Choose the family of a time to an event, with default priors on the scale of its data."""

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.core.numerics.kaplan_meier import kaplan_meier
from bayeslca.core.parts.abilities import resizable
from bayeslca.core.parts.base import Family, Membership
from bayeslca.data.prepare import Prepared
from bayeslca.data.rounding import Tally
from bayeslca.data.survival import answers_only, entry_formula
from bayeslca.errors import InputError
from bayeslca.models.builders.dependence import is_learnt
from bayeslca.models.builders.groups import free_columns
from bayeslca.models.builders.specification import ModelSpec
from bayeslca.models.items.survival.report import EventTimes
from bayeslca.models.membership.mfm.part import UnknownPrevalence

_HAZARD_SD = 2.5  # of the log hazard: a class's may well be a hundredth of the crude rate
_LEAST_SPREAD = 0.02
_ENOUGH = 5  # events
_FOLLOW_UP = (np.arange(20) + 0.5) / 20  # the quantiles that are kept


def event_times(
    table: Prepared,
    spec: ModelSpec,
    membership: Membership,
    effect_sd: float,
) -> list[Family]:
    """Return the family of the table's time to an event, if it has one."""
    if spec.table.survival is None:
        return []
    column, rows, coding = len(table.items) - 2, table.rows, table.covariates
    origin = table.items[column].entered[1]
    entry, by_entry = np.full(len(rows), origin), tuple[float, ...]()
    for c in coding.terms_of(entry_formula(table.items[column])):
        entry = coding.centre[c] + coding.scale[c] * rows.covariates[:, c]
        by_entry = (c, coding.centre[c], coding.scale[c])
    followed = rows.answered[:, column] & (rows.mass > 0)
    (time, event), mass = rows.values[followed][:, column : column + 2].T, rows.mass[followed]
    length, logs = np.maximum(time - entry[followed], 0), np.log(time[event == 1])
    centre = np.average(logs, weights=mass[event == 1])
    spread = np.sqrt(np.average((logs - centre) ** 2, weights=mass[event == 1]))
    spread = max(spread, _LEAST_SPREAD) if len(np.unique(logs)) > 2 else 1.0
    # Events that lie close together, as ages at death do, may come from a steep hazard or from a
    # narrow window of observation. So the prior spans both a shape of 1 and one of 1 / spread.
    log_shape = -np.log(spread) / 2
    # Events one step after the start, with none at it, show that the times were rounded up.
    step, counts = Tally.of(rows, column).step, rows.counts[followed]
    n_earliest = counts @ (event * np.isclose(length, step)) if step else 0
    family = EventTimes(
        columns=(column, column + 1),
        n_classes=len(table.classes),
        n_waves=rows.n_waves,
        terms=table.item_terms[column],
        entry=by_entry,
        origin=origin,
        typical=float(np.exp(centre)),
        spread=float(spread),
        step=step,
        is_rounded_up=bool(n_earliest >= _ENOUGH),
        follow_up=tuple(_follow_up(length, event, mass).tolist()),
        hazard_prior=(float(centre + np.log(mass @ event / (mass @ length))), _HAZARD_SD),
        shape_prior=(float(log_shape), float(np.hypot(1, log_shape))),
        effect_sd=effect_sd,
    )
    if isinstance(membership, UnknownPrevalence):
        resizable([family], "bl.MFM()")
    if family.entry and spec.groups.group_classes is not None:
        raise InputError(
            "Delayed entry cannot go with group_classes: it conditions each row's own likelihood, "
            "and a type joins its group's rows. Use pooling='partial'.",
            argument="group_classes",
        )
    invariant = spec.groups.invariant
    if not is_learnt(invariant) and len(free_columns(answers_only(table), invariant)) == column:
        raise InputError(
            "The groups share each class's hazard, so survival needs a class to mean the same in "
            "all. List at least one item in invariant, or fit each group by itself.",
            argument="invariant",
        )
    return [family]


def _follow_up(length: Floats, event: Floats, mass: Floats) -> Floats:
    """Return quantiles of the time from entry to censoring, by the reverse Kaplan-Meier method."""
    lengths, remaining = kaplan_meier(np.full(len(length), -1.0), length, 1 - event, mass)
    return np.asarray(
        lengths[np.minimum(np.searchsorted(1 - remaining, _FOLLOW_UP), len(lengths) - 1)]
    )
