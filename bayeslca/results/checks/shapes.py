"""Check the shapes of the numeric items' distributions within the classes.

Enough classes reproduce any item's mean and sd, and most of its margin. What gives invented classes
away is that the item is still not of its family's shape inside them. Each row counts in each
class by its probability, after the table has been fitted again. A lognormal item is judged by its
logs.
"""

from collections.abc import Hashable, Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats
from bayeslca.core.description import Description
from bayeslca.core.parts.waves import Moving
from bayeslca.core.report.quantities import labelled
from bayeslca.core.state import State
from bayeslca.data.rounding import Grid
from bayeslca.data.rows import Rows
from bayeslca.results.checks import tables
from bayeslca.results.checks.refitting import fitted_means, places

FLOOR, CEILING, SKEWNESS, KURTOSIS, SPREAD = "floor", "ceiling", "skewness", "kurtosis", "sd ratio"
DISPERSION, ZEROS = "dispersion", "zeros"
_OF_MEASUREMENTS, _OF_COUNTS = (FLOOR, CEILING, SKEWNESS, KURTOSIS, SPREAD), (DISPERSION, ZEROS)
_RATIOS, PEOPLE = (KURTOSIS, SPREAD, DISPERSION), (FLOOR, CEILING, ZEROS)
MEANINGS = {
    FLOOR: "people at the lowest value",
    CEILING: "people at the highest value",
    SKEWNESS: "0 if Normal",
    KURTOSIS: "3 if Normal",
    SPREAD: "a wide class's sd over a narrow one's",
    DISPERSION: "variance over mean",
    ZEROS: "people with a count of 0",
}
_VALUES_AT_ONCE = 1_000_000
_PSEUDO_COUNT = 4.0  # people at the pooled variance, so that a tiny class has a variance too
_TINY = 1e-12


