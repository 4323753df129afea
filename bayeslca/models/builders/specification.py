"""The typed form of a builder's arguments, from which a model's parts are chosen.

Each field is the builders' argument of the same name, with the same default, and is still
unchecked. A builder leaves out those that it does not have.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayeslca.data.specification import DataSpec

DEFAULT_EFFECT_SD = 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class ItemSpec:
    """The items' priors, and how the items depend on each other within a class."""

    variances: str | None = None
    item_prior: float | Mapping[Any, Any] | None = None
    location_prior: float | None = None
    mean_prior: Any = None
    variance_prior: Any = None
    rate_prior: Any = None
    dependent: Any = None
    trait: str | None = None
    loading_prior: float | None = None
    select_items: bool = False
    inclusion_prior: Any = None

    @property
    def for_families(self) -> dict[str, Any]:
        """The settings that the families share out among themselves, by name."""
        return {
            "variances": self.variances,
            "item_prior": self.item_prior,
            "location_prior": self.location_prior,
            "mean_prior": self.mean_prior,
            "variance_prior": self.variance_prior,
            "rate_prior": self.rate_prior,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSpec:
    """What the groups share."""

    invariant: bool | str | Sequence[Hashable] = True
    pooling: str | None = None
    group_classes: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class TransitionSpec:
    """How people move between classes from wave to wave, and what stays the same meanwhile."""

    homogeneous: bool = True
    forbidden: Any = None
    transition_prior: Any = None
    random_intercept: bool | None = None
    wave_invariant: bool | str | Sequence[Hashable] = True


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveSpec:
    """The classes' curves in time, and people's departures from them. No degree means no curves."""

    degree: int | None = None
    knots: int | Sequence[float] | None = None
    random_intercept: bool | None = None
    random_slopes: int | None = None
    autocorrelation: bool | None = None
    variances_by_wave: bool = False
    curve_prior: float | None = None

    @property
    def growth(self) -> dict[str, Any]:
        """Those of the arguments about random effects and errors that were given, by name."""
        named = {
            "random_intercept": self.random_intercept,
            "random_slopes": self.random_slopes,
            "autocorrelation": self.autocorrelation,
            "variances_by_wave": self.variances_by_wave or None,
        }
        return {name: value for name, value in named.items() if value is not None}


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpec:
    """A restricted model's states, and how the items measure them."""

    q: Any = None
    max_states: int | None = None
    identifiable: bool = False
    rule: str = "or"
    profiles: Any = None
    positive: Any = None
    sensitivity: Any = None
    specificity: Any = None
    shared: bool = False
    must_link: Any = None
    known_states: Any = None
    count_known: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSpec:
    """All that the user says of a model, besides its number of classes."""

    table: DataSpec
    items: ItemSpec = ItemSpec()
    groups: GroupSpec = GroupSpec()
    transitions: TransitionSpec = TransitionSpec()
    curves: CurveSpec = CurveSpec()
    states: StateSpec = StateSpec()
    prevalence_prior: Any = None
    effect_sd: float = DEFAULT_EFFECT_SD

    def given(self) -> dict[str, Any]:
        """Return the sections' arguments that differ from their defaults, by name."""
        sections = (self.table, self.items, self.groups, self.transitions, self.curves, self.states)
        return {
            field.name: value
            for section in sections
            for field in fields(section)
            if not is_default(value := getattr(section, field.name), field.default)
        }


def is_default(value: Any, default: Any) -> bool:
    """Return whether an argument, which may be an array or a table, has its default value."""
    return value is default or bool(np.isscalar(value) and value == default)
