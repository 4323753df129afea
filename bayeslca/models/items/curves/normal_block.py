"""The block for Normal curves, which lays people's visits out for the Kalman filter."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Floats, Ints
from bayeslca.core.numerics.simd import SIMD_WIDTH
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.models.items.curves.block import CurveBlock
from bayeslca.models.items.curves.covariance import ABSENT
from bayeslca.models.items.curves.kalman import N_VARIANCES, Filter
from bayeslca.models.items.curves.kernel import Series

_FIRST_GAP = 1e30  # before a first visit, so that no error is carried over to it
MOST_WHOLE, PIECE = 20_000, 2_000  # cases whose work arrays fit the L3 cache, and the L2
_COST = 10.0  # nanoseconds for a case under one set of variances


class NormalCurveBlock(CurveBlock):
    """A `CurveBlock` in which each item has a `Filter` beside its `Series`."""

    def __init__(self, family: Any, rows: Rows) -> None:
        self._filters: dict[int, Filter] = {}
        self._rows = rows
        super().__init__(family, rows)
        self._pieces = [_in_pieces(s, self._filters[m]) for m, s in enumerate(self._series)]
        self.work += _COST * sum(each.precision.size for each in self._filters.values())

    def cautions(self, items: Sequence[Item]) -> list[str]:
        return [*super().cautions(items), *self._family.too_few_visits(items, self._rows)]

    def _cases(self, m: int, person: Ints, values: Array, columns: Floats) -> tuple[Ints, Ints]:
        family, times = self._family, columns[:, 0]
        covariance = family.covariances[m]
        lane_person, start, case = _batches(person, times)
        visit, seen = np.zeros(start[-1], np.intp), np.zeros(start[-1])
        visit[case], seen[case] = np.arange(len(case)), 1
        gap = seen * (times[visit] - np.roll(times[visit], SIMD_WIDTH)) / (covariance.lag or 1)
        gap[start[:-1, None] + np.arange(SIMD_WIDTH)] = _FIRST_GAP
        loadings = np.zeros((3, len(seen)))
        loadings[: covariance.n_effects] = family.basis.at(times[visit]).T[: covariance.n_effects]
        n_sets = family.n_classes if family.own_variances else 1
        self._filters[m] = Filter(
            person=lane_person,
            start=start,
            seen=seen,
            gap=gap,
            linear=loadings[1],
            square=loadings[2],
            wave=covariance.wave_of(times[visit] if covariance.waves else times[:0]),
            contrasts=covariance.contrasts,
            scale=np.ones((n_sets, len(seen))),
            by_wave=np.zeros(len(covariance.waves)),
            slots=np.array(covariance.slots),
            parameters=np.tile(ABSENT, (n_sets, 1)),
            variances=np.zeros((n_sets, N_VARIANCES)),
            carried=np.zeros((n_sets, len(seen))),
            precision=np.zeros((n_sets, len(seen))),
            gain=np.zeros((n_sets, 4, len(seen))),
            learnt=np.zeros((n_sets, 4, len(seen))),
            scratch=np.zeros(len(seen)),
            by_lane=np.zeros((2, len(lane_person))),
            sums=np.zeros((N_VARIANCES, SIMD_WIDTH)),
            by_slot=np.zeros(len(ABSENT)),
        )
        return visit, case


def _in_pieces(s: Series, f: Filter) -> list[tuple[Any, ...]]:
    """Cut a long series between batches, into pieces that share the start of each work array.

    Filtering a piece twice in the cache is quicker than keeping all the results in memory.
    """
    if len(s.answer) <= MOST_WHOLE:
        return [(s, f)]
    ends = np.unique(np.searchsorted(f.start, [*range(0, len(s.answer), PIECE), len(s.answer)]))
    pieces: list[tuple[Any, ...]] = []
    for first, last in itertools.pairwise(ends):
        cases = slice(f.start[first], f.start[last])
        series = _cut(s, cases, ("design", "answer"), ("table", "score", "people"))
        given = ("seen", "gap", "linear", "square", "wave")
        work = ("scale", "carried", "precision", "gain", "learnt", "scratch")
        lanes = f.person[SIMD_WIDTH * first : SIMD_WIDTH * last]
        start = f.start[first : last + 1] - cases.start
        pieces.append((series, _cut(f, cases, given, work)._replace(person=lanes, start=start)))
    return pieces


def _cut(arrays: Any, cases: slice, given: Sequence[str], work: Sequence[str]) -> Any:
    """Return a named tuple with these cases of the ``given`` arrays, and shorter ``work`` ones."""
    fields = {name: np.ascontiguousarray(getattr(arrays, name)[..., cases]) for name in given}
    for name in work:
        whole = getattr(arrays, name)
        fields[name] = whole.ravel()[: whole[..., cases].size].reshape(whole[..., cases].shape)
    return arrays._replace(**fields)


def _batches(person: Ints, times: Floats) -> tuple[Ints, Ints, Ints]:
    """Return a `Filter`'s ``person`` and ``start``, and each visit's case.

    People with equally many visits go together, so that there is little padding.
    """
    people, first, which, n_visits = np.unique(person, True, True, True)
    order = np.argsort(-n_visits, kind="stable")
    start = np.append(0, SIMD_WIDTH * np.cumsum(n_visits[order[::SIMD_WIDTH]]))
    batch, lane = np.divmod(np.argsort(order)[which], SIMD_WIDTH)
    visit_rank = np.argsort(np.lexsort([times, person])) - first[which]
    lane_person = np.append(people[order], np.full(-len(people) % SIMD_WIDTH, -1))
    return lane_person, start, start[batch] + SIMD_WIDTH * visit_rank + lane
