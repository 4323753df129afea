"""The Gibbs step of a `CategoricalChain`, with its chains run ahead of PyMC in threads.

Its kernel makes a batch of draws with no Python in between. Threads then cost less than PyMC's
processes, which pass every draw through a pipe, and they start at once on any system.
"""

import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from bayeslca.arrays import Floats, Ints
from bayeslca.chains.categorical import CategoricalChain
from bayeslca.data.rows import Rows
from bayeslca.families.base import ALLOCATION, Point
from bayeslca.families.lanes import Scorer, Sweeper
from bayeslca.fit import SWEEPS
from bayeslca.kernels.random import new_stream
from bayeslca.steps.base import Step
from bayeslca.steps.pace import Pace

_BATCH_WORK = 1e8  # nanoseconds; the progress bar and Ctrl-C wait for a batch
_BATCH_VALUES = 2_000_000


class Batch(NamedTuple):
    """Successive draws of one chain."""

    draws: Floats
    allocations: Ints | None
    sweeps: int


class GibbsAhead(Step):
    """Hands PyMC each chain's draws in turn. Sample with one core, inside `running`."""

    name = "latent_class_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {SWEEPS: (np.int32, [])}

    def __init__(
        self, model: pm.Model, chain: CategoricalChain, rows: Rows, sweeps: int | None
    ) -> None:
        self._chain, self._sweeps = chain, sweeps
        self._types = {value.name: value.dtype for value in model.value_vars}
        self._scorer = Scorer(chain.state.parts, rows) if ALLOCATION in self._types else None
        self._stop = threading.Event()
        self._waiting: list[Iterator[Batch]] = []
        self._n_steps = self._n_left = 0
        super().__init__(model.value_vars, None)

    @contextmanager
    def running(
        self, rngs: Sequence[np.random.Generator], tune: int, draws: int, cores: int
    ) -> Iterator[None]:
        """Start one chain for each generator. Spare cores share out the rows."""
        self._n_steps, interval = tune + draws, sys.getswitchinterval()
        n_threads = max(cores // len(rngs), 1)
        with ThreadPoolExecutor(cores) as pool:
            try:
                # Or a chain would wait 5 ms for the interpreter whenever it needs it.
                sys.setswitchinterval(min(interval, 2e-4))
                for rng in rngs:
                    self._chain.start(rng)
                    batches = self._batches(self._chain.log_p, rng, tune, n_threads)
                    self._waiting.append(batches if cores == 1 else _ahead(batches, pool))
                yield
            finally:
                self._stop.set()
                sys.setswitchinterval(interval)

    def _batches(
        self, start: Floats, rng: np.random.Generator, tune: int, n_threads: int
    ) -> Iterator[Batch]:
        chain, sweeper = self._chain, Sweeper(self._chain.population)
        pace, done = Pace(chain.work, chain.most_work, self._sweeps, batched=True), 0
        stream, allocating = new_stream(rng), new_stream(rng)
        sweeper.log_p[:] = start
        while done < self._n_steps and not self._stop.is_set():
            sweeps = pace.sweeps
            affordable = min(_BATCH_WORK / (sweeps * chain.work), _BATCH_VALUES / len(start))
            wanted = min(tune - done, pace.steady_for) if done < tune else self._n_steps - done
            draws = sweeper.run(stream, min(wanted, max(int(affordable), 8)), sweeps, n_threads)
            if done < tune:
                items, prevalence = chain.split(draws)
                for by_class in np.dstack([prevalence, items]):
                    pace.observe(by_class)
            done += len(draws)
            allocations = self._scorer.allocations(draws, allocating) if self._scorer else None
            yield Batch(draws, allocations, sweeps)

    def reset_tuning(self) -> None:
        super().reset_tuning()
        if self._n_left:  # After Ctrl-C, PyMC goes on to the next chain.
            self._stop.set()
        self._points: Iterator[tuple[Point, int]] | None = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if self._points is None:
            self._points, self._n_left = self._as_points(self._waiting.pop(0)), self._n_steps
        try:
            new, sweeps = next(self._points)
        except StopIteration:
            raise KeyboardInterrupt from None
        self._n_left -= 1
        return new, [{SWEEPS: sweeps}]

    def _as_points(self, batches: Iterator[Batch]) -> Iterator[tuple[Point, int]]:
        for batch in batches:
            values = self._chain.points(batch.draws) | {ALLOCATION: batch.allocations}
            columns = [
                np.ascontiguousarray(values[name], dtype) for name, dtype in self._types.items()
            ]
            for row in zip(*columns, strict=True):
                yield dict(zip(self._types, row, strict=True)), batch.sweeps


def _ahead(batches: Iterator[Batch], pool: ThreadPoolExecutor) -> Iterator[Batch]:
    """The same batches, made in the pool from now on."""
    made: SimpleQueue[Batch | None] = SimpleQueue()

    def make() -> None:
        try:
            for batch in batches:
                made.put(batch)
        finally:
            made.put(None)

    def take() -> Iterator[Batch]:
        yield from iter(made.get, None)
        future.result()

    future = pool.submit(make)
    return take()
