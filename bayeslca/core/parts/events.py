"""The interface of a family for a time to an event, which risks and plots are made from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from bayeslca.arrays import Array, Floats
from bayeslca.core.fit import Fit
from bayeslca.errors import InputError


class Surviving(ABC):
    """A family whose two ``columns`` are a time and an event. Nobody enters before ``origin``."""

    columns: tuple[int, ...]
    origin: float

    @abstractmethod
    def entries(self, covariates: Any) -> Any:
        """Return each row's time of entry, or one for all."""

    @abstractmethod
    def surviving(
        self, since: Floats, times: Floats, covariates: Floats, parameters: Sequence[Array]
    ) -> Floats:
        """Return ... × rows × classes probabilities of lasting from ``since`` to the ``times``."""

    @abstractmethod
    def curves(self, fit: Fit, probabilities: Floats, times: Floats, step: int = 1) -> Floats:
        """Return chain × draw × times × classes survival from the origin, with the draws thinned.

        It is averaged over the covariates of each class's people, who have the classes × people
        ``probabilities``, so that it can be set against their Kaplan-Meier estimate.
        """

    @abstractmethod
    def last_times(self, fit: Fit, probabilities: Floats) -> Floats:
        """Return the time until which each class has people under observation."""


def event_family(fit: Fit, caller: str) -> Any:
    """Return the fit's `Surviving` family, which the ``caller`` needs."""
    for family in fit.description.families:
        if isinstance(family, Surviving):
            return family
    raise InputError(f"{caller} needs a fit with survival=bl.Survival(time, event).")
