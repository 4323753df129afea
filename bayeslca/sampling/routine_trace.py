"""A trace for an extended model, whatever its deterministics, that needs no compilation."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.ndarray import NDArray

from bayeslca.arrays import Array, Point
from bayeslca.models.program import Program, is_random, stabilised
from bayeslca.models.routines import routine


class RoutineTrace(NDArray):
    """It works each draw's variables out by a `Routine`."""

    @classmethod
    def of(cls, model: pm.Model, example: Point) -> "RoutineTrace | None":
        """None if PyMC's own trace is needed, or has nothing to work out."""
        variables = model.unobserved_value_vars
        derived = [own for own in variables if own.name not in example]
        if not derived or is_random(derived):
            return None
        program = Program(stabilised(derived), example)
        first = dict(zip([own.name for own in derived], program(example), strict=True))
        moving = tuple(name for name in program.reads if example[name].dtype == np.float64)
        derive = routine(program, moving, example)
        pieces = np.split(derive.results, np.cumsum([own.size for own in first.values()]))
        views = {k: v.reshape(first[k].shape) for k, v in zip(first, pieces, strict=False)}

        def values(*arrays: Array) -> list[Array]:
            derive.go_to(point := dict(zip(example, arrays, strict=True)))
            derive.run()
            point |= views
            return [point[own.name] for own in variables]

        shapes = {name: own.shape for name, own in (first | example).items()}
        dtypes = {own.name: np.dtype(own.dtype) for own in variables}
        return cls(model=model, vars=variables, fn=values, var_shapes=shapes, var_dtypes=dtypes)

    def setup(self, *args: Any, **kwargs: Any) -> None:
        self.samples: dict[str, Array] = {}  # PyMC gives each chain a shallow copy.
        super().setup(*args, **kwargs)
