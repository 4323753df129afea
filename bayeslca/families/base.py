"""What a model's parts have in common.

A row's log weight in a class is a sum of terms: one from the model's `Membership` and one from
each `Family` of items. A part is a frozen description that makes PyMC variables. Bound to data
it gives a `Term`, which scores one set of parameter values. Most give a `Block`, which can also
update them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayeslca.arrays import Array, Bools, Floats, Ints
from bayeslca.data.items import Item
from bayeslca.data.labels import tuples
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError
from bayeslca.kernels.classes import Members
from bayeslca.kernels.random import Stream

Tensor = Any
Point = dict[str, Array]
"""Values of a model's free variables, on PyMC's unconstrained scale and under its names."""

CLASS = "latent_class"
ALLOCATION = "allocation"


class Effect(NamedTuple):
    """What one direct effect is: of which covariate, on which level of which item."""

    item: Hashable
    level: Hashable
    covariate: int
    is_log_odds: bool


class ClassVariable(NamedTuple):
    """A free variable of classes × entries × ..., as item selection sees it in a `Point`."""

    name: str
    raw_name: str  # under selection
    columns: Ints  # the item of each entry
    draw: Callable[[np.random.Generator, int], Floats]  # from the prior, for so many classes


class Stated(NamedTuple):
    """One prior in words, for a report: of what, which distribution, and for which item."""

    parameter: str
    distribution: str
    settings: Any  # its numbers
    column: int | None = None


def scale_all(values: Any, factors: Any) -> Any:
    """Nested tuples of numbers, multiplied along their last axis."""
    return tuples((np.asarray(values, dtype=float) * factors).tolist()) if values else values


class Term(ABC):
    """One part's parameters, bound to patterns."""

    @abstractmethod
    def load(self, *parameters: Array) -> None:
        """Take one posterior draw of the part's `Part.parameters`."""

    @abstractmethod
    def add_log_weights(self, out: Floats) -> None:
        """Add this part's term to the classes × patterns log weights."""


class Block(Term):
    """A term whose parameters can be updated given the classes alone."""

    work: float
    """Roughly the nanoseconds that one sweep spends on this block."""

    @property
    @abstractmethod
    def by_class(self) -> list[Floats]:
        """Views of the parameters that belong to classes, with the classes on the first axis."""

    @abstractmethod
    def update(self, members: Members, stream: Stream, task: int) -> None:
        """Move the parameters, leaving their posterior given the ``members`` invariant.

        ``task`` is ``SAMPLE``; ``TUNE``, which allows adaptation; or ``MAXIMISE``, which asks
        instead for a point estimate that the prior keeps off the boundary.
        """

    @abstractmethod
    def reset(self) -> None:
        """Return to neutral parameters, and forget all adaptation."""

    @abstractmethod
    def read(self, point: Point) -> None:
        """Take the parameters from a PyMC point."""

    @abstractmethod
    def write(self, point: Point) -> None:
        """Put the parameters into a PyMC point, as new arrays."""

    def overrelax(self, members: Members, stream: Stream, task: int) -> None:
        """As `update`, but if the block knows how, towards the far side of the posterior."""
        self.update(members, stream, task)

    def values(self) -> list[Array]:
        """The inverse of `load`. Only blocks that can be an outcome need it."""
        raise NotImplementedError

    def by_item(self) -> list[tuple[Floats, Ints]]:
        """For item selection: views of all parameters, and the item of each last-axis entry.

        The first axis is the classes, or has length one.
        """
        raise NotImplementedError

    def weigh(self, members: Members, stream: Stream, fresh: Bools, out: Floats) -> None:
        """For item selection: put the block's items' `kernels.evidence` among all items'."""
        raise NotImplementedError

    def log_prior(self) -> float:
        """The log prior density, up to terms that no reordering of the classes changes."""
        return 0.0


@dataclass(frozen=True)
class Part(ABC):
    """A description of one term of the model. Its fields are plain values and tuples."""

    kind: ClassVar[str]
    _kinds: ClassVar[dict[str, type["Part"]]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Part._kinds[cls.kind] = cls

    def pack(self) -> dict[str, Any]:
        """This part as JSON values."""
        return {"kind": self.kind, **asdict(self)}

    @staticmethod
    def unpack(packed: Mapping[str, Any]) -> Any:
        """The inverse of `pack`."""
        fields = {name: tuples(value) for name, value in packed.items() if name != "kind"}
        return Part._kinds[packed["kind"]](**fields)

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """The model variables on which the term depends."""

    @abstractmethod
    def declare(self, model: Any, table: Prepared) -> None:
        """Add the part's priors and `parameters` to the current PyMC model."""

    def declare_derived(self, model: Any) -> None:  # noqa: B027
        """Add any results that depend on the allocations."""

    @abstractmethod
    def bind(self, rows: Rows) -> Term:
        """Make a term for these rows."""

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """How many free parameters the part has."""

    @abstractmethod
    def priors(self) -> list[Stated]:
        """The part's priors, for a report."""

    @abstractmethod
    def scaled(self, strength: float) -> Self:
        """The same part, with priors of the same centre and ``strength`` times the precision."""

    def class_prior(self, position: int) -> Hashable:
        """The prior's settings for one class. Classes with equal settings are exchangeable."""
        return None


@dataclass(frozen=True)
class Membership(Part):
    """How rows come to be in classes."""

    needs_allocation: ClassVar[bool] = False
    counts_known_rows: ClassVar[bool] = True  # Whether rows of known class inform the prevalences.

    @property
    def fixed_weights(self) -> tuple[float, ...] | None:
        """The prevalences, if the user has fixed them."""
        return None

    @abstractmethod
    def probabilities(self, rows: Rows, *parameters: Tensor) -> Tensor:
        """The prior class probabilities: a vector, or rows × classes."""


@dataclass(frozen=True)
class Family(Part):
    """Items that share a kind of distribution. ``columns`` are their positions among all items."""

    columns: tuple[int, ...]

    @abstractmethod
    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        """The rows × classes log-likelihood of the family's own columns; missing values are 0."""

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        """Draw the family's columns for rows in these classes."""

    @abstractmethod
    def profile(
        self, items: Sequence[Item], *parameters: Array
    ) -> tuple[list[tuple[Hashable, Hashable]], Floats]:
        """What the summary reports: (item, level) pairs, and chain × draw × class × pair draws."""

    def stated(self, parameter: str, distribution: str, settings: Sequence[Any]) -> list[Stated]:
        """One prior for each of the family's items."""
        each = zip(settings, self.columns, strict=True)
        return [Stated(parameter, distribution, own, m) for own, m in each]

    def resized(self, n_classes: int) -> "Family":
        """The same items and priors with another number of classes, for an MFM or selection."""
        raise InputError(
            f"An unknown number of classes is not available for {self.kind} items. Fit each "
            "number in turn."
        )

    def class_variables(self) -> list[ClassVariable]:
        """For item selection: the free variables that run over the classes."""
        raise NotImplementedError

    def effects(self, items: Sequence[Item], *parameters: Array) -> tuple[list[Effect], Floats]:
        """The direct effects, and their chain × draw × effect draws on standardised covariates."""
        return [], np.empty((*parameters[0].shape[:2], 0))
