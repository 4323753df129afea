"""The Gibbs step for a model as its builder made it, and how PyMC comes to choose it."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence, CompoundStep

from bayeslca.cluster._starts import best_of_short_runs, start_from_em
from bayeslca.families.base import Point, Tensor
from bayeslca.fit import SWEEPS
from bayeslca.kernels.random import new_stream
from bayeslca.kernels.regression import SAMPLE, TUNE
from bayeslca.models.description import ALLOCATION
from bayeslca.models.provenance import Provenance, examine, is_stamped
from bayeslca.steps.allocation import AllocationStep
from bayeslca.steps.base import Step
from bayeslca.steps.label_swap import LabelSwap
from bayeslca.steps.pace import Pace

_claiming = ContextVar("claiming", default=True)


class LatentClassGibbs(Step):
    """Updates all of a model's variables by many compiled sweeps.

    Each sweep starts by drawing the classes afresh, so the incoming allocations are never read.
    For the same reason the step suits the marginalised form: it only leaves them out at the end.

    With ``find_start``, a chain's first step replaces the incoming point by the best of several
    short EM runs. Doing that here runs it in parallel, and spares PyMC compiling a start a chain.
    """

    name = "latent_class_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {SWEEPS: (np.int32, [])}

    def __init__(
        self,
        model: pm.Model,
        provenance: Provenance,
        find_start: bool = False,
        sweeps: int | None = None,
        rng: Any = None,
    ) -> None:
        self._find_start, self._sweeps = find_start, sweeps
        description, rows = provenance.description, provenance.rows
        self.state = description.bind(rows)
        group = description.exchangeable(rows)
        pairs = itertools.combinations(range(len(group)), 2)
        self._unlike_pairs = [(a, b) for a, b in pairs if group[a] != group[b]]
        self._narrow = [value.name for value in model.value_vars if value.dtype == "float32"]
        self._load_kernels(model)
        super().__init__(model.value_vars, rng)

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.state.reset()
        self._pace = Pace(self.state.work, self._sweeps)
        self._started = not self._find_start

    def _load_kernels(self, model: pm.Model) -> None:
        """Compile now, or each chain's process would, and then discard its work."""
        rng = np.random.default_rng(0)
        stream = new_stream(rng)
        self.state.read(best_of_short_runs(self.state, rng, n_starts=1, n_iterations=1))
        self.state.sweep(stream, 1, TUNE)
        self.state.classify()
        if ALLOCATION in model.named_vars:
            self.state.draw_allocations(stream, np.empty(0, model[ALLOCATION].dtype))

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        state, stream, sweeps = self.state, new_stream(self.rng), self._pace.sweeps
        if self._started:
            state.read(point)
        else:
            start_from_em(state, self.rng, labels_matter=bool(self._unlike_pairs))
            self._started = True
        # Sometimes skipped, or a swap that is always accepted would make the chain periodic.
        if self._unlike_pairs and self.rng.random() < 0.8:
            pair = self._unlike_pairs[self.rng.integers(len(self._unlike_pairs))]
            state.swap_labels(stream, pair)
        state.sweep(stream, sweeps, TUNE if self.tune else SAMPLE)
        if self.tune:
            self._pace.observe(state.by_class())
        point = dict(point)
        state.write(point)
        for name in self._narrow:
            point[name] = point[name].astype(np.float32)
        if ALLOCATION in point:
            point[ALLOCATION] = np.empty_like(point[ALLOCATION])
            state.classify()
            state.draw_allocations(stream, point[ALLOCATION])
        return point, [{SWEEPS: sweeps}]


class LatentClassSteps(Step):
    """What ``pm.sample`` picks for a builder's variables. It returns the step that is right.

    PyMC asks about one variable at a time and without its model, so the claim is provisional.
    """

    name = "latent_class"

    def __new__(
        cls,
        vars: Sequence[Tensor],
        *,
        model: pm.Model,
        initial_point: Point,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> Any:
        provenance = examine(model)
        assert provenance is not None
        if provenance.as_built and set(vars) == set(model.value_vars):
            return LatentClassGibbs(model, provenance)
        steps = general_steps(model, vars, initial_point, compile_kwargs)
        if continuous := [value for value in vars if value.name != ALLOCATION]:
            settings = {"initial_point": initial_point, "compile_kwargs": compile_kwargs}
            steps.append(pm.NUTS(continuous, model=model, **settings))
        return CompoundStep(steps)

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        claimed = _claiming.get() and is_stamped(var)
        return Competence.IDEAL if claimed else Competence.INCOMPATIBLE


def general_steps(
    model: pm.Model, variables: Sequence[Tensor], point: Point, compile_kwargs: Any
) -> list[Any]:
    """The steps that NUTS needs beside it in an extended model. The first is a `LabelSwap`."""
    steps: list[Any] = [LabelSwap(model, point, compile_kwargs or {})]
    if any(value.name == ALLOCATION for value in variables):
        steps.append(AllocationStep(model, point, compile_kwargs or {}))
    return steps


def register() -> None:
    """Put our steps first in PyMC's list, since the first of equally competent steps wins."""
    if LatentClassSteps not in STEP_METHODS:
        STEP_METHODS.insert(0, LatentClassSteps)


@contextmanager
def unclaimed() -> Iterator[None]:
    """Leave a builder's variables to PyMC's own choice of step."""
    token = _claiming.set(False)
    try:
        yield
    finally:
        _claiming.reset(token)
