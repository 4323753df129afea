"""The first job of a part, and the only one that it must do: its density.

A model is a sum of parts: one `Membership`, a `Family` for each kind of item, and any others. A
part is a frozen dataclass that declares its PyMC variables, priors, log-likelihood and simulation.
It may also be a `Sampler`, to be faster, and a `Report`, to say more.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from bayeslca.arrays import Array, Floats, Ints, Tensor
from bayeslca.core.parts.blocks import Term
from bayeslca.core.parts.distributions import TRACE
from bayeslca.core.parts.statements import Effect, Profile, Stated
from bayeslca.data.items import Item
from bayeslca.data.labels import tuples
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows


@dataclass(frozen=True)
class Part(ABC):
    """One component of a model, such as its prevalences or its Normal items.

    Fields must be plain values and tuples: they are stored with the draws, under ``kind``.
    """

    kind: ClassVar[str]
    # Maps a substring of a free variable's name to the user's argument that sets its prior.
    prior_arguments: ClassVar[dict[str, str]] = {}
    _kinds: ClassVar[dict[str, type["Part"]]] = {}
    _classes: ClassVar[dict[str, type["Part"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Part._classes[f"{cls.__module__}:{cls.__name__}"] = cls
        if "kind" in vars(cls):
            Part._kinds[cls.kind] = cls

    @staticmethod
    def kinds() -> dict[str, type["Part"]]:
        """Return every part class that can be stored, by its ``kind``."""
        return Part._kinds

    @staticmethod
    def named(path: str) -> Any:
        """Return the part class that the catalogue names as ``"module:class"``."""
        return Part._classes[path]

    def pack(self) -> dict[str, Any]:
        """Return this part as a dictionary of JSON values."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        inner = {"inner": [part.pack() for part in values["inner"]]} if "inner" in values else {}
        return {"kind": self.kind, **values, **inner}

    @staticmethod
    def unpack(packed: Mapping[str, Any]) -> Any:
        """Rebuild a part from the result of `pack`."""
        values = {
            name: tuples(value) for name, value in packed.items() if name not in ("kind", "inner")
        }
        values |= {"inner": tuple(map(Part.unpack, packed["inner"]))} if "inner" in packed else {}
        return Part.kinds()[packed["kind"]](**values)

    @property
    def within(self) -> tuple["Part", ...]:
        """The parts nested in the field ``inner``, at any depth. This part reports for them."""
        return tuple(
            nested for part in getattr(self, "inner", ()) for nested in (part, *part.within)
        )

    @abstractmethod
    def declare(self, model: Any, table: Prepared) -> None:
        """Add the part's priors and parameters to the current PyMC model."""

    def declare_derived(self, model: Any) -> None:  # noqa: B027
        """Add any results that depend on the allocations."""

    @abstractmethod
    def priors(self) -> list[Stated]:
        """Return the part's priors, described for a report."""

    @abstractmethod
    def scaled(self, strength: float) -> Self:
        """Return a copy whose priors have the same centre and ``strength`` times the precision."""

    def class_prior(self, position: int) -> Hashable:
        """Return one class's prior settings. Classes with equal settings are exchangeable."""
        return None

    @property
    def needs_own_steps(self) -> str:
        """The user's option, if any, under which generic step methods would never move."""
        return ""

    @property
    def reported(self) -> tuple[str, ...]:
        """The variables that results read, besides the parameters and ``prevalence``."""
        return ()


@dataclass(frozen=True)
class Factor(Part):
    """A part that adds a term to each row's log weight in each class."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """The model variables on which the term depends."""

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The number of free parameters."""

    @abstractmethod
    def bind(self, rows: Rows) -> Term:
        """Bind the part to these rows. The engine's starts and sweeps need a `Block`."""

    def flattened(self, rows: Rows) -> Self:
        """Return a copy with priors so weak that its M step maximises the likelihood."""
        return self.scaled(TRACE)


