"""The chain for an unknown number of unrestricted classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.chains.base import Chain
from bayeslca.chains.starts import best_of_short_runs
from bayeslca.data.rows import Rows
from bayeslca.families.base import ALLOCATION, Family, Part, Point
from bayeslca.families.mfm import UnknownPrevalence, draw_n_components
from bayeslca.families.normal import NormalBlock
from bayeslca.families.prevalence import Prevalence
from bayeslca.families.state import State
from bayeslca.kernels.classes import Members
from bayeslca.kernels.item_clusters import ItemClusters
from bayeslca.kernels.partition import SPARE, component_terms, new_partition, set_labels
from bayeslca.kernels.partition_moves import run_moves
from bayeslca.kernels.random import Stream, new_stream
from bayeslca.kernels.regression import SAMPLE

_SPLIT_MERGES = 6
_STATES_KEPT = 12


class ClusterChain(Chain):
    """Alternates between two views of a mixture of finite mixtures.

    With the parameters integrated out, moves on the partition open, close, split and merge
    clusters. Then the number of components and their parameters are drawn (Frühwirth-Schnatter,
    Malsiner-Walli and Grün 2021), and the much faster sweeps of a finite mixture take over.
    """

    def __init__(self, prior: UnknownPrevalence, families: Sequence[Family], rows: Rows) -> None:
        self._prior, self._families = prior, families
        self._patterns, self._pattern_of_row = rows.patterns()
        self._terms = component_terms(np.array(prior.log_prior), prior.concentration, len(rows))
        self.partition = new_partition(np.ones(len(rows)), self._terms, prior.concentration)
        self.clusters = item_clusters(families, rows, prior.n_slots + SPARE)
        self._states: dict[int, State] = {}
        self._slots = State(self._parts(prior.n_slots), prior.n_slots, rows.take(np.arange(1)))
        self.state = self._with(min(4, prior.n_slots))
        scan = len(rows) * (100 + 12 * rows.values.shape[1]) + 20 * self.clusters.gave.size
        self._n_scans = int(np.clip(1e5 // scan, 1, 5))
        self._n_finite = int(np.clip(scan // self.state.work, 2, 30))
        self.work = 2e5 + 1.5 * self._n_scans * scan + self._n_finite * self.state.work

    @property
    def most_work(self) -> float:
        return 3e6  # A sweep here holds many of a finite mixture's.

    def _parts(self, n_classes: int) -> list[Part]:
        prevalence = Prevalence((self._prior.concentration,) * n_classes)
        return [prevalence, *(family.resized(n_classes) for family in self._families)]

    def _bind_rows(self, parts: Sequence[Part], n_classes: int) -> State:
        return State(parts, n_classes, self._patterns)

    def _with(self, n_components: int) -> State:
        """A finite mixture over the rows. The most recently used are kept."""
        state = self._states.pop(n_components, None)
        if state is None:
            state = self._bind_rows(self._parts(n_components), n_components)
            state.pattern_of_row = state.pattern_of_row[self._pattern_of_row]
        self._states[n_components] = state
        if len(self._states) > _STATES_KEPT:
            del self._states[next(iter(self._states))]
        return state

    def start(self, rng: np.random.Generator, brief: bool = False) -> None:
        self.state = self._with(min(int(rng.integers(2, 9)), self._prior.n_slots))
        effort = (1, 1) if brief else (3, 10)
        self.state.read(best_of_short_runs(self.state, rng, *effort))
        self._allocate(new_stream(rng))

    def read(self, point: Point, rng: np.random.Generator) -> None:
        self._labels = point[ALLOCATION]
        self.state = self._slots
        for block in self.state.blocks:
            if isinstance(block, NormalBlock):  # The moves integrate all else out.
                block.read(point)

    def advance(self, rng: np.random.Generator, n_sweeps: int, task: int) -> None:
        stream = new_stream(rng)
        for _ in range(n_sweeps):
            self._move_partition(stream, self._n_scans, self._n_scans * _SPLIT_MERGES)
            self._draw_parameters(rng, stream)
            self.state.sweep(stream, self._n_finite, task)
            self._allocate(stream)

    def _move_partition(self, stream: Stream, n_scans: int, n_split_merges: int) -> None:
        used = set_labels(self.partition, self._labels)
        for variance in variances(self.state):
            self.clusters.variance[:] = variance[0, :, None]
            self.clusters.variance[:, : len(used)] = variance[used].T
        run_moves(stream, self.partition, self._seen(), n_scans, 1.0, n_split_merges)

    def _seen(self) -> ItemClusters:
        """The answers that bear on the partition."""
        return self.clusters

    def _change_state(self, n_components: int) -> None:
        self.state = self._with(n_components)
        for variance in variances(self.state):
            variance[:] = self.clusters.variance.T[:n_components]

    def _draw_parameters(self, rng: np.random.Generator, stream: Stream) -> None:
        self._change_state(draw_n_components(rng, self._terms, self.partition.n_clusters[0]))
        pattern, label = self.state.pattern_of_row, self.partition.label
        members = Members(pattern.astype("u4"), label.astype("u4"), self.partition.people, 0)
        for block in self.state.blocks:
            block.update(members, stream, SAMPLE)

    def _allocate(self, stream: Stream) -> None:
        self._labels = np.empty_like(self.partition.label)
        self._log_likelihood = self.state.classify()
        self.state.draw_allocations(stream, self._labels)

    def write(self, point: Point, rng: np.random.Generator) -> None:
        order, stream = rng.permutation(self.state.n_classes), new_stream(rng)
        nobody = Members(np.zeros(0, "u4"), np.zeros(0, "u4"), np.zeros(0), 0)
        for block, whole in zip(self.state.item_blocks, self._slots.item_blocks, strict=True):
            whole.update(nobody, stream, SAMPLE)  # Unused slots follow the prior.
            for source, target in zip(block.by_class, whole.by_class, strict=True):
                target[: len(order)] = source[order]
            whole.write(point)
        self._prior.write(point, rng, self.state.blocks[0].vectors.log_p[0, order])
        point[ALLOCATION] = np.argsort(order).astype(point[ALLOCATION].dtype)[self._labels]

    def watched(self) -> Floats:
        sizes = np.sort(np.bincount(self._labels, minlength=self._prior.n_slots))[::-1]
        return np.array([[self._log_likelihood, np.count_nonzero(sizes), *sizes[:5]]])


def variances(state: State) -> list[Floats]:
    """A view of the Normal items' classes × items variances, if there are such items."""
    return [block.items.variance for block in state.item_blocks if isinstance(block, NormalBlock)]


