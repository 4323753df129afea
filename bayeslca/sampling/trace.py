"""A trace that needs no compilation.

PyMC compiles a function for each chain that turns a point into named variables, and calls it at
every draw. For a small model that takes longer than the sampling. This trace stores the points,
and evaluates the model's graph in NumPy at the end, for many draws at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.backends.ndarray import NDArray
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from bayeslca.arrays import ALLOCATION, Array
from bayeslca.models.graphs import uncompiled

_VALUES_AT_ONCE = 250_000  # A variable may be an average over rows.


class DeferredTrace(NDArray):
    """Records the free variables, and adds the rest when it is closed."""

    derive: Callable[[dict[str, Array]], dict[str, Array]] | None = None
    step, n_discarded, narrow = 1, 0, False

    @classmethod
    def of(
        cls, model: pm.Model, keep_allocation: bool, n_cells: int, n_discarded: int, narrow: bool
    ) -> "DeferredTrace":
        """A trace for a model as built, where one draw's graph works on ``n_cells`` values.

        Nothing is derived for the first ``n_discarded`` draws. With ``narrow``, floats are kept
        in single precision.
        """
        values = model.value_vars
        derived = [v for v in model.unobserved_RVs if v.name not in [w.name for w in values]]
        reads_rows = model.named_vars.get(ALLOCATION) in set(ancestors(derived))
        inputs = [value for value in values if reads_rows or value.name != ALLOCATION]
        kept = values if keep_allocation else inputs
        batches = [pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in inputs]
        batched = dict(zip(inputs, batches, strict=True))
        graphs = vectorize_graph(model.replace_rvs_by_values(derived), batched)
        function = uncompiled(batches, graphs)

        def derive(points: dict[str, Array]) -> dict[str, Array]:
            results = function(*(points[value.name] for value in inputs))
            n_draws = len(points[inputs[0].name])
            return {
                v.name: np.broadcast_to(result, (n_draws, *result.shape[result.ndim - v.ndim :]))
                for v, result in zip(derived, results, strict=True)
            }

        positions = [values.index(value) for value in kept]
        trace = cls(
            model=model,
            vars=kept,
            fn=lambda *point: [point[position] for position in positions],
            var_shapes={value.name: value.type.shape for value in kept},
            var_dtypes={value.name: np.dtype(value.dtype) for value in kept},
        )
        trace.derive, trace.step = derive, max(_VALUES_AT_ONCE // n_cells, 1)
        trace.n_discarded, trace.narrow = n_discarded, narrow
        return trace

    def setup(self, *args: Any, **kwargs: Any) -> None:
        self.samples: dict[str, Array] = {}  # PyMC gives each chain a shallow copy.
        super().setup(*args, **kwargs)

    def close(self) -> None:
        super().close()
        derive, self.derive = self.derive, None
        if derive is None:
            return
        # Some operations refuse an empty batch, as after an interruption during tuning.
        points = {
            k: v if len(v) else np.ones((1, *v.shape[1:]), v.dtype) for k, v in self.samples.items()
        }
        added: dict[str, Array] = {}
        for at in range(self.n_discarded, len(self), self.step) or [0]:
            chunk = derive({name: draws[at : at + self.step] for name, draws in points.items()})
            for name, values in chunk.items():
                if name not in added:
                    dtype = np.float32 if self.narrow and values.dtype.kind == "f" else values.dtype
                    added[name] = np.zeros((len(self), *values.shape[1:]), dtype)
                added[name][at : at + self.step] = values[: len(self)]
        self.samples = added | self.samples
        self.varnames = list(self.samples)
        self.vars: list[Any] = [self.model.named_vars.get(name) for name in added] + self.vars
        self.var_shapes = {name: draws.shape[1:] for name, draws in self.samples.items()}
        self.var_dtypes = {name: draws.dtype for name, draws in self.samples.items()}
