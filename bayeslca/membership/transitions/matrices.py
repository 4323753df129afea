"""From the baselines and the covariates' coefficients to each kind's matrix, and back."""

from typing import NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.numerics.compile import kernel
from bayeslca.numerics.elementary import exp
from bayeslca.numerics.linear import dot


class Matrices(NamedTuple):
    """A *table* is the baseline of one group at one step."""

    log_baseline: Floats  # tables × (from × to)
    counts: Floats  # likewise
    barred: Floats  # from × to: 0, or -inf where forbidden
    table: Ints  # of each kind
    design: Floats  # terms × kinds
    coefficients: Floats  # to × (terms × from)
    slopes: Floats  # likewise
    room: Floats  # 2 × kinds


@kernel
def fill(m: Matrices, moves: Floats) -> None:
    """The from × to × kinds probabilities."""
    n_classes, n_kinds, peak, total = len(moves), len(m.table), m.room[0], m.room[1]
    for a in range(n_classes):
        for b in range(n_classes):
            own = moves[a, b]
            for j in range(n_kinds):
                own[j] = m.log_baseline[m.table[j], a * n_classes + b] + m.barred[a, b]
            for c in range(len(m.design)):
                coefficient, values = m.coefficients[b, c * n_classes + a], m.design[c]
                for j in range(n_kinds):
                    own[j] += coefficient * values[j]
            for j in range(n_kinds):
                peak[j], total[j] = max(peak[j], own[j]) if b else own[j], 0.0
        for b in range(n_classes):
            own = moves[a, b]
            for j in range(n_kinds):
                own[j] = exp(own[j] - peak[j])
                total[j] += own[j]
        for b in range(n_classes):
            own = moves[a, b]
            for j in range(n_kinds):
                own[j] /= total[j]


@kernel
def count(m: Matrices, moves: Floats, moved: Floats, as_slopes: bool) -> None:
    """The people who ``moved`` by table; or less those expected, the slopes by the log odds."""
    n_classes, n_kinds, total, residual = len(moves), len(m.table), m.room[0], m.room[1]
    for a in range(n_classes):
        for j in range(n_kinds):
            total[j] = 0.0
        for b in range(n_classes if as_slopes else 0):
            for j in range(n_kinds):
                total[j] += moved[a, b, j]
        for b in range(n_classes):
            for j in range(n_kinds):
                residual[j] = moved[a, b, j] - total[j] * moves[a, b, j]
            for table in range(len(m.counts)):
                m.counts[table, a * n_classes + b] = 0.0
            for j in range(n_kinds):
                m.counts[m.table[j], a * n_classes + b] += residual[j]
            for c in range(len(m.design)):
                m.slopes[b, c * n_classes + a] = dot(residual, m.design[c], n_kinds)
