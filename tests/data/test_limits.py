import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
import bayeslca._api  # Imported before memory is counted.
from bayeslca.data import limits
from bayeslca.data.files import grid
from bayeslca.data.prepare import prepare

SMALL = [[0, 1], [1, 0], [1, 1]]


def zeros(*shape):
    return np.broadcast_to(np.int8(0), shape)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bl.lca(zeros(10**9, 5), 2), "Too many rows: 1,000,000,000.*20,000,000"),
        (lambda: bl.rlcm(zeros(10**9, 5), max_states=2), "Too many rows"),
        (lambda: bl.mixture(zeros(10**9), 2), "Too many rows"),
        (lambda: bl.cluster.kmeans({"a": range(10**9)}, 2), "Too many rows"),
        (lambda: bl.cluster.em(zeros(5, 10**8), 2), "Too many columns"),
        (lambda: bl.lca(zeros(5, 100_001), 2), "Too many items"),
        (lambda: bl.lca(zeros(10**7, 2_000), 2), "rows × items"),
        (lambda: bl.lca(zeros(10**7, 2), 1_000), "rows × classes"),
        (lambda: bl.lca({"q": range(1_001)}, 2, families="categorical"), "levels in column 'q'"),
        (lambda: bl.rlca(SMALL, 10**9), "n_classes can be at most 1,000"),
        (lambda: bl.cluster.kmodes(SMALL, 10**9), "n_classes can be at most 1,000"),
        (lambda: bl.compare_classes(SMALL, range(1, 10**9)), "n_classes can be at most 1,000"),
        (lambda: bl.rlcm(SMALL, max_states=10**9), "Too many states"),
        (lambda: bl.lca(SMALL, 2, counts=[1, 1, 1e30]), "Too many people"),
    ],
)
def test_too_much_is_refused_before_it_is_allocated(call, cause):
    tracemalloc.start()
    try:
        with pytest.raises(bl.InputError, match=cause):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_real_use_is_well_within_the_limits():
    assert limits.MOST_ROWS >= 10 * 1_000_000
    assert limits.MOST_ANSWERS >= 1_000_000 * 5_000
    assert limits.MOST_MEMBERSHIPS >= 1_000_000 * 50
    assert len(prepare(np.tile(SMALL, 2_500), 50, families="categorical").items) == 5_000


def test_a_file_with_too_many_rows_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_MOST_RECORDS", 2)
    pd.DataFrame(SMALL).to_csv(tmp_path / "a.csv")
    with pytest.raises(bl.InputError, match="Too many rows"):
        bl.read_table(tmp_path / "a.csv")
