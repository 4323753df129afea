"""Solutions side by side, in the form that a fit keeps."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayeslca.arrays import Floats
from bayeslca.engine.state import State
from bayeslca.results.solutions import Listed
from bayeslca.search.base import Solution
from bayeslca.search.mass import shares

_MOST_SIZES = 12


def listed(solutions: Sequence[Solution], state: State) -> list[Listed]:
    """Each solution's probability, and how it differs from the first."""
    masses, chances = [own.mass for own in solutions if own.mass and own.mass.is_known], None
    if len(solutions) == 1:
        chances = [[1.0, 0.0]]
    elif len(masses) == len(solutions):
        chances = np.transpose(shares(masses)).tolist()
    rows, first = [], solutions[0].mode.people
    for n, own in enumerate(solutions):
        people, (share, error) = own.mode.people, chances[n] if chances else (None, None)
        sizes = np.sort(_sizes(people))[::-1]
        text = ", ".join(
            [f"{s:.2f}" for s in sizes[:_MOST_SIZES]] + ["…"] * (len(sizes) > _MOST_SIZES)
        )
        moved, words = _compared(first, people, state.counts) if n else (0.0, "")
        rows.append(Listed(share, error, own.mode.log_likelihood, text, moved, words))
    return rows


def _sizes(people: Floats) -> Floats:
    return np.asarray(people.sum(axis=1, dtype=float) / people.sum(dtype=float))


def _compared(first: Floats, other: Floats, counts: Floats) -> tuple[float, str]:
    """The share of people in another class, and in words; from classes × patterns people."""
    same = np.array([np.minimum(own, other).sum(axis=1, dtype=float) for own in first])
    moved = 1 - same[linear_sum_assignment(same, maximize=True)].sum() / counts.sum()
    words = "; ".join(_changes(same, _sizes(first)))
    return float(moved), f"It {words or 'draws the borders between the classes elsewhere'}."


def _changes(same: Floats, sizes: Floats) -> Iterator[str]:
    """Classes are named by their sizes, which no relabelling or renaming changes."""
    source, destination, names = (
        same.argmax(axis=0),
        same.argmax(axis=1),
        [f"{s:.0%}" for s in sizes],
    )
    for k in np.argsort(-sizes, kind="stable"):
        if (n_pieces := int((source == k).sum())) > 1:
            yield f"splits the class of {names[k]} in {n_pieces}"
    for k in np.unique(destination):
        if len(joined := np.flatnonzero(destination == k)) > 1:
            *others, last = (names[a] for a in joined[np.argsort(-sizes[joined], kind="stable")])
            yield f"merges the classes of {', '.join(others)} and {last}"
