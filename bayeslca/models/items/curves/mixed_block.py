"""The block for counts and ordered items with random intercepts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslca.data.items import Item
from bayeslca.data.rows import Rows, distinct_rows
from bayeslca.models.items.curves.block import CurveBlock
from bayeslca.models.items.curves.kernel import Series
from bayeslca.models.items.curves.mixed_kernel import Histories, most_nodes

_HISTORY_COST = 100.0  # nanoseconds for a history in a class, besides its visits


class MixedCurveBlock(CurveBlock):
    """A `CurveBlock` in which each item has `Histories` beside its `Series`."""

    def __init__(self, family: Any, rows: Rows) -> None:
        super().__init__(family, rows)
        self._rows = rows
        histories = list(map(_histories, self._series, family.has_intercepts))
        self._pieces = [[inputs] for inputs in zip(self._series, histories, strict=True)]
        self.work += sum(
            _HISTORY_COST * h.sd_score.size + family.visit_cost * h.up.size for h in histories
        )

    def cautions(self, items: Sequence[Item]) -> list[str]:
        return [*super().cautions(items), *self._family.warnings(items, self._rows, self._named)]


def _histories(s: Series, has_intercept: bool) -> Histories:
    n_visits, (n_classes, n_values) = np.diff(s.start), s.values.shape
    most_visits = int(n_visits.max(initial=1))
    is_visit = np.arange(most_visits) < n_visits[:, None]
    cases = np.full(is_visit.shape, -1)
    cases[is_visit] = s.case
    first, of_person = distinct_rows(cases.T)
    case = cases[first][is_visit[first]]
    return Histories(
        sd_column=n_values - 1 if has_intercept else -1,
        of_person=of_person.astype(np.uint32),
        start=np.append(0, n_visits[first].cumsum()),
        case=case.astype(np.uint32),
        up=np.zeros((n_classes, len(case))),
        down=np.zeros((n_classes, len(case))),
        sd_score=np.zeros((n_classes, len(first))),
        by_history=np.zeros(len(first)),
        nodes=np.zeros((5, most_nodes(most_visits))),
        factors=np.zeros((most_visits, 4)),
    )
