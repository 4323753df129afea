"""Many draws of a `Sweep` in one compiled call. A *draw* is a flat vector of a state's values."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayeslca.arrays import Floats, Ints, Point, label_dtype
from bayeslca.core.matching import Matcher, confiner_of
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.call_list import CallList, call
from bayeslca.core.numerics.draws import map_draws, run_draws
from bayeslca.core.numerics.random import Stream
from bayeslca.core.numerics.regression import TUNE
from bayeslca.core.parts.blocks import Recordable
from bayeslca.core.regions import Region
from bayeslca.core.state import State
from bayeslca.inference.sweep import Sweep

_UNCHECKED = 10  # draws between checks of the region; those after one that leaves it are wasted


class Layout:
    """A ``draw`` that mirrors a state's values, and what can be read from such draws.

    It holds the swept blocks' arrays, the position of the others, any hidden variables, and last
    the number of divergent trajectories.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._objective = state.summed_objective if state.summed else None
        held = [array for block in state.swept for array in block.held]
        position = self._objective.position if self._objective else np.empty(0)
        self._arrays = [*held, position, *state.assignment.hidden.values()]
        self._ends, self._n_held = np.cumsum([array.size for array in self._arrays]), len(held)
        self.draw = np.zeros(self._ends[-1] + 1)
        pieces = zip(self._arrays, self._split(self.draw), strict=True)
        self._pairs = [(array, piece) for array, piece in pieces if array.size]

    def _split(self, draws: Floats) -> list[Floats]:
        pieces = zip(self._arrays, np.split(draws, self._ends, axis=-1), strict=False)
        return [piece.reshape(*draws.shape[:-1], *array.shape) for array, piece in pieces]

    def take(self) -> None:
        """Copy the state's values into the draw, by calls that can be recorded."""
        for array, piece in self._pairs:
            entries.copy(array, piece)

    def give(self) -> None:
        """Copy the draw into the state, by calls that can be recorded."""
        for array, piece in self._pairs:
            entries.copy(piece, array)
        if self._objective:
            self._objective.give()

    def go_to(self, draw: Floats) -> None:
        """Set the state to this draw."""
        self._overwrite(draw)
        if self._objective:
            self._objective.give()

    def _overwrite(self, draw: Floats) -> None:
        self.draw[:] = draw
        for array, piece in self._pairs:
            array[...] = piece

    def points(self, draws: Floats) -> Point:
        """Return what the state would write at each draw. This may overwrite its values."""
        arrays, point = iter(self._split(draws)), Point()
        for block in self._state.swept:
            written = block.written(*(next(arrays) for _ in block.held))
            point |= self._one_by_one(block, draws) if written is None else written
        positions = next(arrays)
        point |= self._objective.point(positions) if self._objective else {}
        return point | dict(zip(self._state.assignment.hidden, arrays, strict=True))

    def _one_by_one(self, block: Recordable, draws: Floats) -> Point:
        points = []
        for draw in draws:
            self._overwrite(draw)
            block.write(point := Point())
            points.append(point)
        return {name: np.array([point[name] for point in points]) for name in points[0]}

    def watched(self, draws: Floats, places: Ints) -> Floats:
        """Return draws × 1 × values whose autocorrelation sets the thinning, given `by_class`."""
        by_class = np.sort(draws[:, places], axis=1).reshape(len(draws), -1)
        return np.hstack([by_class, self._split(draws)[self._n_held]])[:, None]

    def by_class(self) -> Ints:
        """Return the places in a draw of the swept blocks' classes × parameters.

        This overwrites the state's values.
        """
        self._overwrite(np.arange(len(self.draw)))
        n_classes = self._state.n_classes
        views = [view.reshape(n_classes, -1) for b in self._state.swept for view in b.by_class]
        return np.hstack([np.empty((n_classes, 0)), *views]).astype(np.intp)


class Runner:
    """One chain's sweep on a state of its own, which is made when first needed."""

    def __init__(self, make: Callable[[], State], region: Region | None) -> None:
        self._make, self._region = make, region

    @cached_property
    def sweep(self) -> Sweep:
        """The sweep, which keeps what tuning has learnt."""
        return Sweep(self._make())

    @cached_property
    def layout(self) -> Layout:
        """The layout of the draws, on the sweep's state."""
        return Layout(self.sweep.state)

    @cached_property
    def _recording(self) -> CallList:
        def record() -> None:
            self.layout.take()
            if self.sweep.has_nuts:
                entries.clear(count := self.layout.draw[-1:])
                entries.pour(self.sweep.nuts.divergences, count)

        return CallList(record)

    def run(self, stream: Stream, n_draws: int, n_sweeps: int, task: int) -> Floats:
        """Return the next draws, each made by ``n_sweeps`` sweeps."""
        sweep, layout, done = self.sweep, self.layout, 0
        out, confiner = np.empty((n_draws, len(layout.draw))), confiner_of(sweep.state)
        while done < n_draws:
            # A chain that the user has started unmatched runs freely until it is matched.
            matcher = confiner if confiner and confiner.is_matched(sweep.state) else None
            batch = out[done:][: _UNCHECKED if self._region or matcher else None]
            if sweep.has_nuts and task == TUNE:
                batch = batch[: -(-sweep.nuts.steady_for // n_sweeps)]
            sweep.begin(task)
            layout.take()
            start, recording = layout.draw.copy(), self._recording.words
            with sweep.sweeps.recorded(stream, task) as (first, later):
                call(run_draws, first, later, n_sweeps, recording, layout.draw, batch)
            sweep.end(task)
            done += self._confine(batch, start, matcher) if self._region or matcher else len(batch)
        return out

    def _confine(self, draws: Floats, start: Floats, matcher: Matcher | None) -> int:
        """Undo the first draw that leaves the region or is not matched across the waves.

        Return how many draws to keep, including that one.
        """
        state, features, first = self.sweep.state, [], len(draws)
        for t, draw in enumerate(draws):
            self.layout.go_to(draw)
            features.append(state.features())
            if matcher and not matcher.is_matched(state):
                first = t
                break
        if region := self._region:
            cells = region.atlas.locate(np.array(features))[0]
            first = int(np.flatnonzero(~np.isin(cells, list(region.cells))).min(initial=first))
        if first == len(draws):
            return first
        draws[first, :-1] = (draws[first - 1] if first else start)[:-1]
        self.layout.go_to(draws[first])
        state.write(point := Point())
        state.read(point)  # A block may keep more than a draw holds.
        return first + 1


def allocator(like: State) -> Callable[[Floats, Stream], Ints]:
    """Return a function from draws to draws × rows allocations, for use by one thread."""
    layout, recorded_stream = Layout(state := like.twin()), np.zeros(1, np.uint64)
    labels = np.empty(len(like.pattern_of_row), label_dtype(like.n_classes))

    def steps() -> None:
        layout.give()
        state.allocate(recorded_stream, labels)

    call_list = CallList(steps)

    def allocate(draws: Floats, stream: Stream) -> Ints:
        recorded_stream[:], out = stream, np.empty((len(draws), len(labels)), labels.dtype)
        call(map_draws, call_list.words, layout.draw, labels, draws, out)
        stream[:] = recorded_stream
        return out

    return allocate
