"""The assembly of a PyMC model from a prepared table and the model's parts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arguments import one_of
from bayeslca.arrays import ALLOCATION, CLASS, NEXT_CLASS, Array, Tensor
from bayeslca.core.description import DESCRIPTION, OF_ROWS, RESPONSES, ROW, Description
from bayeslca.core.parts.base import Family, Part
from bayeslca.core.parts.distributions import declare_constant
from bayeslca.core.parts.waves import Moving
from bayeslca.core.truncation import Truncating
from bayeslca.data.labels import digest
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError
from bayeslca.models import summed_out
from bayeslca.models.provenance import stamp
from bayeslca.models.responses import Layout, Responses

MOST_ALLOCATED_ROWS = 10_000  # Beyond this the allocations dominate the memory of a fit.
MOST_EXPANDED_CELLS = 20_000_000

summed_out.register()


def build(title: str, table: Prepared, parts: Sequence[Part], marginalize: bool | None) -> pm.Model:
    """Assemble the model, and stamp it so that the steps can tell whether it has been changed."""
    one_of(marginalize, "marginalize", (True, False, None))
    description = Description.of(title, table, parts)
    allocated = description.needs_allocation(table.rows)
    if marginalize and allocated:
        raise InputError(
            "With bl.MFM() or must_link the classes cannot be summed out. Leave out marginalize."
        )
    if table.design and marginalize is False:
        raise InputError(
            "A survey design weighs each row with its classes summed out. Leave out marginalize."
        )
    if (is_moving := isinstance(description.membership, Moving)) and marginalize is False:
        raise InputError("The paths of a transition model are summed out. Leave out marginalize.")
    if marginalize is None:
        large = table.is_frequency_table or len(table.rows) > MOST_ALLOCATED_ROWS
        marginalize = (large or is_moving or bool(table.design)) and not allocated
    rows = _model_rows(table, marginalize)
    if description.n_parameters == 0:
        raise InputError("With one class and only constant items there is nothing to estimate.")
    with parameters_only(table, parts) as model:
        index = table.index.delete(list(table.dropped or ()))
        labels = None if table.is_frequency_table else _row_labels(index)
        model.add_coord(ROW, labels, length=len(rows))
        _declare_rows(model, description, rows, marginalize)
        for part in description.parts:
            part.declare_derived(model)
        description = replace(description, coords=_coordinate_digests(model, len(rows)))
        _store_table(model, description, table)
    stamp(model, description, rows, (title, table, parts, marginalize))
    return model


def parameters_only(table: Prepared, parts: Sequence[Part]) -> pm.Model:
    """Return a model with the parts' priors and parameters, and as yet no rows."""
    asked = table.waves.asked(table.items) if table.waves else table.items
    coords = {CLASS: table.classes, "item": [str(item.name) for item in asked]}
    with pm.Model(coords=coords, model=None) as model:
        for part in parts:
            part.declare(model, table.visits if isinstance(part, Family) else table)
    return model


def _model_rows(table: Prepared, marginalize: bool) -> Rows:
    """Return one row for each person if possible, so that pointwise results are by person."""
    rows = table.rows
    if not table.is_frequency_table:
        return rows
    if int(rows.counts.sum()) * rows.values.shape[1] <= MOST_EXPANDED_CELLS:
        return rows.expand()
    if rows.weight is not None:
        raise InputError(
            f"The counts add up to {rows.counts.sum():,} people, too many to weight one by one. "
            "Check that these are the numbers of people sampled."
        )
    if not marginalize:
        raise InputError(
            f"The counts add up to {rows.counts.sum():,} people, too many to keep a class for "
            "each. Fix the number of classes, and leave out marginalize=False."
        )
    return rows


def _row_labels(index: pd.Index) -> Array | None:
    """Return the user's labels if they can be a coordinate, or None so that rows are numbered."""
    if index.equals(pd.RangeIndex(len(index))) or not index.is_unique or index.nlevels > 1:
        return None
    usable = index.inferred_type in ("integer", "string") and not index.hasnans
    return np.asarray(index) if usable else None


