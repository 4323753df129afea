"""Optional interfaces of memberships and families, which callers test for with ``isinstance``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from bayeslca.arrays import Array, Floats, Tensor
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.statements import ClassVariable, Form
from bayeslca.data.items import Item
from bayeslca.errors import InputError

if TYPE_CHECKING:
    from bayeslca.core.fit import Fit


class ByCovariates(ABC):
    """A membership whose prevalences depend on some of the covariates' ``terms``."""

    terms: tuple[int, ...]

    @abstractmethod
    def average(self, covariates: Floats, share: Floats, *parameters: Array) -> Floats:
        """Return draws × classes prevalences, averaged over rows with the weights ``share``.

        The ``covariates`` are laid out as `Rows.predictors`.
        """


class Logistic(ByCovariates):
    """A multinomial logit membership, whose only parameter is terms × classes coefficients."""

    @abstractmethod
    def design(self, covariates: Floats) -> Floats:
        """Return the terms × rows design matrix, with the intercept first."""


class Baselined(ABC):
    """A membership in which a row's prevalences are its group's, apart from any ``terms``."""

    n_groups: int
    terms: tuple[int, ...]

    @abstractmethod
    def baselines(self, *parameters: Tensor) -> Tensor:
        """Return ... × groups × classes prevalences, from tensors or arrays with leading axes."""


class OwnLabels(ABC):
    """A membership whose labels need more than a permutation of the classes in each draw."""

    not_permutable: ClassVar[str]  # why, and what to do, for a user of `bayeslca.relabel`

    @abstractmethod
    def check_relabelling(self, named_method: bool, permute: bool) -> None:
        """Refuse what `sample` cannot do with this membership."""

    @abstractmethod
    def relabel(self, fit: "Fit", relabeller: Callable[[Any], Any]) -> Any:
        """Return the relabelled draws, using the general ``relabeller`` where it applies."""

    @abstractmethod
    def relabelled(self, method: str) -> str:
        """Return what a methods paragraph says about the relabelling."""


class Resizable(ABC):
    """A family that takes any number of classes, as an MFM and item selection need.

    Its block is `Collapsible`, or for selection `Selectable`.
    """

    @abstractmethod
    def resized(self, n_classes: int) -> Any:
        """Return the same items and priors with another number of classes."""

    @abstractmethod
    def class_variables(self) -> list[ClassVariable]:
        """Return the free variables that have a class axis."""

    def conjugate_form(self) -> Form | None:
        """Return the whole family's textbook form, if it has one. An MFM then mixes faster."""
        return None


class Margined(ABC):
    """A family whose block is `Coupleable`, for the items that have no direct effects."""

    @property
    @abstractmethod
    def plain_columns(self) -> tuple[int, ...]:
        """The items that have no direct effects."""

    @abstractmethod
    def margins(self, columns: Sequence[int], *parameters: Tensor) -> list[Tensor]:
        """Return these items' level probabilities, or their means and variances: classes × ...

        The parameters are tensors, or one draw's arrays.
        """


class Penalisable(ABC):
    """A family whose maximum likelihood can be penalised, so that its block is `Penalised`."""

    @abstractmethod
    def penalised(self, penalty: float) -> Family:
        """Return this `flattened` family under a penalty, which may be 0."""


def loadable(families: Sequence[Family], items: Sequence[Item]) -> list[int]:
    """Return the binary, ordinal, Normal and Poisson items outside sets and without effects."""
    plain = (m for family in families if isinstance(family, Margined) for m in family.plain_columns)
    return [
        m
        for m in plain
        if len(items[m].levels) in (0, 2) or (items[m].entry.is_ordered and items[m].levels[2:])
    ]


def resizable(families: Iterable[Family], option: str) -> list[Any]:
    """Return the families, or refuse the user's ``option`` unless all are `Resizable`."""
    for family in (families := list(families)):
        if not isinstance(family, Resizable):
            what = family.not_selectable or f"{family.kind} items"
            raise InputError(
                f"{option} is not available for {what}, since its moves integrate each class's "
                "parameters out. Leave it out, and fit each number of classes in turn."
            )
        family.resized(1)  # Refuses priors that differ by class.
    return families
