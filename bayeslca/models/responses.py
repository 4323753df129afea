"""The observed variable: one random variable over whole rows.

Missing answers are part of its support, so PyMC imputes nothing, and predictive draws keep the
data's missing cells.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.gradient import disconnected_grad
from pytensor.tensor.random.op import RandomVariable

from bayeslca.arrays import Array, Tensor
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.stable import Stable
from bayeslca.errors import InputError

# Simulation is a few NumPy calls, which PyMC 6's Numba backend runs as they are, at no loss.
warnings.filterwarnings("ignore", "Numba will use object mode to run responses_rv")


class Layout(NamedTuple):
    """The layout of a row, which holds each of its waves' answers and predictors in turn."""

    families: tuple[Family, ...]
    n_waves: int = 1
    moving: Any = None  # the membership, if it is `Moving`; its parameters then come last

    @property
    def n_items(self) -> int:
        """The number of items at each wave."""
        return sum(len(family.columns) for family in self.families)


class ResponsesRV(RandomVariable):
    """Rows of answers given each row's class, or given its log weights over the classes.

    The inputs are the class or log weights, the cells to fill, each row's count or survey weight,
    its predictors, and then every family's parameters. Log weights need not be normalised: for a
    row of known class they are that class's log prevalence, so the density covers the label too.
    """

    __props__ = (*RandomVariable.__props__, "layout")
    _print_name = ("Responses", "\\operatorname{Responses}")

    def __init__(self, layout: Layout, **settings: Any) -> None:
        self.layout = layout
        super().__init__(**settings)

    def __str__(self) -> str:
        return "responses_rv"

    @property
    def marginalised(self) -> bool:
        """Whether the first input is log weights rather than classes."""
        return bool(self.ndims_params[0])

    def split_parameters(
        self, parameters: Sequence[Any]
    ) -> tuple[list[tuple[Family, Any]], list[Any]]:
        """Return each family's parameters, and the rest, without their broadcast axes."""
        squeezed = iter(
            value.squeeze(tuple(range(value.ndim - ndim)))
            for value, ndim in zip(parameters, self.ndims_params[4:], strict=True)
        )
        by_family = [
            (family, [next(squeezed) for _ in family.parameters]) for family in self.layout.families
        ]
        return by_family, list(squeezed)

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> Array:
        classes, answered, counts, covariates, *parameters, size = inputs
        if counts.dtype.kind != "f" and (counts != 1).any():
            raise InputError(
                "This frequency table holds too many people to simulate one by one. "
                "Fit a table with smaller counts to draw predictions."
            )
        shape = answered.shape[:-1] if size is None else tuple(size)
        if self.marginalised:
            classes = (classes + rng.gumbel(size=(*shape, classes.shape[-1]))).argmax(axis=-1)
        classes = np.broadcast_to(classes, shape).ravel()
        covariates = np.broadcast_to(covariates, (*shape, covariates.shape[-1]))
        (_, n_waves, moving), (by_family, rest) = self.layout, self.split_parameters(parameters)
        covariates = covariates.reshape(len(classes), n_waves, -1)
        classes = (
            moving.paths(rng, classes, covariates, *rest) if moving else classes.repeat(n_waves)
        )
        classes, covariates = classes.ravel(), covariates.reshape(classes.size, -1)
        values = np.empty((len(classes), self.layout.n_items), self.dtype)
        for family, family_parameters in by_family:
            values[:, list(family.columns)] = family.simulate(
                rng, classes, covariates, *family_parameters
            )
        missing = np.nan if values.dtype.kind == "f" else -1
        return np.where(answered, values.reshape(*shape, -1), missing)


class Responses(Distribution):
    """The distribution that registers `ResponsesRV` in a PyMC model."""

    @classmethod
    def dist(cls, layout: Layout, inputs: list[Tensor], dtype: str, **kwargs: Any) -> Tensor:
        classes, _, _, _, *parameters = inputs = [pt.as_tensor(value) for value in inputs]
        cores = [",".join(f"p{i}_{a}" for a in range(v.ndim)) for i, v in enumerate(parameters)]
        cores = ["k" if classes.dtype.startswith("float") else "", "m", "", "c", *cores]
        signature = ",".join(f"({core})" for core in cores) + "->(m)"
        op = ResponsesRV(layout, name="responses", signature=signature, dtype=dtype)
        bound = type("Responses", (Distribution,), {"rv_op": staticmethod(op), "rv_type": None})
        return bound.dist(inputs, **kwargs)  # type: ignore[attr-defined]


@_logprob.register(ResponsesRV)
def _log_density(op: ResponsesRV, values: list[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    _rng, _size, classes, _answered, counts, covariates, *parameters = inputs
    (value,), (by_family, rest) = values, op.split_parameters(parameters)
    by_class = log_likelihoods(op.layout, value, covariates, by_family)
    if moving := op.layout.moving:
        predictors = _by_wave(covariates, value.shape[0], op.layout.n_waves)
        return counts * moving.summed(classes, by_class, predictors, *rest)
    return counts * log_sum(classes + by_class) if op.marginalised else in_class(by_class, classes)


def log_likelihoods(
    layout: Layout, answers: Tensor, covariates: Tensor, by_family: list[tuple[Family, Any]]
) -> Tensor:
    """Return rows × classes values, or if people change class, rows × waves × classes.

    Items with a stable trait add a last axis, over its nodes.
    """
    if (n_waves := layout.n_waves) > 1:
        predictors = _by_wave(covariates, answers.shape[0], n_waves)
        answers = answers.reshape((-1, layout.n_items))
        covariates = predictors.reshape((answers.shape[0], -1))
    answered = ~pt.isnan(answers) if answers.dtype.startswith("float") else answers >= 0
    answers = pt.where(answered, answers, 0)
    by_class: Tensor = sum(
        family.log_likelihood(
            answers[:, family.columns], answered[:, family.columns], covariates, *parameters
        )
        for family, parameters in by_family
    )
    if n_waves == 1:
        return by_class
    by_wave = by_class.reshape((-1, n_waves, by_class.shape[1]))
    for family, parameters in by_family:
        if isinstance(family, Stable):
            columns = answers[:, family.columns], answered[:, family.columns]
            by_node = by_class[..., None] + family.log_ratio(*columns, covariates, *parameters)
            return by_node.reshape((-1, n_waves, by_class.shape[1], family.n_nodes))
    return by_wave if layout.moving else by_wave.sum(axis=1)


def _by_wave(covariates: Tensor, n_rows: Tensor, n_waves: int) -> Tensor:
    covariates = pt.broadcast_to(covariates, (n_rows, covariates.shape[-1]))
    return covariates.reshape((n_rows, n_waves, -1))


def in_class(by_class: Tensor, classes: Tensor) -> Tensor:
    """Return each row's entry for its class."""
    return (by_class * pt.eq(classes[:, None], pt.arange(by_class.shape[1]))).sum(axis=1)


def log_sum(log_weights: Tensor) -> Tensor:
    """Return each row's ``logsumexp``. PyTensor stabilises its own only in optimised modes."""
    peak = disconnected_grad(log_weights.max(axis=1, keepdims=True))
    return peak[:, 0] + pt.log(pt.exp(log_weights - peak).sum(axis=1))


@_support_point.register(ResponsesRV)
def _first_levels(op: ResponsesRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.zeros_like(rv)
