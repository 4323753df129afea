"""The classes that a fit is reported by, whatever its model."""

from functools import cached_property
from typing import Any

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.errors import InputError, plural
from bayeslca.families.profiles import CLASS_STATES, Profiles
from bayeslca.fit import Fit
from bayeslca.plots._marks import Look, look
from bayeslca.posterior.classification import fitted_probabilities
from bayeslca.posterior.overview import cluster_numbers
from bayeslca.posterior.partition import least_squares
from bayeslca.posterior.profiles import partition_profiles
from bayeslca.posterior.q_estimate import least_squares_q
from bayeslca.posterior.reported import reported


class Classes:
    """The classes of `bayeslca.summary`, or a restricted model's profiles, without diagnostics."""

    def __init__(self, idata: Any) -> None:
        self.whole = Fit(idata)
        self.fit = reported(self.whole)
        self.restricted = self.fit.description.restricted is not None

    @cached_property
    def names(self) -> list[Any]:
        """The classes' names."""
        return list(self._profiles[0] if self.fit.description.mfm else self.fit.classes)

    @cached_property
    def shares(self) -> Floats:
        """Chain × draw × class prevalences. A profile that only known rows have has none."""
        fit = self.fit
        if fit.description.mfm:
            by_profile = fit.flat("prevalence")[:, None] @ self._profiles[2]
            return np.asarray(by_profile.reshape(*fit.shape, -1))
        listed = fit.description.membership
        n_classes = len(listed.prior) if isinstance(listed, Profiles) else None
        return fit.draws("prevalence")[..., :n_classes]

    @cached_property
    def order(self) -> Ints:
        """The order of showing: as they are, but profiles from the commonest down."""
        if not self.restricted:
            return np.arange(len(self.names))
        by_size = np.argsort(-self.shares.mean(axis=(0, 1)), kind="stable")
        return np.concatenate([by_size, np.arange(len(by_size), len(self.names))])

    @cached_property
    def looks(self) -> list[Look]:
        """Each class's look."""
        return [look(place) for place in np.argsort(self.order)]

    @property
    def states(self) -> Ints:
        """Profiles × states, in a restricted model."""
        return self._profiles[1] if self.fit.description.mfm else self.fit.flat(CLASS_STATES)[0]

    @cached_property
    def q(self) -> Ints:
        """The known or least-squares Q of a restricted model."""
        family = self.fit.measurement
        return least_squares_q(self.fit, *self._partition) if family.learns_q else family.template

    @property
    def note(self) -> str:
        """What a reader must know about the classes' names or their number."""
        if self.restricted:
            digits = all(set(str(name)) <= {"0", "1"} for name in self.names)
            return "A profile's digits are the states in order, with 1 for on." if digits else ""
        if not self.whole.description.mfm:
            return ""
        chance = cluster_numbers(self.whole).max()
        number = plural(len(self.names), "cluster")
        return f"Given {number}, the likeliest number (probability {chance:.2f})."

    @property
    def unused_note(self) -> str:
        """A sentence on the states that have no item, which plots leave out."""
        n_unused = int((~self.q.any(axis=0)).sum())
        return f"Not shown: {plural(n_unused, 'state')} with no item." if n_unused else ""

    def probabilities(self) -> Floats:
        """The table's rows × classes."""
        has = self._profiles[2] if self.fit.description.mfm else None
        return fitted_probabilities(self.fit, has)

    def commonest(self, most: int) -> tuple[Ints, str]:
        """All classes; or at ``most`` so many profiles, with a sentence if that leaves some out."""
        n_listed = self.shares.shape[2]
        if not self.restricted or n_listed <= most:
            return self.order[:n_listed], ""
        shown = self.order[:most]
        share = self.shares[..., shown].sum(axis=2).mean()
        return shown, f"The {most} commonest of {n_listed:,} profiles, together {share:.0%}."

    def require_states(self, plot: str, instead: str) -> None:
        """Refuse a fit that is not restricted."""
        if not self.restricted:
            raise InputError(
                f"bl.plots.{plot} needs a fit of bl.rlcm. For this fit, use bl.plots.{instead}."
            )

    @cached_property
    def _partition(self) -> tuple[int, Ints]:
        return least_squares(self.fit)

    @cached_property
    def _profiles(self) -> tuple[Any, Ints, Any]:
        return partition_profiles(self.fit, *self._partition)
