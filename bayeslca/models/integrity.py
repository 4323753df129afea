"""Whether stored rows and draws fit their description. Kernels trust shapes and codes blindly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeslca.arrays import Array
from bayeslca.data.rows import Rows
from bayeslca.models.description import Description


def are_answers(values: Array, description: Description) -> bool:
    """Whether rows × items ``values`` are all missing or possible."""
    items = description.items
    answers = np.where(Rows.of(values).answered, values, 0)
    discrete = answers[:, [item.family != "normal" for item in items]]
    limits = np.array([len(item.levels) or np.inf for item in items])
    whole = (discrete >= 0).all() and (discrete == discrete.round()).all()
    return bool(whole and np.isfinite(answers).all() and (answers < limits).all())


def require_consistent(description: Description, rows: Rows, draws: Callable[[str], Array]) -> None:
    """Raise a ValueError if the parts of a fit disagree."""
    columns = sorted(m for family in description.families for m in family.columns)
    n_classes = len(description.classes)
    facts = (
        columns == list(range(rows.values.shape[1])) == list(range(len(description.items))),
        are_answers(rows.values, description),
        rows.known.max() < n_classes,
        rows.counts.min() >= 0,
        rows.covariates.shape == (len(rows), len(description.covariates.terms)),
        draws("prevalence").shape[2:] == (n_classes,),
    )
    if not all(facts):
        raise ValueError("The stored rows do not match the description.")
    # Loading a draw goes through NumPy, which refuses arrays of the wrong shape.
    state = description.bind(replace(rows.take(np.arange(1)), counts=np.ones(1, np.int64)))
    state.load({name: draws(name)[0, 0] for name in state.parameters})
