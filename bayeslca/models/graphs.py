"""Working with small graphs cheaply, where compiling them would take longer than using them."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pymc as pm
import pytensor
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.compile.mode import Mode

from bayeslca.arrays import Tensor


@contextmanager
def old_objects_frozen() -> Iterator[None]:
    """Spare the garbage collector all that importing PyMC made: a tenth of a small fit's time."""
    ours = gc.get_freeze_count() < 10_000  # Otherwise the program manages this itself.
    if ours:
        gc.freeze()
    try:
        yield
    finally:
        if ours:
            gc.unfreeze()


def without_density(model: pm.Model) -> pm.Model:
    """A view of a model for ``pm.sample``, when the steps are chosen and need no ``logp``.

    PyMC 5 would build that graph all the same, in a tenth of a small fit's time.
    """
    view = object.__new__(type(model))
    vars(view).update(vars(model), logp=lambda: None)
    return view


def uncompiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., Any]:
    """A function that calls NumPy for each operation in turn."""
    mode = Mode(linker="py", optimizer=None)
    return pytensor.function(
        list(inputs), list(outputs), mode=mode, on_unused_input="ignore", accept_inplace=True
    )


def of_free_variables(
    model: pm.Model, outputs: Callable[[dict[Tensor, Tensor]], Sequence[Tensor]]
) -> Callable[..., Any]:
    """A function of the free variables on their natural scale, in the model's order.

    ``outputs`` is given the input that stands for each variable.
    """
    inputs = {rv: rv.type(name=rv.name) for rv in model.free_RVs}
    values = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs} | inputs
    graphs = replace_rvs_by_values(list(outputs(inputs)), rvs_to_values=values)
    return uncompiled(list(inputs.values()), graphs)
