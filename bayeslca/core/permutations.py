"""The application of permutations to labelled draws, with which every relabeller ends."""

import warnings
from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from bayeslca.arrays import (
    CLASS,
    CLASS_IN_GROUP,
    Array,
    Floats,
    Ints,
    in_each_group,
    label_dtype,
)
from bayeslca.core.numerics import permutations as kernels
from bayeslca.errors import FitWarning, InputError

SAMPLE_DIMS = ("chain", "draw")

CLASS_IN_WAVE = "class_in_wave"  # the first wave's classes, then the second's, and so on
WIDE_DIMS = (CLASS_IN_GROUP, CLASS_IN_WAVE)
PERMUTATION = "class_permutation"
_LARGE = 2**22  # values


def inverse(orders: Ints) -> Ints:
    """Return, for each draw, the class that each label becomes."""
    result = np.empty_like(orders)
    kernels.invert_orders(orders, result)
    return result


def shares_draws(group_name: str) -> bool:
    """Return whether a group's draws are the posterior's."""
    words = group_name.strip("_").split("_")
    return group_name == "log_prior" or not {"prior", "warmup"} & set(words)


def permute_tree(
    tree: xr.DataTree,
    orders: Ints,
    dims: Sequence[str],
    label_names: Collection[str],
    checked: dict[str, Ints] | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    """Return a new tree in which class ``k`` of draw ``t`` has what label ``orders[t, k]`` had.

    ``label_names`` are variables whose values are labels. ``checked`` holds those of the posterior
    that have been through `checked_labels` already. ``overwrite`` saves a copy of large draws, but
    spoils the old tree.
    """
    posterior = tree["posterior"].to_dataset()
    by_chain = orders.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    result, dims = tree.copy(), [*dims, *WIDE_DIMS * (CLASS in dims)]
    for group_name, node in tree.children.items():
        dataset = node.to_dataset(inherit=False)
        affected = {
            str(name): values
            for name, values in dataset.variables.items()
            if set(SAMPLE_DIMS) <= set(values.dims)
            and (name in label_names or not set(dims).isdisjoint(values.dims))
        }
        if not affected or not shares_draws(group_name):
            continue
        group_orders = _orders_for(node.to_dataset(), posterior, by_chain)
        if group_orders is None:
            message = f"The group {group_name!r} has draws that the posterior lacks, "
            warnings.warn(message + "so it was not relabelled.", FitWarning, stacklevel=4)
            continue
        for name, values in affected.items():
            array = by_draw(values)
            if name in label_names:
                known = (checked or {}).get(name) if group_name == "posterior" else None
                array = _map_labels(array, group_orders, name, known)
            other_dims = [dim for dim in values.dims if dim not in SAMPLE_DIMS]
            for axis in (axis for axis, dim in enumerate(other_dims, start=1) if dim in dims):
                take = _take_in_place if overwrite and array.size > _LARGE else take_classes
                array = take(array, in_each_group(group_orders, array.shape[axis]), axis)
            dataset = _with_values(dataset, name, array)
        result[group_name].dataset = dataset
    return result


def take_classes(values: Array, orders: Ints, axis: int) -> Array:
    """Reorder one axis of draws × ... values, draw by draw."""
    before = int(np.prod(values.shape[1:axis]))
    after = int(np.prod(values.shape[axis + 1 :]))
    blocks = np.ascontiguousarray(values).reshape(len(values), before, orders.shape[1], after)
    if values.dtype != np.float64:
        taken = np.take_along_axis(blocks, orders[:, None, :, None].astype(np.intp), axis=2)
        return taken.reshape(values.shape)
    out = np.empty(blocks.shape)
    kernels.take_classes(blocks, orders, out)
    return out.reshape(values.shape)


def _take_in_place(values: Array, orders: Ints, axis: int) -> Array:
    for draw, order in zip(values, orders, strict=True):
        draw[...] = draw[(*[slice(None)] * (axis - 1), order)]
    return values


def _map_labels(values: Array, orders: Ints, name: str, labels: Ints | None) -> Array:
    labels = checked_labels(values, orders.shape[1], name) if labels is None else labels
    out = np.empty_like(labels)
    kernels.map_labels(labels, inverse(orders), out)
    return out.reshape(values.shape).astype(values.dtype, copy=False)


def _orders_for(dataset: xr.Dataset, posterior: xr.Dataset, by_chain: Ints) -> Ints | None:
    """Return the orders for a group's draws, which may be a subset of the posterior's, or None."""
    for axis, dim in enumerate(SAMPLE_DIMS):
        wanted, available = dataset.get_index(dim), posterior.get_index(dim)
        if not wanted.equals(available):
            if not (available.is_unique and wanted.isin(available).all()):
                return None
            by_chain = by_chain.take(available.get_indexer(wanted), axis)
    return by_chain.reshape(-1, by_chain.shape[2])


def _with_values(dataset: xr.Dataset, name: str, values: Array) -> xr.Dataset:
    """Undo `by_draw`, and put the result in the variable's place."""
    old = dataset.variables[name]
    shaped = values.reshape(*(old.sizes[dim] for dim in SAMPLE_DIMS), *values.shape[1:])
    shaped = np.moveaxis(shaped, [0, 1], [old.dims.index(dim) for dim in SAMPLE_DIMS])
    with warnings.catch_warnings():
        # xarray tolerates a dimension that occurs twice, but says so at every step.
        warnings.filterwarnings("ignore", "Duplicate dimension names")
        return dataset.assign({name: old.copy(data=shaped)})


def by_draw(values: xr.Variable, *last: str) -> Array:
    """Return the values as draws × ..., with the ``last`` dimensions moved to the end."""
    source = [values.dims.index(dim) for dim in (*SAMPLE_DIMS, *last)]
    array = np.moveaxis(np.asarray(values.data), source, [0, 1, *range(-len(last), 0)])
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


def require_finite(values: Array, name: str) -> None:
    """Refuse NaN and infinite draws."""
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError(
            f"{name!r} has NaN or infinite draws. Drop those draws, or the chain that failed."
        )


def checked_labels(values: Array, n_classes: int, name: str) -> Ints:
    """Return draws × rows labels from 0, in an integer type that the kernels are compiled for."""
    if values.dtype.kind not in "iufb":
        raise InputError(f"{name!r} must hold class positions from 0, not {values.dtype} values.")
    require_finite(values, name)
    values = np.ascontiguousarray(values).reshape(len(values), -1)
    if values.dtype.kind == "f" and (values != np.floor(values)).any():
        raise InputError(
            f"{name!r} has fractional values, so it holds no class labels. "
            "If it holds class probabilities, pass it as probabilities=."
        )
    # Seen as unsigned, a negative label is a large one, so that one pass checks both ends.
    signed = values.dtype.kind == "i" and n_classes <= np.iinfo(values.dtype).max
    unsigned = values.view(f"u{values.itemsize}") if signed else values
    if unsigned.max(initial=0) >= n_classes or (not signed and values.min(initial=0) < 0):
        low, high = int(values.min()), int(values.max())
        from_one = low >= 1 and high == n_classes
        hint = " They look 1-based, as in Stan or R: subtract 1." if from_one else ""
        raise InputError(
            f"{name!r} has labels from {low} to {high}, but with {n_classes} classes they must "
            f"run from 0 to {n_classes - 1}.{hint}"
        )
    return values if signed else values.astype(label_dtype(n_classes))


def order_within(keys: Floats, groups: Ints) -> Ints:
    """Return the orders that sort ``keys`` along their last axis, moving classes within groups."""
    orders = np.empty(keys.shape, label_dtype(len(groups)))
    for value in np.unique(groups):
        classes = np.flatnonzero(groups == value)
        orders[..., classes] = classes[np.argsort(keys[..., classes], axis=-1, kind="stable")]
    return orders