def _declare_rows(model: pm.Model, description: Description, rows: Rows, marginalize: bool) -> None:
    membership, n_classes = description.membership, len(description.classes)
    prior = membership.probabilities(rows, *(model[name] for name in membership.parameters))
    prior = _given_entry(model, description, rows, prior)
    labelled = rows.known >= 0
    if labelled.any() and not (marginalize and membership.counts_known_rows):
        if membership.counts_known_rows:  # The class is an observation, which the row then copies.
            known_prior = prior if prior.ndim == 1 else prior[labelled]
            pm.Categorical("known_class", known_prior, observed=rows.known[labelled])
        prior = pt.where(labelled[:, None], np.eye(n_classes)[rows.known], prior)
    if marginalize:
        classes = pt.log(prior)
        possible = membership.possible(model, rows)
        if labelled.any():
            allowed = ~labelled[:, None] | (rows.known[:, None] == np.arange(n_classes))
            possible = allowed if possible is None else allowed & possible
        if possible is not None:
            classes = classes + pt.where(possible, 0.0, -np.inf)
    else:
        classes = pm.Categorical(ALLOCATION, prior, shape=len(rows), dims=ROW)
        membership.observe(model, rows, classes)
        follower, leader = rows.links().T
        if len(follower):
            together = pt.eq(classes[follower], classes[leader]).astype("float64")
            pm.Bernoulli("linked", together, observed=np.ones(len(follower), np.int8))
    moving = (membership,) if isinstance(membership, Moving) else ()
    parameters = [
        model[name] for part in (*description.families, *moving) for name in part.parameters
    ]
    counts = rows.counts if (rows.counts != 1).any() else 1
    counts = counts if rows.weight is None else rows.weight
    covariates: Array = rows.occasions().predictors.reshape(len(rows), -1)
    covariates = covariates if covariates.size else np.zeros(rows.n_waves)
    Responses(
        RESPONSES,
        Layout(description.families, rows.n_waves, *moving),
        [classes, rows.answered, counts, covariates, *parameters],
        dtype=rows.values.dtype.name,
        observed=pt.constant(rows.values),
        size=len(rows),
        dims=(ROW, "item"),
    )


def _given_entry(model: pm.Model, description: Description, rows: Rows, prior: Tensor) -> Tensor:
    """Return the rows' prior class probabilities, given that each has entered the data."""
    for family in (family for family in description.families if isinstance(family, Truncating)):
        logs = family.log_entering(rows.covariates, *(model[name] for name in family.parameters))
        if logs is not None:
            # No class is ruled out altogether, since the log of 0 has no gradient.
            odds = prior * pt.exp(pt.maximum(logs - logs.max(axis=1, keepdims=True), -600))
            prior = odds / odds.sum(axis=1, keepdims=True)
    return prior


def _coordinate_digests(model: pm.Model, n_rows: int) -> dict[str, str]:
    labels = {
        dim: np.arange(n_rows) if values is None else values for dim, values in model.coords.items()
    }
    return {dim: digest(values) for dim, values in labels.items() if dim not in (CLASS, NEXT_CLASS)}


def _store_table(model: pm.Model, description: Description, table: Prepared) -> None:
    """Store the table as constants, which even a plain ``pm.sample`` puts in ``constant_data``."""
    store = partial(declare_constant, model)
    store(DESCRIPTION, description.pack(), "description_byte")
    rows = table.rows
    dim = "table_row" if table.is_frequency_table else ROW
    if (rows.known >= 0).any():
        store("known_classes", rows.known, dim)
    if (rows.states >= 0).any():
        store("known_states", rows.states, dim, "state")
    if (rows.link >= 0).any():
        store("must_link", rows.link, dim)
    for name, values in zip(
        OF_ROWS, (rows.group, rows.weight, rows.stratum, rows.unit, rows.visited), strict=True
    ):
        if values is not None:
            store(name, values, dim, *["slot"] * (values.ndim - 1))
    if table.covariates.terms:
        store("covariates", table.covariate_columns, dim, "covariate")
        store("design", rows.covariates, dim, "design_term")
    if table.is_frequency_table:
        store("counts", rows.counts, dim)
        store("table", rows.values, dim, "item")
