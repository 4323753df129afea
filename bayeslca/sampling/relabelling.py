"""Relabelling as part of sampling, where the model is at hand to say what may be relabelled."""

import logging
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayeslca.arrays import Array, Ints
from bayeslca.compat import group
from bayeslca.errors import InputError, choices
from bayeslca.fit import RELABELLED
from bayeslca.models.graphs import of_free_variables
from bayeslca.models.provenance import Provenance
from bayeslca.models.symmetry import Symmetry
from bayeslca.relabel._apply import PERMUTATION, take_classes
from bayeslca.relabel._avp import avp_orders
from bayeslca.relabel._source import Source

_log = logging.getLogger("bayeslca")

_METHODS = ("auto", "avp")
_DRAWS_TESTED = 40


def check_method(method: Any) -> None:
    """Refuse an unknown method before any time is spent sampling."""
    if method is not None and method not in _METHODS:
        raise InputError(f"There is no relabelling method {method!r}. {choices(method, _METHODS)}")


def relabel_fit(
    tree: xr.DataTree,
    method: Any,
    model: pm.Model,
    provenance: Provenance,
    symmetry: Symmetry | None,
    rng: np.random.Generator,
) -> xr.DataTree:
    """Relabel as asked. ``symmetry`` is given for an extended model."""
    if method is None:
        return tree
    groups = provenance.description.exchangeable(provenance.rows)
    if method == "auto" and symmetry is not None:
        groups = _proven_groups(group(tree, "posterior"), model, symmetry, groups)
    if len(set(groups)) == len(groups):
        tree["posterior"].attrs[RELABELLED] = "none needed"
        return tree
    source = Source(tree, groups=groups)
    tree = source.finish(avp_orders(source, rng), "avp")
    _follow_permutations(tree, model, provenance, symmetry)
    return tree


def _proven_groups(
    posterior: xr.Dataset, model: pm.Model, symmetry: Symmetry, groups: Ints
) -> Ints:
    """Split the builder's groups wherever the density changes at some of the actual draws."""
    draws = {rv.name: _flat(posterior, rv.name) for rv in model.free_RVs}
    n_draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    tested = np.unique(np.linspace(0, n_draws - 1, _DRAWS_TESTED).astype(int))
    points = [symmetry.point({k: np.asarray(v[t]) for k, v in draws.items()}) for t in tested]
    pairs = np.column_stack([groups, symmetry.exchangeable(points)])
    proven = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    if len(set(proven)) > len(set(groups)):
        _log.info("The extension gives some labels a meaning, so those classes keep their labels.")
    return proven


def _follow_permutations(
    tree: xr.DataTree, model: pm.Model, provenance: Provenance, symmetry: Symmetry | None
) -> None:
    """Permute the user's unnamed class axes, and recompute the user's deterministics."""
    posterior = group(tree, "posterior")
    orders = _flat(group(tree, "sample_stats"), PERMUTATION)

    def put(name: str, values: Array) -> None:
        posterior[name] = posterior[name].copy(data=values.reshape(posterior[name].shape))

    for name, axis in symmetry.inferred if symmetry else ():
        put(name, take_classes(_flat(posterior, name), orders, axis + 1))
    stale = [v for v in model.deterministics if v.name in provenance.added and v.name in posterior]
    if stale:
        function = of_free_variables(model, lambda _: stale)
        draws = [_flat(posterior, rv.name) for rv in model.free_RVs]
        results = [function(*(np.asarray(v[t]) for v in draws)) for t in range(len(orders))]
        for variable, values in zip(stale, zip(*results, strict=True), strict=True):
            put(variable.name, np.array(values))
    tree["posterior"] = posterior


def _flat(dataset: xr.Dataset, name: str) -> Array:
    values = dataset[name].values
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
