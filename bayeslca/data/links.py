"""Groups of rows that must share a cluster."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayeslca.arrays import Ints
from bayeslca.data.items import codes_for, is_absent
from bayeslca.data.labels import plain
from bayeslca.data.polars_frames import from_polars
from bayeslca.data.states import row_positions
from bayeslca.data.table import is_name, row_values
from bayeslca.errors import InputError, plural

_CONTAINERS = (list, tuple, set, frozenset, range, np.ndarray, pd.Index)


def read_links(frame: pd.DataFrame, must_link: Any, missing: Any) -> tuple[Ints, list[str]]:
    """Each row's group, or -1; and notes. Lists of rows that overlap are one group."""
    notes: list[str] = []
    if must_link is None:
        return np.full(len(frame), -1), notes
    must_link = from_polars(must_link, frame.index)
    by_row = is_name(must_link) or isinstance(must_link, pd.Series | Mapping)
    if not by_row and np.iterable(must_link):
        must_link = list(must_link)
    if not by_row and np.iterable(must_link) and all(isinstance(g, _CONTAINERS) for g in must_link):
        members = [row_positions(frame.index, list(rows), "must_link") for rows in must_link]
        pairs = np.array([(rows[0], row) for rows in members for row in rows], int).reshape(-1, 2)
        graph = sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(frame),) * 2)
        group = connected_components(graph, directed=False)[1]
    else:
        values = row_values(frame, must_link, "must_link")
        # Among floats, False would match the group 0.
        alone = is_absent(values, "must_link", (-1,) if values.dtype.kind == "f" else (-1, False))
        codes = codes_for(missing, values.name) if values.name in frame.columns else ()
        if (coded := is_absent(values, "must_link", codes) & ~alone).any():
            n_rows = plural(int(coded.sum()), "row")
            notes.append(f"Not linked, as {values.name!r} has a code for missing: {n_rows}.")
        group = pd.factorize(values.where(~(alone | coded)))[0]
    group = np.where(np.bincount(group + 1)[group + 1] > 1, group, -1)
    if (group < 0).all():
        raise InputError(
            "must_link puts no two rows together. Give rows of one group the same value, pass "
            "lists of row labels, or leave it out."
        )
    return group, notes


def pool_known_states(known: Ints, group: Ints, index: pd.Index, states: Sequence[str]) -> Ints:
    """What is known of one row in a group is known of all."""
    linked = np.flatnonzero(group >= 0)
    pooled = np.full((group.max() + 1, known.shape[1]), -1, known.dtype)
    np.maximum.at(pooled, group[linked], known[linked])
    for at, m in np.argwhere((known[linked] == 0) & (pooled[group[linked]] == 1)):
        off = linked[at]
        on = np.flatnonzero((group == group[off]) & (known[:, m] == 1))[0]
        raise InputError(
            f"must_link and known_states contradict each other: rows {plain(index[on])!r} and "
            f"{plain(index[off])!r} are linked, but {states[m]!r} is 1 in the first and 0 in the "
            "second. Correct one of the two."
        )
    result = known.copy()
    result[linked] = pooled[group[linked]]
    return result
