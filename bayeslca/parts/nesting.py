"""Parts within a part, whose variables take a prefix because others have their names."""

import copy
from collections.abc import Mapping
from typing import Any

import pymc as pm

from bayeslca.arrays import Point


def adopt(model: pm.Model, own: pm.Model, prefix: str, dims: Mapping[str, str]) -> None:
    """Take the variables of another model, with their dimensions renamed."""
    for name, variable in own.named_vars.items():
        theirs = tuple(dims.get(dim, dim) for dim in own.named_vars_to_dims.get(name, ())) or None
        if variable in own.rvs_to_transforms:
            transform = own.rvs_to_transforms[variable]
            model.register_rv(variable, prefix + name, dims=theirs, default_transform=transform)
        else:
            variable.name = None
            pm.Deterministic(prefix + name, variable, dims=theirs)


def inward(prefix: str, point: Point) -> Point:
    """The inner parts' values, under their own names."""
    return {k.removeprefix(prefix): own for k, own in point.items() if k.startswith(prefix)}


def outward(prefix: str, point: Point) -> Point:
    """The inverse of `inward`."""
    return {prefix + name: own for name, own in point.items()}


def inner_view(prefix: str, fit: Any) -> Any:
    """A `Fit` whose draws are the inner parts'."""
    view = copy.copy(fit)
    view.draws = lambda name: fit.draws(prefix + name)
    return view
