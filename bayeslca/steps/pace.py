"""How many sweeps to run for each recorded draw.

Recording a draw costs as much as many sweeps, and successive sweeps are strongly correlated. So
tuning measures the slowest parameter's autocorrelation and spaces the draws to match. Budgets
are in estimated work, never in elapsed time, so that one seed gives one result.
"""

import math

import numpy as np

from bayeslca.arrays import Floats

DEFAULT_TUNE = 250
_WINDOW_ENDS = (20, 60, 140, DEFAULT_TUNE, 500, 1000)  # The first window is burn-in only.

# Work for each draw, in nanoseconds.
_FREE = 1e5  # Less than PyMC spends recording the draw.
_CHEAP = 1.5e6
_DEAR = 6e6


class Pace:
    """The number of sweeps for each draw, given the ``work`` of one sweep, unless ``fixed``."""

    def __init__(self, work: float, fixed: int | None = None) -> None:
        self._least = math.ceil(_FREE / work)
        self._cheap = math.ceil(_CHEAP / work)
        self._most = max(math.ceil(_DEAR / work), 10)
        self.sweeps = fixed or max(self._least, min(10, self._cheap))
        self._seen = _WINDOW_ENDS[-1] if fixed else 0
        self._window: list[Floats] = []

    def observe(self, by_class: Floats) -> None:
        """Take one tuning draw of the classes × parameters values."""
        self._seen += 1
        if _WINDOW_ENDS[0] < self._seen <= _WINDOW_ENDS[-1]:
            self._window.append(by_class)
            if self._seen in _WINDOW_ENDS:
                self._adapt(np.array(self._window))
                self._window = []

    def _adapt(self, window: Floats) -> None:
        # Sorting over the classes keeps a switch of labels from passing for slow mixing.
        sweeps = self.sweeps * memory(np.sort(window, axis=1))
        # Two e-folding times give nearly independent draws; half of one gives enough.
        wanted = max(min(2 * sweeps, self._cheap), min(0.5 * sweeps, self._most))
        self.sweeps = max(math.ceil(wanted), self.sweeps // 2, self._least)


def memory(window: Floats) -> float:
    """The e-folding time of the slowest parameter, in draws.

    It comes from the largest lag-one autocorrelation, less what the largest of so many owes to
    chance.
    """
    values = window.reshape(len(window), -1)
    values = values - values.mean(axis=0)
    variance = np.maximum((values * values).sum(axis=0), 1e-20)
    largest = float(((values[1:] * values[:-1]).sum(axis=0) / variance).max())
    chance = math.sqrt(2 * math.log(values.shape[1] + 1) / len(values))
    return -1 / math.log(min(max(largest - chance * (1 - largest) ** 2, 0.05), 0.98))
