"""Where maximum likelihood starts: the weights of the rows in its first M step."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.chains.starts import few_people, with_known_rows
from bayeslca.cluster._kmeans import leading_components, run_kmeans
from bayeslca.data.prepare import Prepared
from bayeslca.families.state import State

Start = Callable[[State], Floats]

_BLEND = 3.0  # People spread over the whole table, who keep every answer possible in every class.
_MANY_ITEMS = 30
_MOST_REDUCED_CELLS = 20_000_000


def draw_starts(table: Prepared, n_starts: int, rng: np.random.Generator) -> list[Start]:
    """Random starts, of which a wide table takes every other one from its principal components.

    With many items, each row's own answers hold it in whichever class it starts.
    """
    n_classes, starts = len(table.classes), list[Start]([partial(_from_people, rng)] * n_starts)
    if n_classes == 1:  # Every start would end in the same place.
        return starts[:1]
    if len(table.items) >= _MANY_ITEMS and table.rows.values.size <= _MOST_REDUCED_CELLS:
        numbers = table.rows.patterns()[0].as_numbers(table.items)
        numbers = np.nan_to_num(numbers - np.nanmean(numbers, axis=0))
        numeric = [not item.levels for item in table.items for _ in item.levels or [None]]
        numbers /= np.where(numeric & (numbers.std(axis=0) > 0), numbers.std(axis=0), 1)
        components = leading_components(numbers, 2 * n_classes, rng)
        starts[::2] = [partial(_from_components, components, rng)] * len(starts[::2])
    return starts


def _from_people(rng: np.random.Generator, state: State) -> Floats:
    return _as_weights(state, few_people(state, rng))


def _from_components(components: Floats, rng: np.random.Generator, state: State) -> Floats:
    points = components[:, : rng.integers(state.n_classes - 1, 2 * state.n_classes)]
    labels = run_kmeans(points, state.counts, state.n_classes, 1, rng)
    return _as_weights(state, (labels == np.arange(state.n_classes)[:, None]) * state.counts)


def _as_weights(state: State, people: Floats) -> Floats:
    n_people = state.counts.sum()
    people = with_known_rows(state, people) + _BLEND * state.counts / n_people
    # At their full size, or a penalty would flatten the classes before they have formed.
    people *= n_people / state.n_classes / people.sum(axis=1, keepdims=True)
    return np.asarray(people / np.maximum(state.counts, 1))
