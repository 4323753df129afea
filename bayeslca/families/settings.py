"""A builder's prior arguments, checked, and handed to the families that use them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.data.items import by_item
from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError


@dataclass(frozen=True)
class Settings:
    """``priors`` holds the user's arguments by name, with None for a default."""

    priors: Mapping[str, Any] = field(default_factory=dict)
    effect_sd: float = 1.5
    terms: Mapping[int, tuple[int, ...]] = field(default_factory=dict)  # by item position
    scale_prior: tuple[float, ...] = ()
    used: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, table: Prepared, effect_sd: Any = 1.5, **priors: Any) -> "Settings":
        """Check the arguments that do not depend on the family."""
        if priors.get("variances") not in (None, "item", "class"):
            raise InputError(f"variances must be 'item' or 'class', not {priors['variances']!r}.")
        return cls(
            priors, float(positive(effect_sd, (), "effect_sd", "a number")), table.item_terms
        )

    def prior(self, name: str) -> Any:
        """One of the ``priors``, which thereby counts as used."""
        self.used.add(name)
        return self.priors.get(name)

    def refuse_unused(self) -> None:
        """Do not let a prior that no family asked for pass in silence."""
        for name, value in self.priors.items():
            if value is not None and name not in self.used:
                raise InputError(f"{name} applies to none of this model's items. Leave it out.")

    def terms_of(self, columns: Sequence[int]) -> tuple[tuple[int, ...], ...]:
        """The covariates that act on each of these items."""
        return tuple(self.terms.get(m, ()) for m in columns)

    def pairs(
        self, name: str, table: Prepared, columns: Sequence[int], first: Floats, second: Floats
    ) -> tuple[tuple[float, ...], ...]:
        """A two-number prior for each item: the user's, for all or by item, or else the default."""
        names = [table.items[m].name for m in columns]
        given = by_item(self.prior(name), names, name)
        pairs = []
        for item, default in zip(names, zip(first, second, strict=True), strict=True):
            pair = default if given.get(item) is None else given[item]
            if (
                np.shape(pair) != (2,)
                or not np.isfinite(_numbers(pair, (2,), name, "a pair")).all()
            ):
                raise InputError(f"{name} must be a pair of finite numbers, not {pair!r}.")
            positive(pair[1] if name == "mean_prior" else pair, (2,), name, "a pair")
            pairs.append((float(pair[0]), float(pair[1])))
        return tuple(pairs)


def positive(value: Any, shape: tuple[int, ...], argument: str, shapes: str) -> Floats:
    """Broadcast positive numbers to ``shape``. ``shapes`` says in words what is accepted."""
    numbers = _numbers(value, shape, argument, shapes)
    if not (np.isfinite(numbers) & (numbers > 0)).all():
        raise InputError(f"{argument} must be positive and finite, not {value!r}.")
    return numbers


def _numbers(value: Any, shape: tuple[int, ...], argument: str, shapes: str) -> Floats:
    try:
        return np.broadcast_to(np.asarray(value, dtype=float), shape).copy()
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be {shapes}, not {value!r}.") from None