class Shapes:
    """The shape statistics that ``index`` lists, computed over all waves together."""

    def __init__(self, description: Description, table: Rows) -> None:
        items, self._description = description.items, description
        self._measured = [
            m
            for m, item in enumerate(items)
            if not (item.levels or item.entry.is_count or item.entry.is_follow_up)
        ]
        self._counted = [m for m, item in enumerate(items) if item.entry.is_count]
        self._in_logs = np.flatnonzero([items[m].entry.is_normal_in_logs for m in self._measured])
        self._grid = Grid.of(table.visits(), self._measured)
        kinds = ((self._measured, _OF_MEASUREMENTS), (self._counted, _OF_COUNTS))
        labels = [(items[m].name, name) for some, names in kinds for m in some for name in names]
        self.index = labelled(labels, ("item", "statistic"))

    def of(self, state: State) -> Floats:
        """Return the statistics of a classified state's table, with ratios as their logs."""
        rows, n_measured = state.patterns.occasions(), len(self._measured)
        sums = self._power_sums(state, rows)
        values = rows.values[:, self._measured]
        recorded = self._grid.rounded(values)
        ends = (np.fmin.reduce(recorded, initial=np.inf), np.fmax.reduce(recorded, initial=-np.inf))
        piles = [rows.counts @ (recorded == end) for end in ends]
        of_measurements = np.column_stack([*piles, *_standardised(sums[:5, :, :n_measured])])
        squares, expected = sums[[2, 5], :, n_measured:].sum(axis=1)
        dispersion = np.log((squares + 1) / (expected + 1))
        of_counts = np.column_stack([dispersion, rows.mass @ (rows.values[:, self._counted] == 0)])
        return np.concatenate([of_measurements.ravel(), of_counts.ravel()])

    def _power_sums(self, state: State, rows: Rows) -> Floats:
        """Return 6 × classes × items sums: powers 0 to 4 of the residuals, then fitted means."""
        columns, weighted_counts = self._measured + self._counted, self._people(state)
        sources = places(self._description, state, [(m, None) for m in columns])
        sums = np.zeros((6, state.n_classes, len(columns)))
        step = max(_VALUES_AT_ONCE // (state.n_classes * len(self._description.items)), 50)
        for piece in (slice(at, at + step) for at in range(0, len(rows), step)):
            means = fitted_means(self._description, state, rows.predictors[piece])[..., sources]
            values = rows.values[piece, columns]
            for array in (means, values):
                array[..., self._in_logs] = np.log(array[..., self._in_logs])
            answered, values = 1.0 * ~np.isnan(values), np.nan_to_num(values)
            for k, weights in enumerate(weighted_counts[:, piece]):
                power, gap = answered, values - means[:, k]
                for exponent in range(5):
                    sums[exponent, k] += weights @ power
                    power = power * gap
                sums[5, k] += weights @ (answered * means[:, k])
        return sums

    def _people(self, state: State) -> Floats:
        """Return the classes × occasions expected counts."""
        n_waves = state.patterns.n_waves
        if not isinstance(self._description.membership, Moving):
            return np.repeat(state.weights * state.counts, n_waves, axis=1)
        by_wave = np.zeros((n_waves, *state.weights.shape))
        state.fill_log_weights()
        cast(Any, state.assignment).add_by_wave(by_wave)
        return (by_wave * state.counts).transpose(1, 2, 0).reshape(state.n_classes, -1)


def _standardised(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each item's skewness, log kurtosis and log sd ratio, from its power sums.

    ``sums`` is powers × classes × items.

    The ratio is that of the sds of a wide and a narrow class, each one sd of the log sd away.
    """
    size, (mean, second, third, fourth) = sums[0], sums[1:] / (sums[0] + _TINY)
    fourth = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    third, second = third - 3 * mean * second + 2 * mean**3, np.maximum(second - mean**2, 0)
    share = size / (size.sum(axis=0) + _TINY)
    pooled = (share * second).sum(axis=0)
    variance = (size * second + _PSEUDO_COUNT * np.where(pooled > 0, pooled, 1)) / (
        size + _PSEUDO_COUNT
    )
    skewness, kurtosis = ((share * m / variance**p).sum(0) for m, p in ((third, 1.5), (fourth, 2)))
    logs = np.log(variance) - (share * np.log(variance)).sum(axis=0)
    return skewness, np.log(np.maximum(kurtosis, 1)), np.sqrt((share * logs**2).sum(axis=0))


def shape_table(values: Floats, index: pd.Index, ci_prob: float) -> tuple[pd.DataFrame, Floats]:
    """Return the table, and each table's discrepancy, from tables × statistics values.

    The discrepancy is the largest score, of one item or of all items together. A statistic is
    ``flagged`` if few replicates have any score that is as large.
    """
    names = index.get_level_values("statistic").to_numpy()
    # A count that is nearly always 1 would have a huge score whenever it is 2.
    spread = np.sqrt(values[1:].var(axis=0) + np.isin(names, PEOPLE))
    signed = (values - values[1:].mean(axis=0)) / np.where(spread > 1e-9, spread, np.inf)
    scores = np.where(names == SKEWNESS, abs(signed), signed)  # Only an excess invents classes.
    together = dict(_together(signed, names))
    largest = np.column_stack([scores, *together.values()]).max(axis=1)
    bound = np.sort(largest[1:])[-max(int(tables.overall_level(ci_prob) * len(largest)), 1)]
    flagged = scores[0] > bound
    for name in (name for name, score in together.items() if score[0] > bound):
        among = np.where(names == name, scores[0], -np.inf)
        flagged |= among >= among.max() / 2
    shown = values.copy()
    shown[:, np.isin(names, _RATIOS)] = np.exp(values[:, np.isin(names, _RATIOS)])
    return tables.compared(shown, index, ci_prob).assign(z=signed[0], flagged=flagged), largest


def _together(signed: Floats, names: Any) -> Iterator[tuple[Hashable, Floats]]:
    """Yield each statistic's standard score over all items, in which slight misfits add up."""
    for name in dict.fromkeys(names):
        total = signed[:, names == name].sum(axis=1)
        total /= max(total[1:].std(), np.sqrt((names == name).sum()) * (name in PEOPLE), _TINY)
        yield name, abs(total) if name == SKEWNESS else total