@dataclass(frozen=True)
class Membership(Factor):
    """The model for the rows' classes. If rows are dependent, its term is an `Assignment`."""

    needs_allocation: ClassVar[bool] = False
    counts_known_rows: ClassVar[bool] = True  # Whether rows of known class inform the prevalences.
    fixes_labels: ClassVar[bool] = False  # Whether classes have fixed meanings, and cannot swap.
    sampled_by: ClassVar[str] = "Gibbs sampling"

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("prevalence",)

    @property
    def fixed_weights(self) -> tuple[float, ...] | None:
        """The prevalences, if the user has fixed them."""
        return None

    @property
    def dirichlet(self) -> tuple[float, ...] | None:
        """The concentration, if the prevalences are one Dirichlet vector, as fast paths need."""
        return None

    def probabilities(self, rows: Rows, *parameters: Tensor) -> Tensor:
        """Return the prior class probabilities: a vector, or rows × classes."""
        return parameters[0]

    def possible(self, model: Any, rows: Rows) -> Tensor | None:
        """Return a rows × classes mask of the classes that facts other than known labels allow."""
        return None

    def observe(self, model: Any, rows: Rows, allocation: Tensor) -> None:
        """Add observed variables that condition the allocations on the facts behind `possible`."""

    def derived(self, state: Any) -> dict[str, Array]:
        """Return what the tables read besides parameters, for a classified state at a maximum."""
        return {}

    def a_priori(self, rows: Rows) -> Rows:
        """Return the rows without any known facts that a draw from the prior might contradict."""
        return rows


@dataclass(frozen=True)
class Family(Factor):
    """Items that share a kind of distribution. ``columns`` are their positions among all items.

    A family in the catalogue is made by a class method, ``of(table, columns, settings)``.
    """

    columns: tuple[int, ...]
    not_selectable: ClassVar[str] = (
        ""  # the user's option, if it bars item selection, or an MFM too
    )

    @property
    def differs_by(self) -> str:
        """What may change a row's answers within a class: its "group", its "wave", or nothing."""
        return ""

    @property
    def differs_by_group(self) -> bool:
        """Whether the classes have parameters for each group of rows, which may be a wave."""
        return bool(self.differs_by)

    @property
    def sets(self) -> list[tuple[int, ...]]:
        """The sets of items that the user has declared dependent."""
        return []

    @property
    def independent_units(self) -> list[tuple[int, ...]]:
        """The sets and the single items that are independent of each other within a class."""
        in_sets = {m for item_set in self.sets for m in item_set}
        return [*self.sets, *((m,) for m in self.columns if m not in in_sets)]

    def pairable(self) -> dict[int, Hashable]:
        """Return a key for each item that could join a dependent set. Equal keys can be joined."""
        return {}

    @abstractmethod
    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        """Return the rows × classes log-likelihood of the family's items; missing values are 0."""

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        """Draw the family's columns for rows in these classes."""

    @abstractmethod
    def profile(self, items: Sequence[Item], *parameters: Array) -> Profile:
        """Return each class's response profile, from chain × draw × ... parameters."""

    def means(self, items: Sequence[Item], covariates: Floats, *parameters: Array) -> Floats:
        """Return one draw's `profile` at the covariates: rows (or 1 for all) × classes × pairs."""
        return np.asarray(self.profile(items, *(value[None, None] for value in parameters))[1][0])

    def effects(self, items: Sequence[Item], *parameters: Array) -> tuple[list[Effect], Floats]:
        """Return the direct effects and their chain × draw × effect draws.

        The draws are per unit of the standardised covariates.
        """
        return [], np.empty((*parameters[0].shape[:2], 0))

    def prose(self, item: Item) -> str:
        """Return what a methods paragraph calls one of these items."""
        return item.entry.prose

    def stated(self, parameter: str, distribution: str, settings: Sequence[Any]) -> list[Stated]:
        """Return one `Stated` prior for each of the family's items."""
        each = zip(settings, self.columns, strict=True)
        return [Stated(parameter, distribution, setting, m) for setting, m in each]
