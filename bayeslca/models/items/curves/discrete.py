"""Curves for counts, and for binary and ordered items."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayeslca.arrays import Array, Bools, Floats, Tensor
from bayeslca.core.parts.statements import EffectScale, Stated
from bayeslca.data.items import Item
from bayeslca.models.items.curves import kernel
from bayeslca.models.items.curves.family import Variable
from bayeslca.models.items.curves.report import ReportedCurves

_GAP = "ordered_log_gap"


class DiscreteCurves(ReportedCurves):
    """Items whose answers are independent, given a predictor that holds any random intercept."""

    @abstractmethod
    def answers(self, m: int, rng: np.random.Generator, eta: Floats, extra: Floats) -> Array:
        """Draw an answer for each predictor, given ... × `extra_entries`."""

    @abstractmethod
    def scored(self, m: int, values: Array, eta: Floats, extra: Floats) -> tuple[Floats, Floats]:
        """Return the scores of some `answers`, and their expected values given the predictors."""

    def with_intercepts(
        self,
        m: int,
        rng: np.random.Generator,
        values: Floats,
        answered: Bools,
        eta: Floats,
        extra: Floats,
    ) -> Floats:
        """Return the predictors of `continued`, plus any intercepts drawn given the answers."""
        return eta

    def drawn(
        self, m: int, rng: np.random.Generator, times: Floats, eta: Floats, extra: Floats
    ) -> Array:
        return self.answers(m, rng, eta, extra)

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
        """Draw people's further answers, given those that they gave."""
        eta = self.with_intercepts(m, rng, values, answered, eta, extra)
        return self.scored(m, self.answers(m, rng, eta, extra[:, None]), eta, extra[:, None])


@dataclass(frozen=True)
class CountCurves(DiscreteCurves):
    """Poisson items, with a log link."""

    kind, prefix, link = "count_curves", "count", "log rate"
    kernels: ClassVar[tuple[Any, Any]] = (kernel.add_counts, kernel.differentiate_counts)
    cost = 4.0
    effect_scale = EffectScale("Rate ratio")

    def coded(self, m: int, values: Array) -> tuple[Floats, Floats]:
        return values, -special.gammaln(values + 1.0)

    def scoring(self, series: kernel.Series, predictor: Floats) -> tuple[Floats, Any]:
        rate = np.exp(np.minimum(predictor, kernel.MOST_LOG))
        return series.answer - rate, rate

    def log_density(
        self, m: int, values: Tensor, answered: Tensor, times: Tensor, eta: Tensor, extra: Tensor
    ) -> Tensor:
        return answered * (values * eta - pt.exp(eta) - pt.gammaln(values + 1.0))

    def answers(self, m: int, rng: np.random.Generator, eta: Floats, extra: Floats) -> Array:
        return rng.poisson(np.exp(np.minimum(eta, kernel.MOST_LOG)))

    def scored(self, m: int, values: Array, eta: Floats, extra: Floats) -> tuple[Floats, Floats]:
        return values.astype(float), np.exp(np.minimum(eta, kernel.MOST_LOG))

    def described(self, m: int, eta: Floats, extra: Floats) -> Floats:
        return np.exp(np.minimum(eta, 2 * kernel.MOST_LOG))[..., None]

    def levels(self, item: Item) -> Sequence[Any]:
        return ("rate",)


