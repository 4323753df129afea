"""A continuous trait that makes items dependent within classes (Qu, Tan and Kutner 1996)."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import special

from bayeslca.arrays import CLASS, Array, Floats, Ints, Tensor
from bayeslca.core.fit import Fit
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.distributions import WIDE
from bayeslca.core.parts.statements import Quantity, Stated
from bayeslca.core.report.quantities import labelled
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.models.items.coupling import Coupling
from bayeslca.models.items.trait.block import TraitBlock
from bayeslca.models.items.trait.kernel import LEAST, LEAST_TAIL, N_NODES, NODES, SPACING, WEIGHTS

LOADINGS = {
    "shared": "one loading",
    "class": "a loading for each class",
    "item": "a loading for each item",
}
LOADING_SD = 1.0
_MOST_PRECISION = (1.7 / SPACING) ** 2  # of a row's trait; beyond it the sum errs by over 0.2%


def one_sided(draws: Floats) -> Floats:
    """Return draws × loadings, with each draw's sign chosen so that all point the same way."""
    main = np.linalg.eigh(np.einsum("ta,tb->ab", draws, draws))[1][:, -1]
    return np.where((draws @ main * main.sum() < 0)[:, None], -draws, draws)


@dataclass(frozen=True)
class Trait(Coupling):
    """A Gaussian copula with one factor; `kernel` has the formulas.

    The ``coupled`` items are first those with levels, whose ``n_levels`` are given, and then the
    Normal ones. ``signs`` are -1 for those whose first level is the highest on its scale.

    The groups share the loadings, unless those are by class and no item on the trait is shared.
    """

    kind = "trait"
    prior_arguments: ClassVar[dict[str, str]] = {"loading": "loading_prior"}
    variable = "loading"
    not_selectable = "trait"
    table_names: ClassVar[tuple[str, ...]] = ("loadings",)

    n_classes: int
    n_levels: tuple[int, ...]
    signs: tuple[int, ...]
    loadings: str
    loading_sd: float

    @classmethod
    def of(
        cls, table: Prepared, inner: Sequence[Any], chosen: Sequence[int], loadings: str, sd: float
    ) -> "Trait":
        """Build a trait on the ``chosen`` items. Each ``inner`` family must have some of them."""
        coupled = [m for family in inner for m in family.columns if m in chosen]
        coupled.sort(key=lambda m: not table.items[m].levels)
        items = [table.items[m] for m in coupled]
        n_levels = tuple(len(item.levels) for item in items if item.levels)
        signs = tuple(-1 if item.order and item.order[0] else 1 for item in items)
        columns = tuple(m for family in inner for m in family.columns)
        fields = (len(table.classes), n_levels, signs, loadings, sd)
        return cls(columns, tuple(inner), tuple(coupled), *fields)

    @property
    def n_loading_groups(self) -> int:
        """The number of groups that have loadings of their own, or 1 if all share them."""
        is_free = self.loadings == "class" and all(f.differs_by_group for f in self.inner)
        return self.wide.n_groups if is_free else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the loadings' variable."""
        by_class = (self.n_loading_groups * self.n_classes,)
        return {"shared": (), "class": by_class, "item": (len(self.coupled),)}[self.loadings]

    @cached_property
    def places(self) -> Ints:
        """The wide classes × items indices of the loadings among the variable's entries."""
        indices = np.arange(math.prod(self.shape))
        n_wide = self.wide.n_groups * self.n_classes
        indices = np.resize(indices, (n_wide, 1)) if self.loadings == "class" else indices
        return indices + np.zeros((n_wide, len(self.coupled)), int)

    @property
    def is_flat(self) -> bool:
        """Whether the prior is the one for maximum likelihood."""
        return self.loading_sd >= WIDE

    def declare(self, model: Any, table: Prepared) -> None:
        super().declare(model, table)
        if self.loadings == "item":
            model.add_coord("trait_item", [str(table.items[m].name) for m in self.coupled])
            pm.Normal(self.variable, 0, self.loading_sd, shape=self.shape, dims="trait_item")
        else:
            dims = (self.wide.by.dim if self.n_loading_groups > 1 else CLASS,) * len(self.shape)
            pm.HalfNormal(self.variable, self.loading_sd, shape=self.shape, dims=dims)

    def _parts(self, parameters: Sequence[Any]) -> tuple[Any, list[Any], list[Any]]:
        """Return the loadings, level probabilities and Normal moments, each wide classes × ..."""
        levelled = self.margins(self.coupled[: len(self.n_levels)], *parameters)
        moments = self.margins(self.coupled[len(self.n_levels) :], *parameters)
        return parameters[-1].ravel()[self.places] * np.array(self.signs), levelled, moments

    @cached_property
    def _responses(self) -> tuple[Ints, Ints, Ints]:
        """Each response's item and level, and the responses that have a higher one."""
        item = np.repeat(np.arange(len(self.n_levels)), self.n_levels)
        level = np.concatenate([np.arange(n) for n in self.n_levels])
        return item, level, np.flatnonzero(level < np.take(self.n_levels, item) - 1)

    def _below(self, probabilities: Any) -> Any:
        """Return the classes × cuts cumulative probabilities of a response or a lower one."""
        item, level, cuts = self._responses
        sums = (item[:, None] == item[cuts]) & (level[:, None] <= level[cuts])
        return (probabilities @ (1.0 * sums)).clip(LEAST_TAIL, 1 - LEAST_TAIL)

    def coupled_log_likelihood(
        self, values: Tensor, answered: Tensor, *parameters: Tensor
    ) -> Tensor:
        (b, levelled, moments), n = self._parts(parameters), len(self.n_levels)
        by_node: Tensor = np.log(WEIGHTS)
        if moments:
            given, scale = answered[:, None, n:], pt.sqrt((1 + b[:, n:] ** 2) / moments[1])
            score = (values[:, None, n:] - moments[0]) * scale
            constant = (given * (pt.log(scale / np.sqrt(2 * np.pi)) - score**2 / 2)).sum(axis=2)
            linear, quadratic = (
                (given * factor * b[:, n:]).sum(axis=2) for factor in (score, b[:, n:])
            )
            if not levelled:
                return constant + (linear**2 / (1 + quadratic) - pt.log1p(quadratic)) / 2
            by_node += constant[..., None] + NODES * (
                linear[..., None] - quadratic[..., None] * NODES / 2
            )
        item, level, cuts = self._responses
        z = -np.sqrt(2) * pt.erfcinv(2 * self._below(*levelled))
        b = b[:, item[cuts], None]
        below = pt.erfc((b * NODES - z[..., None] * pt.sqrt(1 + b**2)) / np.sqrt(2)) / 2
        ends = np.ones((len(self.places), 2, N_NODES)) * [[0], [1]]
        below, upper = pt.concatenate([ends, below], axis=1), np.ones(len(item), int)
        upper[cuts] = 2 + np.arange(len(cuts))
        log_p = pt.log(
            pt.maximum(below[:, upper] - below[:, np.roll(upper, 1) * (level > 0)], LEAST)
        )
        gave = (pt.eq(values[:, item], level) & answered[:, item]).astype("float64")
        by_node = pt.tensordot(gave, log_p, ([1], [1])) + by_node
        peak = disconnected_grad(by_node.max(axis=2))
        return peak + pt.log(pt.exp(by_node - peak[..., None]).sum(axis=2))

    def simulate_coupled(
        self, rng: np.random.Generator, classes: Ints, *parameters: Array
    ) -> Array:
        (b, levelled, moments), n = self._parts(parameters), len(self.n_levels)
        trait = rng.choice(NODES, len(classes), p=WEIGHTS) if n else rng.normal(size=len(classes))
        values = b[classes] * trait[:, None] + rng.normal(size=(len(classes), len(self.coupled)))
        values /= np.sqrt(1 + b**2)[classes]
        if moments:
            values[:, n:] = moments[0][classes] + np.sqrt(moments[1])[classes] * values[:, n:]
        if levelled:
            item, _, cuts = self._responses
            z = special.ndtri(self._below(*levelled))
            firsts = np.searchsorted(item[cuts], range(n))
            values[:, :n] = np.add.reduceat(values[:, item[cuts]] > z[classes], firsts, 1, int)
        return np.asarray(values)

    def bind(self, rows: Rows) -> Block:
        return TraitBlock(self, rows)

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + math.prod(self.shape)

    def priors(self) -> list[Stated]:
        what = "the trait's loadings" + ", cut to be positive" * (self.loadings != "item")
        return [*super().priors(), Stated(what, "Normal", (0, self.loading_sd))]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), loading_sd=self.loading_sd / strength**0.5)

    def flattened(self, rows: Rows) -> Self:
        return replace(super().flattened(rows), loading_sd=WIDE)

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        """Tabulate the loadings, with each draw's sign aligned, as the data cannot identify it."""
        draws = one_sided(fit.flat(self.variable).reshape(fit.n_draws, -1))
        index = {
            "shared": pd.Index(["all"], name="item"),
            "class": fit.classes,
            "item": fit.items[list(self.coupled)],
        }[self.loadings]
        if self.n_loading_groups > 1:
            rows = list(itertools.product(self.wide.by.levels(fit.description), fit.classes))
            index = labelled(rows, (self.differs_by, CLASS))
        loadings = Quantity(index, draws.reshape(*fit.shape, -1), "The trait's loadings")
        return super().estimates(fit, reference) | {"loadings": loadings}

    def coarse(self, squares: Floats) -> Iterator[str]:
        """Yield a warning if classes × items squared loadings are too large for the nodes."""
        n_levels = np.pad(np.array(self.n_levels, int), (0, len(self.coupled) - len(self.n_levels)))
        # Items of ordinary spread are seldom all at their most informative for the same trait.
        precision = (squares * np.where(n_levels == 2, 0.45, np.where(n_levels, 0.7, 1))).sum(
            axis=1
        )
        if self.n_levels and precision.max() > _MOST_PRECISION:
            yield (
                f"The loadings are so large that the trait's {N_NODES} steps show: it acts as so "
                "many ordered subclasses, and not as a Normal trait. Put items that nearly repeat "
                "each other in dependent=, or lower loading_prior."
            )

    def cautions(self, fit: Fit) -> Iterator[str]:
        yield from super().cautions(fit)
        squares = np.median(fit.flat(self.variable) ** 2, axis=0)
        yield from self.coarse(np.ravel(squares)[self.places])

    def notes(self, fit: Fit) -> Iterator[str]:
        yield from super().notes(fit)
        yield "Each item's probabilities or moments are with the trait averaged out."

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from super().sentences(fit)
        how = f", summed over {N_NODES} equally spaced points," * bool(self.n_levels)
        yield (
            f"Within classes, {len(self.coupled):,} items depended on a standard Normal trait{how} "
            f"through probit links with {LOADINGS[self.loadings]} (Qu, Tan and Kutner 1996)."
        )
        if self.differs_by_group:
            by = self.wide.by
            which = f"separate {by.preposition} each {by.noun}"
            which = which if self.n_loading_groups > 1 else f"shared by the {by.noun}s"
            yield f"The trait's loadings were {which}."

    def findings(self, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
        sizes = tables["loadings"]["mean"].abs()
        ends = dict.fromkeys(f"{b**2 / (1 + b**2):.0%}" for b in (sizes.min(), sizes.max()))
        yield f"The trait explains {' to '.join(ends)} of an item's latent variance within classes."
