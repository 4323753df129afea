"""Transitions around a stable trait: the paths are summed out at each of the trait's nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeslca.arrays import Floats, Ints, Tensor
from bayeslca.core.description import Description
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts
from bayeslca.core.numerics.random import Stream
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.stable import ByNode, StableBlock, quadrature
from bayeslca.data.rows import Rows
from bayeslca.models.membership.transitions import kernel, likeliest, stable_kernel
from bayeslca.models.membership.transitions.block import TransitionBlock
from bayeslca.models.membership.transitions.part import Transitions
from bayeslca.models.responses import log_sum

_N_PATHS_KEPT = 32


@dataclass(frozen=True)
class StableTransitions(Transitions):
    """A Markov chain of classes, beside items that are `Stable`. The two are independent."""

    kind = "latent_transitions_with_intercept"

    n_nodes: int = field(kw_only=True)

    def summed(
        self, first: Tensor, items: Tensor, predictors: Tensor, *parameters: Tensor
    ) -> Tensor:
        """Take people × waves × classes × nodes ``items``, and treat each node as a person."""
        n_people, n = items.shape[0], self.n_classes
        first = pt.repeat(pt.broadcast_to(first, (n_people, n)), self.n_nodes, axis=0)
        items = items.transpose(0, 3, 1, 2).reshape((-1, self.n_waves, n))
        predictors = pt.repeat(predictors, self.n_nodes, axis=0)
        by_node = super().summed(first, items, predictors, *parameters)
        return log_sum(by_node.reshape((-1, self.n_nodes)) + np.log(quadrature(self.n_nodes)[1]))

    def bind(self, rows: Rows) -> Block:
        return StableTransitionBlock(self, rows)

    def remedies_across_waves(self, description: Description) -> Iterator[str]:
        yield from ()


class StableTransitionBlock(TransitionBlock):
    """A transition block that sums the trait out too. With no item on it, it has its prior."""

    def _plan_passes(self, n_person_waves: int) -> float:
        self.has_moves = False
        self._passes = stable_kernel.Passes.of(self.histories, self._part.n_nodes)
        n_waves, n, n_nodes = self._passes.predicted.shape
        n_steps = (n_waves - np.maximum(self._passes.shared[:-1], 1)).sum()
        per_step = n * n_nodes * (0.5 + 0.15 * n) + n * n
        return float(n_steps * per_step + len(self.counts) * (8 + 0.2 * n * n_nodes))

    def meet(self, blocks: Sequence[Any]) -> None:
        found = [block.by_node for block in blocks if isinstance(block, StableBlock)]
        shape, self._has_ratios = (*self.log_weights.T.shape, self._part.n_nodes), bool(found)
        self._by_node = found[0] if found else ByNode.of(*shape)

    def _prepare(self) -> None:
        super()._prepare()
        if not self._has_ratios:  # Their logs are then all 0.
            entries.clear(self._by_node.ratio)
            entries.exponentiate(self._by_node.ratio)
        call(stable_kernel.prepare, self.histories, self._by_node)

    @property
    def _arrays(self) -> tuple[kernel.Histories, stable_kernel.Passes, Floats]:
        return self.histories, self._passes, self._by_node.ratio

    @cached_property
    def _by_wave(self) -> Floats:
        return np.zeros((*self._passes.predicted.shape[:2], len(self.counts)))

    def classify(self, weights: Floats, log_likelihood: Floats) -> None:
        self._prepare()
        entries.clear(self._by_wave)
        call(stable_kernel.smooth, *self._arrays, self._by_wave, log_likelihood)
        call(stable_kernel.choose_wave, self._by_wave, self._part.wave, weights)

    def score(self, weights: Floats, log_likelihood: Floats) -> None:
        self._prepare()
        call(stable_kernel.smooth, *self._arrays, np.empty((0, 0, 0)), log_likelihood)

    def _expect(
        self, histories: kernel.Histories, weighted_counts: WeightedCounts, log_density: Floats
    ) -> None:
        counts = (self._initial_counts.people, weighted_counts.people)
        call(stable_kernel.expect, histories, self._passes, self._by_node, *counts, log_density)

    def add_by_wave(self, out: Floats) -> None:
        self._prepare()
        stable_kernel.smooth(*self._arrays, out, self.scratch[0])

    def predictions(self, pieces: Sequence[slice]) -> Iterator[Floats]:
        """Yield them for each class at each node, as the earlier waves inform the trait too."""
        self._prepare()
        for piece in pieces:
            out = np.empty((len(self.counts[piece]), self._passes.predicted.size))
            stable_kernel.predict(*self._arrays, piece.start, out)
            yield out.reshape(len(out), len(self._passes.predicted), -1).transpose(1, 2, 0)

    def likeliest_paths(self) -> Ints:
        self._prepare()
        return likeliest.paths(
            self.histories, self._by_node.ratio, self._passes.weights, _N_PATHS_KEPT
        )

    def draw_paths(self, stream: Stream, weights: Floats, pattern: Ints, out: Ints) -> None:
        self.nodes, rows = np.empty(len(out), np.intp), np.argsort(pattern, stable=True)
        stable_kernel.draw_paths(stream, *self._arrays, rows, pattern, out, self.nodes)

    def draw_weighted_counts(
        self, stream: Stream, weights: Floats, overrelax: bool
    ) -> WeightedCounts:
        """Draw everyone's path, for items off the trait that NUTS does not move."""
        self._prepare()
        call(self._count_drawn_paths, stream)
        return self.weighted_counts

    def _count_drawn_paths(self, stream: Stream) -> None:
        history = np.repeat(np.arange(len(self.counts)), self.counts.astype(int))
        seen, people = self.histories.seen.T[history], self.weighted_counts.people
        self.draw_paths(stream, self.counts, history, paths := np.empty(seen.shape, np.intp))
        cells = seen.astype(np.intp) * self._part.n_classes + paths
        people[:] = np.bincount(cells.ravel(), minlength=len(people))