def item_clusters(families: Sequence[Family], rows: Rows, n_slots: int) -> ItemClusters:
    """The kernels' view of the answers and the priors."""
    by_kind: dict[str, Any] = {family.kind: family for family in families}

    def answers(kind: str) -> Floats:
        columns = list(by_kind[kind].columns) if kind in by_kind else []
        return np.where(rows.answered, rows.values, np.nan)[:, columns].astype(float, order="C")

    codes, value, events = map(answers, ("categorical", "normal", "poisson"))
    response, response_prior, item_prior = codes, np.zeros(0), np.zeros(0)
    if family := by_kind.get("categorical"):
        response, response_prior = codes + family.first[:-1], np.array(family.prior[0])
        item_prior = np.add.reduceat(response_prior, family.first[:-1])
    value_prior, own_variances = np.zeros((0, 4)), False
    if family := by_kind.get("normal"):
        centre, (mean, sd) = np.nanmean(value, axis=0), np.transpose(family.mean_prior)
        value_prior = np.column_stack([mean - centre, sd**2, family.variance_prior])
        value, own_variances = value - centre, not family.shared_variance
    events_prior = by_kind["poisson"].rate_prior if "poisson" in by_kind else np.zeros((0, 2))
    return ItemClusters(
        np.nan_to_num(response, nan=-1).astype(np.int32),
        response_prior,
        item_prior,
        np.zeros((len(response_prior), n_slots)),
        np.zeros((len(item_prior), n_slots)),
        value,
        np.ascontiguousarray(value_prior),
        np.zeros((len(value_prior), 3, n_slots)),
        np.ones((len(value_prior), n_slots)),
        own_variances,
        events,
        np.array(events_prior),
        np.zeros((len(events_prior), 2, n_slots)),
        np.zeros(n_slots),
    )
