"""Chains that make many draws with no Python in between, run ahead of PyMC in threads.

Threads then cost less than PyMC's processes, which pass every draw through a pipe, and they start
at once on any system.
"""

import sys
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import NamedTuple, Protocol

import numpy as np

from bayeslca.arrays import Floats, Ints, Point
from bayeslca.engine.chain import FiniteChain
from bayeslca.executors import one_blas_thread
from bayeslca.numerics.random import Stream, new_stream
from bayeslca.numerics.regression import SAMPLE, TUNE

_BATCH_WORK = 1e8  # nanoseconds; the progress bar and Ctrl-C wait for a batch
_BATCH_VALUES = 2_000_000


class Runner(Protocol):
    """One chain's own values. A *draw* is a flat vector, in whatever form its chain likes."""

    @property
    def draw(self) -> Floats:
        """Of the right length."""

    def run(
        self, stream: Stream, n_draws: int, n_sweeps: int, n_threads: int = 1, task: int = SAMPLE
    ) -> Floats:
        """Make draws from the present one onwards, the same on any number of threads."""


class BatchedChain(FiniteChain):
    """The state finds the start, and reads and writes points. A `Runner` does the rest."""

    confines = False
    """Whether its runners keep to the region of its guide."""

    @abstractmethod
    def runner(self) -> Runner:
        """A new runner at the state's values."""

    @abstractmethod
    def by_class(self, draws: Floats) -> Floats:
        """As `watched`, with a first axis over the draws."""

    @abstractmethod
    def points(self, draws: Floats) -> Point:
        """As `write` without the allocations, with a first axis over the draws."""

    @abstractmethod
    def allocator(self) -> Callable[[Floats, Stream], Ints]:
        """A function from draws to draws × rows classes, for one thread."""

    def divergences(self, draws: Floats) -> Floats:
        """Each draw's `n_divergent`."""
        return np.zeros(len(draws))


class Batch(NamedTuple):
    """Successive draws of one chain."""

    draws: Floats
    allocations: Ints | None
    sweeps: int


class Ahead:
    """Makes each chain's batches, which wait in `waiting` in the chains' order."""

    def __init__(self, chain: BatchedChain, sweeps: int | None, allocating: bool) -> None:
        self._chain, self._sweeps, self._allocating = chain, sweeps, allocating
        self.stop, self.n_steps = threading.Event(), 0
        self.waiting: list[Iterator[Batch]] = []

    @contextmanager
    def running(
        self, rngs: Sequence[np.random.Generator], tune: int, draws: int, cores: int
    ) -> Iterator[None]:
        """Start one chain for each generator. Spare cores share out the rows."""
        self.n_steps, interval = tune + draws, sys.getswitchinterval()
        n_threads = max(cores // len(rngs), 1)
        with one_blas_thread(), ThreadPoolExecutor(cores) as pool:
            try:
                # Or a chain would wait 5 ms for the interpreter whenever it needs it.
                sys.setswitchinterval(min(interval, 2e-4))
                for rng in rngs:
                    self._chain.reset()  # Or a start would depend on the chains before it.
                    self._chain.start(rng)
                    batches = self._batches(self._chain.runner(), rng, tune, n_threads)
                    self.waiting.append(batches if cores == 1 else _ahead(batches, pool))
                yield
            finally:
                self.stop.set()
                sys.setswitchinterval(interval)

    def _batches(
        self, runner: Runner, rng: np.random.Generator, tune: int, n_threads: int
    ) -> Iterator[Batch]:
        chain, length = self._chain, len(runner.draw)
        pace, done = chain.pace(self._sweeps, batched=True), 0
        allocator = chain.allocator() if self._allocating else None
        stream, allocating = new_stream(rng), new_stream(rng)
        while done < self.n_steps and not self.stop.is_set():
            sweeps = pace.sweeps
            affordable = min(_BATCH_WORK / (sweeps * chain.work), _BATCH_VALUES / length)
            wanted = min(tune - done, pace.steady_for) if done < tune else self.n_steps - done
            n_draws = min(wanted, max(int(affordable), 8 if affordable > 1 else 1))
            draws = runner.run(stream, n_draws, sweeps, n_threads, TUNE if done < tune else SAMPLE)
            for by_class in chain.by_class(draws) if done < tune else ():
                pace.observe(by_class)
            done += len(draws)
            allocations = allocator(draws, allocating) if allocator else None
            yield Batch(draws, allocations, sweeps)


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