@dataclass(frozen=True)
class OrderedCurves(DiscreteCurves):
    """Cumulative logits, of which a binary item has one. ``ranks`` orders each item's levels.

    An item's thresholds average 0, and the logs of their gaps have Normal(0, ``gap_sd``²) priors.
    """

    kind, prefix, link = "ordered_curves", "ordered", "log odds"
    kernels: ClassVar[tuple[Any, Any]] = (kernel.add_ordered, kernel.differentiate_ordered)
    cost = 30.0
    effect_scale = EffectScale(
        "Odds ratio of a higher answer", True, "Direct effects on higher answers"
    )

    ranks: tuple[tuple[int, ...], ...]
    gap_sd: float = 1.0

    def n_cuts(self, m: int) -> int:
        return len(self.ranks[m]) - 1

    def cuts(self, m: int, extra: Floats) -> Floats:
        """Return the item's ... × thresholds, from ... × `extra_entries`."""
        return _cuts(extra[..., : self.n_cuts(m) - 1])

    def extra_variables(self) -> dict[str, Variable]:
        n_gaps = sum(len(ranks) - 2 for ranks in self.ranks)
        return {_GAP: Variable(np.zeros(n_gaps), self.gap_sd, ("ordered_gap",))} if n_gaps else {}

    def extra_entries(self, m: int, values: Mapping[str, Any]) -> list[Any]:
        offset = sum(len(ranks) - 2 for ranks in self.ranks[:m])
        return [values[_GAP][..., offset + gap, None] for gap in range(self.n_cuts(m) - 1)]

    def coded(self, m: int, values: Array) -> tuple[Floats, Floats]:
        return np.array(self.ranks[m])[values.astype(np.intp)], np.zeros(0)

    def scoring(self, series: kernel.Series, predictor: Floats) -> tuple[Floats, Any]:
        cuts = _cuts(series.values[0, len(series.design) :][: series.cuts.shape[1] - 1])
        below = special.expit(np.array([-np.inf, *cuts, np.inf])[:, None, None] - predictor)
        rank, cases = series.answer.astype(np.intp), np.arange(len(series.answer))
        score = (below[rank, :, cases] + below[rank + 1, :, cases] - 1).T
        return score, 0.25 if len(cuts) == 1 else 0.4

    def log_density(
        self, m: int, values: Tensor, answered: Tensor, times: Tensor, eta: Tensor, extra: Tensor
    ) -> Tensor:
        rank, n_cuts = pt.as_tensor(np.array(self.ranks[m]))[values.astype("int64")], self.n_cuts(m)
        cuts = pt.concatenate([pt.zeros(1), *map(pt.exp, extra)]).cumsum()
        cuts = cuts - cuts.mean()
        upper, lower = cuts[pt.minimum(rank, n_cuts - 1)], cuts[pt.maximum(rank - 1, 0)]
        is_inner = (rank > 0) & (rank < n_cuts)
        logs = is_inner * pt.log1p(-pt.exp(lower - upper - ~is_inner * 1.0))
        logs = (
            logs
            - (rank < n_cuts) * pt.softplus(eta - upper)
            - (rank > 0) * pt.softplus(lower - eta)
        )
        return answered * logs

    def answers(self, m: int, rng: np.random.Generator, eta: Floats, extra: Floats) -> Array:
        rank = ((eta + rng.logistic(size=eta.shape))[..., None] > self.cuts(m, extra)).sum(axis=-1)
        return np.argsort(self.ranks[m])[rank]

    def scored(self, m: int, values: Array, eta: Floats, extra: Floats) -> tuple[Floats, Floats]:
        above, lowest = special.expit(eta[..., None] - self.cuts(m, extra)), self.n_cuts(m) > 1
        return np.array(self.ranks[m], float)[values] + lowest, above.sum(axis=-1) + lowest

    def below(self, m: int, eta: Floats, extra: Floats) -> Floats:
        """Return ... × thresholds: the probability of an answer below each."""
        return np.asarray(special.expit(self.cuts(m, extra) - eta[..., None]))

    def described(self, m: int, eta: Floats, extra: Floats) -> Floats:
        below = self.below(m, eta, extra)
        return np.diff(below, prepend=0, append=1)[..., list(self.ranks[m])]

    def levels(self, item: Item) -> Sequence[Any]:
        return item.levels

    def effect_level(self, item: Item) -> Any:
        return item.shown_levels[1] if len(item.levels) == 2 else "higher"

    def mean_of(self, m: int, described: Floats) -> Floats:
        return np.asarray(described @ (np.array(self.ranks[m]) + (self.n_cuts(m) > 1)))

    def scores(self, item: Item) -> tuple[Sequence[float], str]:
        first, *_, last = item.shown_levels
        if len(item.levels) == 2:
            return item.ranks.tolist(), f"probability of {last!r}"
        return (
            item.ranks + 1
        ).tolist(), f"mean score, from 1 for {first!r} to {len(item.levels)} for {last!r}"

    def priors(self) -> list[Stated]:
        each = zip(self.columns, self.ranks, strict=True)
        what, settings = "the log of each gap between thresholds", (0, self.gap_sd)
        return super().priors() + [
            Stated(what, "Normal", settings, m) for m, ranks in each if len(ranks) > 2
        ]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), gap_sd=self.gap_sd / strength**0.5)


def _cuts(log_gaps: Floats) -> Floats:
    """Return thresholds that average 0, from the logs of the gaps between them."""
    gaps = np.exp(np.clip(log_gaps, -kernel.MOST_LOG, kernel.MOST_LOG))
    cuts = np.concatenate([np.zeros((*gaps.shape[:-1], 1)), gaps], axis=-1).cumsum(axis=-1)
    return np.asarray(cuts - cuts.mean(axis=-1, keepdims=True))
