"""The interface by which the engine keeps a class the same from wave to wave.

If items have a profile for each wave, little or nothing in the posterior says which class at one
wave is which at the next. Such a model's solutions are only those whose classes are *matched*.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import singledispatch
from typing import Any

import numpy as np

from bayeslca.arrays import Floats, Ints, Point
from bayeslca.core.state import State
from bayeslca.data.rows import Rows

_UNMATCHED = 1e9  # log density, which ranks a mode that is not matched below all that are


class Matcher(ABC):
    """A block that matches the classes across waves. Its methods spoil a state's log weights."""

    has_loose_labels: bool
    """Whether any labelling of a wave's classes has the same likelihood, so that `match` is exact.

    Chains then run freely, and their draws are matched afterwards. Otherwise a chain that is
    matched undoes each draw that is not, and so samples the posterior given the matching.
    """

    @abstractmethod
    def is_matched(self, state: State) -> bool:
        """Return whether no wave's classes would be more like the others' in another order."""

    @abstractmethod
    def match(self, state: State) -> bool:
        """Reorder the waves' classes to match, and return whether that has changed the density."""

    @abstractmethod
    def matched_start(self, state: State, people: Floats, rng: np.random.Generator) -> Floats:
        """Return classes × patterns weights that start all waves alike, from some seed counts."""


def _matchers(blocks: Iterable[Any]) -> Iterator[Matcher]:
    for block in blocks:
        yield from (
            [block] if isinstance(block, Matcher) else _matchers(getattr(block, "blocks", ()))
        )


def matcher_of(state: State) -> Matcher | None:
    """Return the state's `Matcher`, at any depth, if it has one."""
    return next(_matchers(state.blocks), None) if state.n_classes > 1 else None


def match(state: State) -> bool:
    """Match a state's classes across any waves, and return whether that has changed the density."""
    matcher = matcher_of(state)
    return matcher is not None and matcher.match(state)


def confiner_of(state: State) -> Matcher | None:
    """Return the state's `Matcher` if a chain must be kept matched, since it cannot be later."""
    matcher = matcher_of(state)
    return None if matcher is None or matcher.has_loose_labels else matcher


def handicap(state: State) -> float:
    """Return what to subtract from a mode's log density, so that matched modes rank first."""
    matcher = confiner_of(state)
    return _UNMATCHED if matcher and not matcher.is_matched(state) else 0.0


@singledispatch
def reordered_moves(membership: Any, values: Point, orders: Ints) -> Point:
    """Return a membership's parameters, with class ``k`` at wave ``w`` as ``orders[w, k]`` was.

    The first wave keeps its order. A membership whose labels can be loose registers this.
    """
    raise NotImplementedError


@singledispatch
def averages_of_moves(membership: Any, rows: Rows, values: Point) -> Any:
    """Return a function from ``values`` like these to the variables that a membership derives."""
    raise NotImplementedError
