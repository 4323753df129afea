"""The base family for curves (Nagin 2005): a linear predictor in time for each class and item."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pymc as pm

from bayeslca.arrays import CLASS, Array, Bools, Floats, Ints, Point, Tensor
from bayeslca.core.fit import Fit
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.distributions import WIDE
from bayeslca.core.parts.statements import (
    Effect,
    EffectScale,
    Pair,
    Profile,
    Stated,
)
from bayeslca.core.parts.waves import Curved
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.models.items.curves.basis import Basis
from bayeslca.models.items.curves.block import CurveBlock
from bayeslca.models.items.curves.kernel import Series
from bayeslca.models.items.curves.spans import observed_spans


class Variable(NamedTuple):
    """A free variable with independent Normal priors."""

    mean: Floats
    sd: Any
    dims: tuple[str, ...]


@dataclass(frozen=True)
class Curves(Family, Curved):
    """An item's predictor is its class's curve, plus direct effects of its ``terms``.

    In each class, the ``curve_terms`` have *growth effects* on the curve's level and linear slope.
    All variables are on standardised scales, where an item's overall level is its ``centre``. The
    prior sd of a curve's mean is twice the ``curve_sd`` of each further column of the basis.
    """

    not_selectable = "trajectories"
    prior_arguments: ClassVar[dict[str, str]] = {"_curve": "curve_prior", "_effect": "effect_sd"}
    prefix: ClassVar[str]  # of its variables
    kernels: ClassVar[tuple[Any, Any]]  # to add its log weights, and to differentiate them
    cost: ClassVar[float]  # nanoseconds for a case in a class
    link: ClassVar[str]
    effect_scale: ClassVar[EffectScale]
    n_start_steps: ClassVar[int] = 6
    longest_step: ClassVar[float] = 3.0

    n_classes: int
    n_waves: int
    time: int
    shape: tuple[Any, ...]  # a `Basis`
    terms: tuple[tuple[int, ...], ...]
    centre: tuple[float, ...]
    curve_sd: float
    effect_sd: float
    curve_terms: tuple[int, ...] = field(default=(), kw_only=True)

    # Each kind of item defines these. ``m`` is a position among the family's items.

    @abstractmethod
    def coded(self, m: int, values: Array) -> tuple[Floats, Floats]:
        """Return the answers as a `Series` holds them, and their log-likelihood constants."""

    @abstractmethod
    def scoring(self, series: Series, predictor: Floats) -> tuple[Floats, Any]:
        """Return each case's score with respect to its predictor, and its approximate curvature."""

    @abstractmethod
    def log_density(
        self, m: int, values: Tensor, answered: Tensor, times: Tensor, eta: Tensor, extra: Tensor
    ) -> Tensor:
        """Return the occasions × classes log density, given predictors and the `extra_entries`."""

    @abstractmethod
    def drawn(
        self, m: int, rng: np.random.Generator, times: Floats, eta: Floats, extra: Floats
    ) -> Array:
        """Draw an answer for each occasion, from its predictor and its row of `extra_entries`."""

    @abstractmethod
    def continued(
        self,
        m: int,
        rng: np.random.Generator,
        values: Floats,
        answered: Bools,
        times: Floats,
        eta: Floats,
        extra: Floats,
    ) -> tuple[Floats, Floats]:
        """Draw people's further answers, given those that they gave.

        The arrays are people × occasions in any order, but ``extra`` is people × `extra_entries`.
        Where not ``answered``, the results are a drawn answer and its expected value given the
        person's drawn effects, both on the scale of the `scores`.
        """

    @abstractmethod
    def described(self, m: int, eta: Floats, extra: Floats) -> Floats:
        """Return ... × the item's `Profile` entries, from predictors and ... × `extra_entries`."""

    @abstractmethod
    def levels(self, item: Item) -> Sequence[Any]:
        """Return the names of the item's `Profile` entries."""

    @property
    def has_random_effects(self) -> bool:
        """Whether people have coefficients of their own about the curve of some item."""
        return False

    def extra_variables(self) -> dict[str, Variable]:
        """Return the family's variables other than the curves and the covariates' effects."""
        return {}

    def extra_entries(self, m: int, values: Mapping[str, Any]) -> list[Any]:
        """Return the item's entries of `extra_variables`, each ... × classes or ... × 1."""
        return []

    def n_cuts(self, m: int) -> int:
        """Return the item's number of thresholds."""
        return 0

    def units(self, m: int) -> tuple[float, float]:
        """Return the origin and the unit of the predictor, on the user's scale."""
        return 0.0, 1.0

    def settle(self, m: int, series: Series, weights: Floats, visit_weights: Floats) -> None:
        """After an M step for the curves, set the series' entries of `extra_variables`."""

    def has_collapsed(self, values: Point) -> bool:
        """Return whether a variance has vanished."""
        return False

    # The model.

    @property
    def basis(self) -> Basis:
        """The basis in time that all the curves share."""
        return Basis(*self.shape)

    @property
    def n_changed(self) -> int:
        """The number of columns of the basis on which the ``curve_terms`` act."""
        return min(self.basis.degree + 1, 2)

    @property
    def has_covariates(self) -> bool:
        return bool(self.curve_terms) or any(self.terms)

    @property
    def class_coefficients(self) -> list[str]:
        """The names of the curves and of any growth effects, which are classes × items × ...."""
        return [f"{self.prefix}_curve", *[f"{self.prefix}_growth_effect"] * bool(self.curve_terms)]

    def class_design(self, covariates: Any) -> list[Any]:
        """Return blocks of occasions × columns: the basis, and then those of each curve term."""
        basis = self.basis.at(covariates[:, self.time])
        changed = basis[:, : self.n_changed]
        return [basis, *(covariates[:, c, None] * changed for c in self.curve_terms)]

    def _class_coefficients_of(self, m: int, values: Mapping[str, Any]) -> list[Any]:
        """Return an item's ... × classes × coefficients, for each block of the `class_design`."""
        curves, *effects = (values[name] for name in self.class_coefficients)
        by_term = (effects[0][..., m, c, :] for c in range(len(self.curve_terms)))
        return [curves[..., m, :], *by_term]

    def variables(self) -> dict[str, Variable]:
        """Return the family's free variables by name, with the curves first."""
        mean = np.zeros((self.n_classes, len(self.columns), len(self.basis.mixing)))
        mean[..., 0], sd = self.centre, self.curve_sd * (1 + np.eye(mean.shape[2])[0])
        dims = (CLASS, f"{self.prefix}_item", "curve_term")
        found = {f"{self.prefix}_curve": Variable(mean, sd, dims)}
        if self.curve_terms:
            zeros = np.zeros((*mean.shape[:2], len(self.curve_terms), self.n_changed))
            dims_of_effects = (*dims[:2], "curve_covariate", "changed_curve_term")
            found[f"{self.prefix}_growth_effect"] = Variable(zeros, self.effect_sd, dims_of_effects)
        if n_effects := sum(map(len, self.terms)):
            effects = Variable(np.zeros(n_effects), self.effect_sd, (f"{self.prefix}_effect_term",))
            found[f"{self.prefix}_effect"] = effects
        return found | self.extra_variables()

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.variables())

    @property
    def n_parameters(self) -> int:
        return sum(variable.mean.size for variable in self.variables().values())

    def declare(self, model: Any, table: Prepared) -> None:
        model.add_coord(f"{self.prefix}_item", [str(table.items[m].name) for m in self.columns])
        for name, (mean, sd, dims) in self.variables().items():
            for dim, length in zip(dims, mean.shape, strict=True):
                if dim not in model.coords:
                    model.add_coord(dim, range(length))
            pm.Normal(name, mean, sd, shape=mean.shape, dims=dims)

    def _effects_of(self, m: int, values: Mapping[str, Any]) -> list[Any]:
        offset = sum(map(len, self.terms[:m]))
        return [
            values[f"{self.prefix}_effect"][..., offset + c, None]
            for c in range(len(self.terms[m]))
        ]

    def places(self, m: int, places: Point) -> Ints:
        """Return the flat indices of an item's classes × `Series.values`, given each variable's."""
        others = [*self._effects_of(m, places), *self.extra_entries(m, places)]
        others = [np.broadcast_to(indices, self.n_classes) for indices in others]
        return np.column_stack([*self._class_coefficients_of(m, places), *others])

    def _each(
        self, covariates: Any, parameters: Sequence[Any]
    ) -> Iterator[tuple[int, Any, list[Any]]]:
        """Yield each item, with its ... × occasions × classes predictor and its `extra_entries`."""
        values = dict(zip(self.parameters, parameters, strict=True))
        design = self.class_design(covariates)
        for m, terms in enumerate(self.terms):
            pairs = zip(design, self._class_coefficients_of(m, values), strict=True)
            eta = sum(columns @ coefficients.swapaxes(-1, -2) for columns, coefficients in pairs)
            for c, effect in zip(terms, self._effects_of(m, values), strict=True):
                eta = eta + covariates[:, c, None] * effect[..., None]
            yield m, eta, self.extra_entries(m, values)

    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        each, times = self._each(covariates, parameters), covariates[:, self.time]
        return sum(
            self.log_density(m, values[:, m, None], answered[:, m, None], times, eta, others)
            for m, eta, others in each
        )

    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        columns, times = [], covariates[:, self.time]
        for m, eta, extra in self._each(covariates, parameters):
            by_class = _stacked(extra, (self.n_classes,))
            predictor = eta[np.arange(len(eta)), classes]
            columns.append(self.drawn(m, rng, times, predictor, by_class[classes]))
        return np.column_stack(columns)

    def forecast(
        self, rng: np.random.Generator, classes: Ints, occasions: Rows, *parameters: Array
    ) -> Floats:
        shape, found = (*classes.shape, -1), []
        draw, person = np.arange(len(classes))[:, None], np.arange(classes.shape[1])

        def for_each_draw(values: Array) -> Array:
            return np.tile(values.reshape(classes.shape[1], -1), (len(classes), 1))

        times, answered = for_each_draw(occasions.covariates[:, self.time]), occasions.answered
        for m, eta, extra in self._each(occasions.covariates, parameters):
            eta = eta.reshape(*shape, self.n_classes)[draw, person, :, classes].reshape(times.shape)
            entries = _stacked(extra, (len(classes), self.n_classes))[draw, classes]
            values, given = (
                for_each_draw(array[:, self.columns[m]]) for array in (occasions.values, answered)
            )
            by_person = entries.reshape(classes.size, len(extra))
            both = self.continued(m, rng, values, given, times, eta, by_person)
            found.append(np.reshape(both, (2, *shape)))
        return np.stack(found, axis=3)

    def _described(self, covariates: Floats, parameters: Sequence[Array]) -> list[Floats]:
        """Return each item's `described` values: ... × occasions × classes × entries."""
        return [
            self.described(m, eta, _stacked([v[..., None, :] for v in extra], eta.shape))
            for m, eta, extra in self._each(covariates, parameters)
        ]

    def _at(self, times: Floats) -> Floats:
        """Return covariates at these times, with all the others at their means."""
        used = [self.time, *self.curve_terms, *(c for terms in self.terms for c in terms)]
        covariates = np.zeros((len(times), 1 + max(used)))
        covariates[:, self.time] = times
        return covariates

    def means(self, items: Sequence[Item], covariates: Floats, *parameters: Array) -> Floats:
        return np.concatenate(self._described(covariates, parameters), axis=-1)

    def profile(self, items: Sequence[Item], *parameters: Array) -> Profile:
        pairs: list[Pair] = [
            (items[m].name, level) for m in self.columns for level in self.levels(items[m])
        ]
        return pairs, self.means(items, self._at(np.zeros(1)), *parameters)[:, :, 0]

    def expected(self, times: Floats, *parameters: Array) -> Floats:
        each = enumerate(self._described(self._at(times), parameters))
        return np.stack(
            [self.mean_of(m, described).swapaxes(-1, -2) for m, described in each], axis=-2
        )

    def mean_of(self, m: int, described: Floats) -> Floats:
        """Return the expected score, from the result of `described`."""
        return described[..., 0]

    def scores(self, item: Item) -> tuple[Sequence[float], str]:
        return (), "mean"

    def effects(self, items: Sequence[Item], *parameters: Array) -> tuple[list[Effect], Floats]:
        pairs = [(m, c) for m, terms in enumerate(self.terms) for c in terms]
        if not pairs:
            return super().effects(items, *parameters)
        affected = [items[self.columns[m]] for m, _ in pairs]
        found = [
            Effect(item.name, self.effect_level(item), c, self.effect_scale, str(item.name))
            for item, (_, c) in zip(affected, pairs, strict=True)
        ]
        draws = parameters[self.parameters.index(f"{self.prefix}_effect")]
        return found, draws * [self.units(m)[1] for m, _ in pairs]

    def effect_level(self, item: Item) -> Any:
        """Return the name of the level on which a direct effect acts."""
        return self.levels(item)[0]

    def bind(self, rows: Rows) -> Block:
        return CurveBlock(self, rows)

    def priors(self) -> list[Stated]:
        levels = [(centre, 2 * self.curve_sd) for centre in self.centre]
        found = self.stated(f"the level of a curve's {self.link}", "Normal", levels)
        what = f"each orthonormal term of a curve's {self.link}"
        found += self.stated(what, "Normal", [(0, self.curve_sd)] * len(self.columns))
        if self.curve_terms:
            changed = "level and orthonormal slope" if self.n_changed > 1 else "level"
            what = f"a standardised term's effect on the {changed} of a curve's {self.link}"
            found += self.stated(what, "Normal", [(0, self.effect_sd)] * len(self.columns))
        what = f"a standardised term's direct effect on the {self.link}"
        each = zip(self.columns, self.terms, strict=True)
        return found + [
            Stated(what, "Normal", (0, self.effect_sd), m) for m, terms in each if terms
        ]

    def scaled(self, strength: float) -> Self:
        factor = strength**-0.5
        return replace(self, curve_sd=self.curve_sd * factor, effect_sd=self.effect_sd * factor)

    def flattened(self, rows: Rows) -> Self:
        return self.scaled(WIDE**-2)

    def spans(self, fit: Fit) -> Floats:
        return observed_spans(fit, self.columns, self.time)


def _stacked(arrays: Sequence[Floats], shape: tuple[int, ...]) -> Floats:
    """Broadcast the arrays to ``shape`` and stack them on a last axis, which may be empty."""
    return np.moveaxis(
        np.reshape([np.broadcast_to(array, shape) for array in arrays], (-1, *shape)), 0, -1
    )
