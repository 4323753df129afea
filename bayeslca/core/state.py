"""One set of values for all of a model's parameters, bound to the distinct patterns of its rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Bools, Floats, Ints, Point, exchange
from bayeslca.core.assignment import Assignment
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.call_list import CallList, call, play
from bayeslca.core.numerics.classes import WeightedCounts, fill_expected_counts, new_weighted_counts
from bayeslca.core.numerics.random import Stream, uniform
from bayeslca.core.objective import MOST_DENSE, Objective, Terms
from bayeslca.core.parts.base import Factor, Membership
from bayeslca.core.parts.blocks import (
    Block,
    Differentiable,
    DifferentiableFastPath,
    FastPath,
    GradientAccumulator,
    Recordable,
)
from bayeslca.core.sweeps import Sweeps
from bayeslca.core.truncation import TruncatingBlock, Truncation
from bayeslca.data.rows import Rows

_RECORDED_AFTER = 20  # calls, which cost about as much as making a call list

Draws = Mapping[str, Array]
"""Each parameter as draws × ..."""


class State:
    """A model's parameters on a table, and the reference routine for class probabilities.

    After `classify`, ``weights`` holds the classes × patterns probabilities and
    ``pattern_log_likelihood`` each pattern's log-likelihood with the classes summed out.
    """

    def __init__(self, parts: Sequence[Factor], n_classes: int, rows: Rows) -> None:
        patterns, self.pattern_of_row = rows.patterns()
        self.parts: Sequence[Any] = parts
        self.patterns, self.n_classes = patterns, n_classes
        self.parameters = [name for part in parts for name in part.parameters]
        # Sweeps and starts need every term to be a `Block`. Classifying and EM do not.
        first: Any = parts[0].bind(patterns)
        self.assignment = (
            first if isinstance(first, Assignment) else Assignment(patterns, n_classes)
        )
        self.seen = self.assignment.occasions or patterns
        """The rows as the items see them: the occasions, or else the patterns."""
        self.blocks: list[Any] = [first, *(part.bind(self.seen) for part in parts[1:])]
        for block in self.blocks if isinstance(parts[0], Membership) else ():
            if isinstance(block, TruncatingBlock) and block.log_entering is not None:
                self.assignment = Truncation(patterns, n_classes, first, block)
        self.assignment.meet(self.blocks[1:])
        self.counts, known = self.assignment.counts, patterns.known
        possible = (known < 0) | (known == np.arange(n_classes)[:, None])
        self.offset = np.where(possible, 0.0, -np.inf)
        self.weights = np.empty_like(self.offset)
        self.pattern_log_likelihood = np.empty(len(patterns))
        self.has_row_terms = False
        """Whether someone adds terms of their own to the ``offset``, which fast paths must read."""
        self._n_classified = 0

    def __getstate__(self) -> dict[str, Any]:
        # These hold addresses in this process.
        transient = {"objective", "summed_objective", "fast_path", "em_step"}
        transient |= {"_classifying", "_maximising", "_sweeps"}
        return {name: value for name, value in vars(self).items() if name not in transient}

    @property
    def can_move(self) -> bool:
        """Whether the engine can start and sweep every term."""
        return all(isinstance(term, Block) for term in self.blocks)

    @cached_property
    def summed(self) -> list[Any]:
        """The blocks that NUTS moves, with the classes summed out.

        These are the blocks with no move of their own. Others that have a gradient mix sooner along
        with them, and join while the mass matrix can be dense. Survey weights leave no other move,
        because a power of a sum over classes is not a mixture.
        """
        if self.patterns.weight is not None:
            return self._whole_blocks
        moveless = [block for block in self._whole_blocks if not block.has_moves]
        if not moveless or sum(part.n_parameters for part in self.parts) > MOST_DENSE:
            return moveless
        return [block for block in self.blocks if isinstance(block, Differentiable)]

    @cached_property
    def swept(self) -> list[Any]:
        """The blocks that make their own moves, given the classes."""
        return [block for block in self._whole_blocks if block not in self.summed]

    @cached_property
    def is_recordable(self) -> bool:
        """Whether whole sweeps can be recorded in a call list."""
        return self._weighs_by_calls and all(isinstance(b, Recordable) for b in self.swept)

    @property
    def _weighs_by_calls(self) -> bool:
        return self.assignment.is_recordable and all(
            isinstance(block, Recordable | Differentiable) for block in self.blocks
        )

    @cached_property
    def needs_gradient(self) -> bool:
        """Whether EM will not do, so that the state optimises its `objective` by gradients."""
        blocks = self._whole_blocks
        is_exact = all(block.has_moves and block.has_exact_m_step for block in blocks)
        return not is_exact and all(isinstance(block, Differentiable) for block in blocks)

    @property
    def is_degenerate(self) -> bool:
        """Whether EM has run to where the likelihood has no maximum."""
        return any(block.is_degenerate() for block in self._whole_blocks)

    @property
    def _whole_blocks(self) -> list[Block]:
        return [term for term in self.blocks if isinstance(term, Block)]

    @cached_property
    def objective(self) -> Objective:
        """The log posterior as a function of all parameters, with the classes summed out."""
        return Objective(self.blocks, self._differentiate)

    @cached_property
    def summed_objective(self) -> Objective:
        """The log posterior of the `summed` blocks, given the others."""
        return self.objective_of(self.summed)

    def objective_of(self, blocks: Sequence[Any], terms: Terms | None = None) -> Objective:
        """Return the log posterior of some ``blocks`` given the others, with any ``terms``."""
        if len(blocks) == len(self.blocks):
            return Objective(blocks, self._differentiate, terms=terms) if terms else self.objective
        # A membership's term may not be a matrix, so it is never held.
        moving = [b for b in self.blocks if b in blocks or b is self.blocks[0]]
        held = np.empty_like(self._log_weights)

        def hold_others() -> None:
            self.fill_log_weights([block for block in self.blocks if block not in moving])
            entries.copy(self._log_weights, held)

        def differentiate(accumulator: GradientAccumulator) -> None:
            entries.copy(held, self._log_weights)
            for block in moving:
                block.add_log_weights(self._log_weights)
            self._add_gradients(blocks, accumulator)

        return Objective(blocks, differentiate, hold_others, terms)

    def _differentiate(self, accumulator: GradientAccumulator) -> None:
        if isinstance(self.fast_path, DifferentiableFastPath):
            return self.fast_path.differentiate(accumulator)
        self.fill_log_weights()
        self._add_gradients(self.blocks, accumulator)

    def _add_gradients(self, blocks: Sequence[Any], accumulator: GradientAccumulator) -> None:
        """Add the gradient, which by Fisher's identity is the blocks' under the expected counts."""
        self.assignment.expect(self.weights, self.expected_counts, accumulator.log_density)
        of_membership = self.assignment.membership_counts(self.expected_counts)
        for block in blocks:
            counts = of_membership if block is self.blocks[0] else self.expected_counts
            block.differentiate(counts, accumulator)

    @cached_property
    def fast_path(self) -> FastPath | None:
        """The quickest fast path that a family offers, if the rows' classes are independent."""
        if not (self.assignment.is_plain and self.assignment.is_recordable and self.can_move):
            return None
        offers = (b.fast_path(self) for b in self.blocks[1:] if isinstance(b, Differentiable))
        return min(filter(None, offers), key=lambda path: path.sweep_work, default=None)

    @cached_property
    def fused(self) -> Callable[["State"], Callable[[Floats], float]] | None:
        """The blocks' fast path for EM, if they have one."""
        return self.blocks[-1].fused(self) if self.assignment.is_plain else None

    @property
    def work(self) -> float:
        """Roughly the nanoseconds of a pass over the rows, counted so that all machines agree."""
        return self.sweep_work if self.swept else self.gradient_work

    @property
    def sweep_work(self) -> float:
        """Roughly the nanoseconds that a `gibbs_sweep` takes."""
        return self.fast_path.sweep_work if self.fast_path else self.work_of(self.blocks)

    @property
    def gradient_work(self) -> float:
        """Roughly the nanoseconds that the gradient in the `summed` blocks takes."""
        if isinstance(self.fast_path, DifferentiableFastPath):
            return self.fast_path.gradient_work
        return self.work_of(self.summed)

    def work_of(self, blocks: Sequence[Block]) -> float:
        """Return roughly the nanoseconds of a pass over the rows with these blocks."""
        n_repeated = len(self.counts) - self.assignment.weighted_counts.n_single
        drawing = self.n_classes * (1.5 * len(self.counts) + 25 * n_repeated)
        drawing *= self.seen is self.patterns  # Otherwise the membership counts this work.
        dispatch = 0 if all(isinstance(b, Recordable) for b in blocks) else 3000 * len(blocks)
        return drawing + dispatch + sum(block.work for block in blocks)

    def everyone(self) -> WeightedCounts:
        """Return the weighted counts with all people in one class."""
        weighted_counts = new_weighted_counts(
            len(self.counts), self.assignment.weighted_counts.n_single, 1
        )
        return weighted_counts._replace(people=self.counts)

    def reset(self) -> None:
        """Return to neutral parameters, and forget all adaptation."""
        for block in self.blocks:
            block.reset()

    def maximise(self, people: Floats) -> None:
        """Run EM's M step, given the classes × patterns weighted counts."""
        self.assignment.share(people, self.expected_counts, self.fill_log_weights)
        if self._n_classified > _RECORDED_AFTER and self._maximising:
            call(play, self._maximising.words)
        else:
            self._maximise_blocks()

    def _maximise_blocks(self) -> None:
        for block in self.blocks:
            block.maximise(self.expected_counts)

    @cached_property
    def _maximising(self) -> CallList | None:
        only_calls = self.assignment.is_recordable and all(
            isinstance(block, Recordable) and block.maximises_by_calls for block in self.blocks
        )
        return CallList(self._maximise_blocks) if only_calls else None

    @cached_property
    def em_step(self) -> CallList | None:
        """The call list, if possible, of `maximise` under ``weights`` and then `classify`."""
        if not self.assignment.is_plain or not self._maximising:
            return None

        def step() -> None:
            log_likelihood, expected_counts = (
                self.pattern_log_likelihood,
                self.expected_counts.people,
            )
            call(
                fill_expected_counts,
                self.weights,
                self.counts,
                log_likelihood,
                expected_counts,
                np.zeros(1),
            )
            self._maximise_blocks()
            self.fill_probabilities()

        return CallList(step)

    @cached_property
    def expected_counts(self) -> WeightedCounts:
        """The buffer for the expected weighted counts of every pattern in every class."""
        return new_weighted_counts(len(self.seen), 0, self.n_classes)

    def read(self, point: Point) -> None:
        """Take the parameters from a PyMC point."""
        for block in self.blocks:
            block.read(point)

    def write(self, point: Point) -> None:
        """Put the parameters into a PyMC point."""
        for block in self.blocks:
            block.write(point)

    def load(self, values: Mapping[str, Array]) -> None:
        """Take the ``parameters`` from one posterior draw."""
        for part, block in zip(self.parts, self.blocks, strict=True):
            block.load(*[values[name] for name in part.parameters])

    def values(self) -> dict[str, Array]:
        """Return the ``parameters`` by name, as `load` takes them."""
        arrays = [value for block in self.blocks for value in block.values()]
        return dict(zip(self.parameters, arrays, strict=True))

    def by_class(self) -> Floats:
        """Return a copy of the parameters that belong to classes, as classes × parameters."""
        views = [view for block in self.blocks for view in block.by_class]
        return np.concatenate([view.reshape(self.n_classes, -1) for view in views], axis=1)

    def features(self) -> Floats:
        """Return classes × values by which to tell one solution from another."""
        views = [view for block in self.blocks for view in block.features()]
        values = np.concatenate([view.reshape(self.n_classes, -1) for view in views], axis=1)
        return np.sort(values, axis=0) if any(b.has_loose_labels for b in self.blocks) else values

    def twin(self) -> "State":
        """Return a new state on the same patterns, with separate values."""
        twin = type(self)(self.parts, self.n_classes, self.patterns)
        twin.pattern_of_row = twin.pattern_of_row[self.pattern_of_row]
        return twin

    def twin_at(self, point: Point) -> "State":
        """Return a `twin` at this point, whose blocks have adapted to its neighbourhood."""
        (twin := self.twin()).read(point)
        twin.classify()
        twin.maximise(twin.weights * twin.counts)
        twin.read(point)
        return twin

    def permute(self, order: Ints) -> None:
        """Give class ``k`` the parameters that class ``order[k]`` had."""
        for block in self.blocks:
            block.permute(order)

    def classify(self) -> float:
        """Compute the class probabilities, and return the log-likelihood of all rows."""
        self._n_classified += 1
        if self._n_classified > _RECORDED_AFTER and self._classifying:
            call(play, self._classifying.words)
        else:
            self.fill_probabilities()
        return self.assignment.total(self.pattern_log_likelihood)

    def fill_probabilities(self) -> None:
        """Compute the class probabilities as `classify` does, without totalling the likelihood."""
        self.fill_log_weights()
        self.assignment.classify(self.weights, self.pattern_log_likelihood)

    @cached_property
    def _classifying(self) -> CallList | None:
        return CallList(self.fill_probabilities) if self._weighs_by_calls else None

    def replay(self, draws: Mapping[str, Array]) -> Iterator[float]:
        """Go through draws × ... parameters, classifying at each, and yield its log-likelihood."""
        for values in zip(*(draws[name] for name in self.parameters), strict=True):
            self.load(dict(zip(self.parameters, values, strict=True)))
            yield self.classify()

    def log_posterior(self) -> float:
        """Return the log density with the classes summed out, to compare orders of the classes."""
        return self.classify() + sum(block.log_prior() for block in self.blocks)

    def draw_allocations(self, stream: Stream, out: Ints) -> None:
        """Draw each row's class from the probabilities that `classify` left."""
        self.assignment.draw_allocations(stream, self.weights, self.pattern_of_row, out)

    def allocate(self, stream: Stream, out: Ints) -> None:
        """Draw each row's class at the present values, by calls if the blocks allow."""
        if isinstance(self.fast_path, DifferentiableFastPath):
            return self.fast_path.allocate(stream, out)
        self.fill_probabilities()
        self.draw_allocations(stream, out)

    def sweep(self, stream: Stream, n_sweeps: int, task: int) -> None:
        """Run `gibbs_sweep` so many times."""
        self._sweeps.run(stream, n_sweeps, task)

    @cached_property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self.gibbs_sweep, self.is_recordable)

    def gibbs_sweep(self, stream: Stream, overrelax: bool, task: int) -> None:
        """Draw the classes, and then move each `swept` block; over-relax both if asked to."""
        if self.fast_path:
            return self.fast_path.sweep(stream, overrelax, task)
        self.fill_log_weights()
        weighted_counts = self.assignment.draw_weighted_counts(stream, self.weights, overrelax)
        for block in self.swept:
            (block.overrelax if overrelax else block.update)(weighted_counts, stream, task)

    def swap_labels(self, stream: Stream, pair: Sequence[int]) -> None:
        """Propose to exchange two classes' parameters, and accept by Metropolis' rule.

        Gibbs sweeps keep whichever labels they start with. That is wrong when the labels mean
        something, as with known classes, and the data leave more than one labelling likely.
        """
        order = exchange(self.n_classes, pair)
        before = self.log_posterior()
        self.permute(order)
        if not np.log(uniform(stream)) < self.log_posterior() - before:
            self.permute(order)

    def fill_log_weights(self, blocks: Sequence[Any] | None = None) -> None:
        """Set the log weights to the ``offset`` plus the terms of these blocks, or of all."""
        if self.seen is self.patterns:
            entries.copy(self.offset, self.weights)
        else:
            entries.clear(self._log_weights)
        for block in self.blocks if blocks is None else blocks:
            block.add_log_weights(self._log_weights)

    @property
    def _log_weights(self) -> Floats:
        return self.weights if self.seen is self.patterns else self.assignment.log_weights

    # A part with states of its own may keep a model's variables in another form than its blocks'.

    auxiliary: tuple[str, ...] = ()
    """The model's variables on whose values the data's probability does not depend."""

    finds_starts = False
    """Whether the state implements `settle`."""

    @property
    def allows_bridge(self) -> bool:
        """Whether the parameters keep their meaning between draws, as bridge sampling needs."""
        return all(block.allows_bridge for block in self.blocks)

    def from_model(self, point: Point) -> Point:
        """Return a point of the PyMC model in the form that `read` takes."""
        return point

    def to_model(self, point: Point, rng: np.random.Generator) -> None:
        """Undo `from_model` in place, drawing whatever it discards."""
        for block in self.blocks:
            block.fill_unused(point, rng)

    def to_fixed_form(self, point: Point, rng: np.random.Generator) -> None:
        """Convert a point as `to_model` does, but always with the same `auxiliary` values."""

    def mode_score(self, log_likelihood: float) -> float:
        """Return a score by which to rank modes, after `classify`. It may spoil the values."""
        return log_likelihood

    def relevant(self, point: Point) -> Bools:
        """Return a mask of the items that tell the classes apart at this point."""
        return np.ones(self.patterns.values.shape[1], bool)

    def is_blank(self, point: Point) -> bool:
        """Whether this is PyMC's default point, and sweeps from there could miss the main mode."""
        return any(block.is_blank(point) for block in self.blocks)

    def settle(self, rng: np.random.Generator) -> float | None:
        """Find a start and return its score, or return None if short runs of EM will do."""
        return None


StateMaker = Callable[[Sequence[Factor], int, Rows], State]
