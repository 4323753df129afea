"""The steps, starts and trace for an extended model, or for one that other steps are to sample."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.ndarray import NDArray
from pytensor.tensor.random.type import RandomType

from bayeslca.arrays import Array, Point, Tensor
from bayeslca.errors import InputError
from bayeslca.models.program import Program, inputs_of, stabilised
from bayeslca.models.provenance import Provenance, is_stamped
from bayeslca.models.symmetry import Symmetry
from bayeslca.sampling.starts import chain_starts, em_starts, fit_to_extension, use_starts
from bayeslca.steps.base import without_blas_warning
from bayeslca.steps.conjugate import general_steps
from bayeslca.steps.extended import ExtendedGibbs, extended_gibbs

_TUNE = 400  # if none of PyMC's steps take part
_OWN_SETTINGS = {"target_accept", "max_treedepth"}


def uses_other_library(options: dict[str, Any]) -> bool:
    """Whether the NUTS asked for is not PyMC's own."""
    return options.get("nuts_sampler") not in (None, "pymc")


def plan_general(
    model: pm.Model,
    provenance: Provenance,
    options: dict[str, Any],
    rngs: list[np.random.Generator],
    sweeps: int | None,
) -> Symmetry:
    """Put the steps and starting points into ``options``."""
    without_blas_warning()
    default = model.initial_point(random_seed=0)
    given = options.get("step") or []
    given = list(given) if isinstance(given, list | tuple) else [given]
    free = [value for value in model.value_vars if all(value not in s.vars for s in given)]
    step = _extended_step(model, provenance, free, default, options, sweeps)
    if sweeps and not (step and step.has_sweeps):
        raise InputError("sweeps is a setting of the Gibbs step, which is not used here.")
    steps = [step] if step else general_steps(model, free, default, options.get("compile_kwargs"))
    symmetry: Symmetry = steps[0].symmetry
    if uses_other_library(options):
        return symmetry  # Other NUTS libraries run alone, from their own starts.
    options["step"] = steps + given
    if step and len(step.vars) == len(model.value_vars):
        options.setdefault("tune", _TUNE)
    if step and options.get("trace") is None:
        options["trace"] = _Trace.of(model, default)
    if not provenance.description.bind(provenance.rows).can_move:
        starts = chain_starts(provenance, default, rngs)
        starts = [s if symmetry.log_density(default | s) > -np.inf else {} for s in starts]
    else:
        pairs = zip(em_starts(model, provenance, rngs), rngs, strict=True)
        starts = [fit_to_extension(start, default, symmetry, rng) for start, rng in pairs]
    use_starts(options, starts)
    return symmetry


def _extended_step(
    model: pm.Model,
    provenance: Provenance,
    free: list[Tensor],
    default: Point,
    options: dict[str, Any],
    sweeps: int | None,
) -> ExtendedGibbs | None:
    """It takes the user's continuous variables too, unless they need more than its NUTS has."""
    if options.get("nuts_sampler"):
        return None
    settings = dict(options.get("nuts") or options.get("nuts_sampler_kwargs") or {})
    settings |= {name: options[name] for name in options.keys() & {"target_accept"}}
    own = {name: settings[name] for name in settings.keys() & _OWN_SETTINGS}
    built = [value for value in free if is_stamped(model.values_to_rvs[value])]
    both = [value for value in free if value in built or value.dtype == "float64"]
    choices = [both] * (own == settings) + [built] * (len(built) < len(both))
    for variables in filter(None, choices):
        if step := extended_gibbs(model, provenance, variables, default, own, sweeps):
            if variables is both:  # PyMC would refuse settings that none of its steps takes.
                for name in ("target_accept", "nuts", "nuts_sampler_kwargs"):
                    options.pop(name, None)
            return step
    return None


class _Trace(NDArray):
    """One that PyTensor does not have to compile."""

    @classmethod
    def of(cls, model: pm.Model, example: Point) -> "_Trace | None":
        variables = model.unobserved_value_vars
        if any(isinstance(own.type, RandomType) for own in inputs_of(variables)):
            return None
        program = Program(stabilised(variables), example)
        names = [own.name for own in variables]
        values = dict(zip(names, program(example), strict=True))
        return cls(
            model=model,
            vars=variables,
            fn=lambda *point: program(dict(zip(example, point, strict=True))),
            var_shapes={name: own.shape for name, own in values.items()},
            var_dtypes={name: own.dtype for name, own in values.items()},
        )

    def setup(self, *args: Any, **kwargs: Any) -> None:
        self.samples: dict[str, Array] = {}  # PyMC gives each chain a shallow copy.
        super().setup(*args, **kwargs)
