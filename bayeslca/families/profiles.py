"""Class membership in the restricted model, where each class has a profile of binary states.

After the classes of the population may come classes of no prevalence. They hold the profiles of
rows, such as controls, whose states are all known.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import Array, Ints
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError
from bayeslca.families.base import CLASS, Membership, Stated, Tensor, Term, scale_all
from bayeslca.families.distributions import declare_constant, declare_custom, is_binary
from bayeslca.families.mfm import GivenPrevalence, UnknownPrevalence

STATE = "state"
CLASS_STATES = "class_states"
BUFFET_SHARE = "buffet_share"


@dataclass(frozen=True)
class Profiles(Membership):
    """A list of profiles, the first ``len(prior)`` of which have Dirichlet prevalences."""

    kind = "profiles"
    counts_known_rows = False

    states: tuple[str, ...]
    profiles: tuple[tuple[int, ...], ...]
    prior: tuple[float, ...]

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("prevalence",)

    @property
    def variable(self) -> str:
        """The name of the Dirichlet variable."""
        return "prevalence" if len(self.prior) == len(self.profiles) else "profile_prevalence"

    def declare(self, model: Any, table: Prepared) -> None:
        model.add_coord(STATE, self.states)
        declare_constant(model, CLASS_STATES, np.array(self.profiles, np.int8), CLASS, STATE)
        n_listed, prior = len(self.prior), np.array(self.prior)
        if self.variable == "prevalence":
            pm.Dirichlet("prevalence", prior, shape=n_listed, dims=CLASS)
        else:
            model.add_coord("profile", table.classes[:n_listed])
            listed = pm.Dirichlet(self.variable, prior, shape=n_listed, dims="profile")
            padded = pt.concatenate([listed, np.zeros(len(self.profiles) - n_listed)])
            pm.Deterministic("prevalence", padded, dims=CLASS)

    def probabilities(self, rows: Rows, *parameters: Tensor) -> Tensor:
        return parameters[0]

    def bind(self, rows: Rows) -> Term:
        return GivenPrevalence(rows)

    @property
    def n_parameters(self) -> int:
        return len(self.prior) - 1

    def priors(self) -> list[Stated]:
        return [Stated("the profiles' prevalences", "Dirichlet", self.prior)]

    def scaled(self, strength: float) -> Self:
        return replace(self, prior=scale_all(self.prior, strength))

    def class_prior(self, position: int) -> Hashable:
        return position


@dataclass(frozen=True)
class UnknownProfiles(UnknownPrevalence):
    """Each slot draws its states from the finite Indian buffet prior of `kernels.buffet`."""

    kind = "mfm_profiles"
    counts_known_rows = False

    states: tuple[str, ...]
    fixed: tuple[tuple[int, ...], ...]  # the profiles of the classes after the slots
    rare: int  # the value of a state that the prior makes sparse

    def declare(self, model: Any, table: Prepared) -> None:
        super().declare(model, table)
        model.add_coord(STATE, self.states)
        n_slots, n_states = self.n_slots, len(self.states)
        fixed = np.array([*[[-1] * n_states] * n_slots, *self.fixed], np.int8)

        def log_density(value: Tensor, share: Tensor) -> Tensor:
            shape, n_on = (
                share / (1 - share) / n_states,
                pt.eq(value[:n_slots], self.rare).sum(axis=0),
            )
            terms = pt.gammaln(shape + n_on) + pt.gammaln(n_slots + 1.0 - n_on) + pt.log(shape)
            total = (terms - pt.gammaln(shape + n_slots + 1)).sum()
            return pt.where(is_binary(value, fixed), total, -np.inf)

        def draw(rng: np.random.Generator, share: float) -> Array:
            chance = rng.random(n_states) ** (n_states * (1 - share) / share)
            return np.where(fixed < 0, (rng.random(fixed.shape) < chance) == self.rare, fixed)

        share = pm.Uniform(BUFFET_SHARE)
        start = np.maximum(fixed, 0)
        declare_custom(CLASS_STATES, start, log_density, draw, share, dims=(CLASS, STATE))
        pm.Deterministic("buffet_alpha", share / (1 - share))

    def declare_derived(self, model: Any) -> None:
        """Clusters with equal states count as one, which `Restricted` works out."""

    def priors(self) -> list[Stated]:
        buffet = "finite Indian buffet, with α / (1 + α) uniform"
        return [*super().priors(), Stated("the clusters' states", buffet, ())]


def compatible(known: Ints, profiles: Any) -> Any:
    """Rows × profiles: whether a profile agrees with the states known of a row.

    ``profiles`` may be an array or a tensor.
    """
    return (1.0 * (known == 0)) @ profiles.T + (1.0 * (known == 1)) @ (1.0 - profiles.T) < 0.5


def pack_known_states(known: Ints, n_slots: int) -> Ints:
    """A few profiles, with -1 where free, such that every row's known states fit one of them."""
    packed = np.empty((0, known.shape[1]), known.dtype)
    distinct = np.unique(known, axis=0)
    for row in distinct[np.argsort((distinct < 0).sum(axis=1), kind="stable")]:
        fits = np.flatnonzero(((packed == row) | (packed < 0) | (row < 0)).all(axis=1))
        if len(fits):
            packed[fits[0]] = np.maximum(packed[fits[0]], row)
        else:
            packed = np.vstack([packed, row])
    if len(packed) > n_slots:
        raise InputError(
            f"known_states needs {len(packed)} different profiles, but max_classes is {n_slots}. "
            f"Pass profiles=bl.MFM(max_classes={2 * len(packed)})."
        )
    return packed
