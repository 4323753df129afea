"""The Bayesian model's parts under flat priors, where their M steps maximise the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayeslca.arrays import Array, Floats
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.families.base import Block, Family, Part, Point
from bayeslca.families.catalogue import item_families
from bayeslca.families.categorical import Categorical
from bayeslca.families.logit import CategoricalWithEffects
from bayeslca.families.normal import Normal, NormalBlock
from bayeslca.families.poisson import Poisson
from bayeslca.families.prevalence import Prevalence
from bayeslca.families.regression import ClassRegression, RegressionBlock
from bayeslca.families.settings import Settings
from bayeslca.families.state import State
from bayeslca.kernels.classes import Members
from bayeslca.kernels.random import Stream

# What is left of the priors keeps an empty class or a separated logit finite.
_TRACE = 1e-10  # of a person
_WIDE = 1e3  # standard deviations
_COLLAPSED = 1e-8  # of an item's variance


def flat_parts(table: Prepared, variances: str | None = None, penalty: float = 0.0) -> list[Part]:
    """The membership, and then the families. ``penalty`` acts on the Normal items' means."""
    n_classes = len(table.classes)
    membership: Part = Prevalence((_TRACE,) * n_classes)
    if table.class_terms and n_classes > 1:
        membership = ClassRegression(n_classes, table.class_terms, _WIDE)
    families = item_families(table, Settings.of(table, _WIDE, variances=variances))
    return [membership, *(_flattened(family, table, penalty) for family in families)]


def _flattened(family: Family, table: Prepared, penalty: float) -> Family:
    if isinstance(family, Categorical):
        return replace(family, prior=((_TRACE,) * sum(family.n_levels),) * len(family.prior))
    if isinstance(family, Poisson):
        return replace(family, rate_prior=tuple((_TRACE, _TRACE * b) for _, b in family.rate_prior))
    assert isinstance(family, Normal)
    centre, spread = table.rows.moments(family.columns)
    flat = replace(
        family,
        mean_prior=tuple(zip(centre, _WIDE * spread, strict=True)),
        variance_prior=tuple((_TRACE, _TRACE * sd**2) for sd in spread),
    )
    return flat if flat.n_effects else ShrunkNormal(**vars(flat), penalty=penalty)


@dataclass(frozen=True)
class ShrunkNormal(Normal):
    """Normal items with the penalty Σ |class mean − item's mean| / item's sd (Pan, Shen 2007)."""

    penalty: float

    def bind(self, rows: Rows) -> Block:
        return ShrunkBlock(self, rows)


class ShrunkBlock(NormalBlock):
    """An M step on sums by class, which also suits hundreds of items without a penalty."""

    def __init__(self, family: ShrunkNormal, rows: Rows) -> None:
        super().__init__(family, rows)
        items = self.items
        self._powers = np.stack([items.answered, items.values, items.values**2])
        self._pull = family.penalty * _WIDE / items.prior[:, 0]

    def update(self, members: Members, stream: Stream, task: int) -> None:
        items = self.items
        people = np.ascontiguousarray(members.people.reshape(-1, len(items.mean)).T)
        size, total, squares = np.einsum("ki,pmi->pkm", people, self._powers)
        size += _TRACE

        def variance(mean: Floats) -> Floats:
            scatter = np.maximum(squares - mean * (2 * total - size * mean), 0) + items.prior[:, 2]
            return scatter.sum(0) / size.sum(0) if items.shared_variance else scatter / size

        mean = total / size
        # The threshold depends on the variance, and the variance on the thresholded means.
        for _ in range(8 if self._pull.any() else 0):
            mean = np.sign(total) * np.maximum(abs(total) - self._pull * variance(mean), 0) / size
        items.mean[:], items.variance[:] = mean, variance(mean)

    def log_prior(self) -> float:
        return -float((self._pull * abs(self.items.mean)).sum())

    @property
    def n_tied(self) -> int:
        """How many fewer free means there are than without the penalty."""
        return int(np.maximum((self.items.mean == 0).sum(axis=0) - 1, 0).sum())


def penalty_of(state: State) -> float:
    """What the penalty takes from the log-likelihood."""
    return -sum(block.log_prior() for block in state.blocks if isinstance(block, ShrunkBlock))


def collapsed_items(state: State) -> list[int]:
    """The Normal items with a variance of zero, where the likelihood has no maximum."""
    return [
        part.columns[m]
        for part, block in zip(state.parts, state.blocks, strict=True)
        if isinstance(part, Normal) and isinstance(block, NormalBlock)
        for m in np.flatnonzero(
            block.items.variance.min(axis=0) < _COLLAPSED / _TRACE * block.items.prior[:, 2]
        )
    ]


def parameter_values(state: State) -> dict[str, Array]:
    """The state's parameters in the form of one posterior draw: the inverse of `State.load`."""
    point: Point = {}
    state.write(point)
    values: dict[str, Array] = {}
    for part, block in zip(state.parts, state.blocks, strict=True):
        values.update(zip(part.parameters, _values(part, block, point), strict=True))
    return values


def _values(part: Part, block: Block, point: Point) -> Sequence[Array]:
    if isinstance(block, RegressionBlock):
        return [block.coefficients.T.copy()]
    if isinstance(part, Prevalence):
        return [block.values()[0][0]]
    if isinstance(part, Normal):
        effects = [point[name] for name in part.effect_names]
        return [point["item_mean"], np.exp(point["item_variance_log__"]), *effects]
    if isinstance(part, Poisson):
        return [np.exp(point["item_rate_log__"]), *(point[name] for name in part.effect_names)]
    if not isinstance(part, CategoricalWithEffects):
        return block.values()
    intercepts, *others = block.by_class
    logits = np.zeros((len(intercepts), part.first[-1]))
    logits[:, part.grid[:, 1:][part.grid[:, 1:] >= 0]] = intercepts
    for log_p in others:
        logits[:, part.plain[2]] = log_p
    by_item = [special.softmax(own, axis=1) for own in np.split(logits, part.first[1:-1], axis=1)]
    return [np.hstack(by_item), part.colourings()[1].colour(point["categorical_raw"])]
