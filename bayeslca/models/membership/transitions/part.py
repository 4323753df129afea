"""Latent transitions (Collins and Lanza 2010): a first class, and then a Markov chain."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import CLASS, NEXT_CLASS, Array, Floats, Ints, Tensor, exchange
from bayeslca.core.description import Description
from bayeslca.core.fit import Fit
from bayeslca.core.graphs import uncompiled
from bayeslca.core.parts.abilities import ByCovariates, loadable
from bayeslca.core.parts.base import Membership
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.distributions import TRACE, WIDE, scale_all
from bayeslca.core.parts.nesting import adopt, inner_view
from bayeslca.core.parts.sampler import Sampler
from bayeslca.core.parts.statements import Figure, Quantity, Stated
from bayeslca.core.parts.waves import ALL_WAVES, Moving
from bayeslca.core.report.interface import Report, report_of
from bayeslca.core.scorer import Scorer
from bayeslca.data.groups import GROUP, GROUP_PREVALENCE
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.data.waves import WAVE
from bayeslca.models.membership.transitions import graphs, tables
from bayeslca.models.membership.transitions.block import (
    BASELINE,
    COEFFICIENT,
    PREFIX,
    HistoryScorer,
    TransitionBlock,
)

_STEP = "step"


@dataclass(frozen=True)
class Transitions(Membership, Moving, ByCovariates, Sampler, Report):
    """A Markov chain of classes over the waves, started by the one ``inner`` membership.

    The odds of each next class are a baseline's, times the exponential of the ``moving_terms``'
    effects, if the move is ``allowed``. There is a baseline for each of ``n_groups`` × ``n_steps``,
    whose rows have the Dirichlet ``prior``. A baseline has entries even for forbidden moves, which
    leaves the others a Dirichlet, and lets exchangeable classes swap.
    """

    kind = "latent_transitions"
    prior_arguments: ClassVar[dict[str, str]] = {
        BASELINE: "transition_prior",
        COEFFICIENT: "effect_sd",
    }
    table_names = tables.NAMES

    inner: tuple[Any, ...]
    n_waves: int
    n_steps: int
    n_groups: int
    prior: tuple[tuple[float, ...], ...]
    allowed: tuple[tuple[bool, ...], ...]
    moving_terms: tuple[int, ...]
    effect_sd: float
    wave: int = ALL_WAVES
    items_drift: bool = False  # Whether some items differ by wave, and so need their waves apart.

    @property
    def n_classes(self) -> int:
        """The number of classes at each wave."""
        return len(self.prior)

    @property
    def n_tables(self) -> int:
        """The number of baselines."""
        return self.n_groups * self.n_steps

    @property
    def terms(self) -> tuple[int, ...]:  # type: ignore[override]
        """The covariate terms that predict the first wave's class."""
        return self.inner[0].terms if isinstance(self.inner[0], ByCovariates) else ()

    @property
    def parameters(self) -> tuple[str, ...]:
        first = (PREFIX + name for name in self.inner[0].parameters)
        return (*first, BASELINE, *[COEFFICIENT] * bool(self.moving_terms))

    def split_parameters(self, parameters: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
        """Split the parameters into the first wave's and the transitions'."""
        n = len(self.inner[0].parameters)
        return parameters[:n], parameters[n:]

    @property
    def reported(self) -> tuple[str, ...]:
        first = (PREFIX + name for name in ("prevalence", *self.inner[0].reported))
        return (*first, *tables.VARIABLES)

    def declare(self, model: Any, table: Prepared) -> None:
        assert table.waves
        n, names = self.n_classes, [str(name) for name in table.waves.names]
        with pm.Model(coords={CLASS: table.classes}, model=None) as initial_model:
            self.inner[0].declare(initial_model, table)
        model.add_coords(
            {dim: labels for dim, labels in initial_model.coords.items() if dim != CLASS}
        )
        adopt(model, initial_model, PREFIX, {})
        model.add_coords({NEXT_CLASS: table.classes, WAVE: names, _STEP: names[1:]})
        model.add_coord("transition_table", range(self.n_tables))
        shape, dims = (self.n_tables, n, n), ("transition_table", CLASS, NEXT_CLASS)
        if n == 1:
            pm.Deterministic(BASELINE, pt.ones(shape, dtype="float64"), dims=dims)
        else:
            pm.Dirichlet(BASELINE, np.array(self.prior), shape=shape, dims=dims)
        if terms := [table.covariates.terms[c] for c in self.moving_terms]:
            model.add_coord("transition_term", terms)
            shape, dims = (len(terms), n, n), ("transition_term", CLASS, NEXT_CLASS)
            pm.ZeroSumNormal(COEFFICIENT, sigma=self.effect_sd / np.sqrt(2), shape=shape, dims=dims)
        averages = self._averages(table.rows, [model[name] for name in self.parameters])
        for name, (values, average_dims) in averages.items():
            pm.Deterministic(name, values, dims=average_dims)

    def _averages(self, rows: Rows, parameters: list[Tensor]) -> dict[str, tuple[Tensor, Any]]:
        """Return the prevalences and transitions averaged over the covariates, with their dims.

        A transition probability is weighted by the people who face it.
        """
        (rows, mass, _), n, n_waves = graphs.typical(rows), self.n_classes, self.n_waves
        predictors = rows.occasions().predictors.reshape(len(rows), n_waves, -1)
        first, matrices = (
            self.probabilities(rows, *parameters),
            self.matrices(predictors, parameters),
        )
        by_person = graphs.flows(first, matrices, len(rows), n_waves, n)
        share = mass * (rows.group == np.arange(self.n_groups)[:, None] if self.n_groups > 1 else 1)
        share = np.atleast_2d(share)
        flat = (share / share.sum(axis=1, keepdims=True)) @ by_person.reshape(
            (len(rows), (n_waves - 1) * n * n)
        )
        by_group = flat.reshape((self.n_groups, n_waves - 1, n, n))
        flow = (by_group * (share.sum(axis=1) / share.sum())[:, None, None, None]).sum(axis=0)

        def by_wave(joint: Tensor) -> Tensor:
            return pt.concatenate(
                [joint[..., :1, :, :].sum(axis=-1), joint.sum(axis=-2)], axis=joint.ndim - 3
            )

        def rates(joint: Tensor) -> Tensor:
            return joint / pt.maximum(joint.sum(axis=-1, keepdims=True), 1e-300)

        pair = (CLASS, NEXT_CLASS)
        averages = {
            "prevalence": (by_wave(flow).mean(axis=0), CLASS),
            tables.BY_WAVE: (by_wave(flow), (WAVE, CLASS)),
            tables.OVERALL: (rates(flow.sum(axis=0)), pair),
        }
        if self.n_tables > 1 or self.moving_terms:
            averages[tables.BY_STEP] = (rates(flow), (_STEP, *pair))
        if self.n_groups > 1:
            averages[tables.BY_GROUP] = (rates(by_group.sum(axis=1)), (GROUP, *pair))
            averages[tables.BY_GROUP_AND_WAVE] = (by_wave(by_group), (GROUP, WAVE, CLASS))
        return averages

    def derived(self, state: Any) -> dict[str, Array]:
        values = state.values()
        averages = self._averages(
            state.patterns, [pt.as_tensor(values[k]) for k in self.parameters]
        )
        arrays = dict(
            zip(
                averages, uncompiled([], [tensor for tensor, _ in averages.values()])(), strict=True
            )
        )
        arrays[PREFIX + "prevalence"] = arrays[tables.BY_WAVE][0]
        if self.n_groups > 1:
            arrays[PREFIX + GROUP_PREVALENCE] = arrays[tables.BY_GROUP_AND_WAVE][:, 0]
        return arrays

    def probabilities(self, rows: Rows, *parameters: Tensor) -> Tensor:
        return self.inner[0].probabilities(rows, *self.split_parameters(parameters)[0])

    def average(self, covariates: Floats, share: Floats, *parameters: Array) -> Floats:
        return np.asarray(
            self.inner[0].average(covariates, share, *self.split_parameters(parameters)[0])
        )

    def matrices(self, predictors: Any, parameters: Sequence[Any]) -> Any:
        """Return the people × steps × from × to probabilities, from tensors or arrays.

        An axis along which they are shared has length 1.
        """
        (baseline, *coefficients), n = self.split_parameters(parameters)[1], self.n_classes
        odds = baseline.reshape((self.n_groups, self.n_steps, n, n))
        odds = (odds + 1e-300) * np.array(self.allowed, float)
        if self.n_groups > 1:
            odds = odds[predictors[:, 0, -1].astype("int64")]
        for coefficient in coefficients:
            terms = predictors[:, 1:, list(self.moving_terms)]
            logits = sum(
                terms[:, :, c, None, None] * coefficient[c] for c in range(len(self.moving_terms))
            )
            exp: Any = np.exp if isinstance(coefficient, np.ndarray) else pt.exp
            odds = odds * exp(logits - logits.max(axis=3, keepdims=True))  # type: ignore[union-attr]
        return odds / odds.sum(axis=3, keepdims=True)

    def summed(
        self, first: Tensor, items: Tensor, predictors: Tensor, *parameters: Tensor
    ) -> Tensor:
        return graphs.summed(first, items, self.matrices(predictors, parameters), self.n_waves)

    def paths(
        self, rng: np.random.Generator, first: Ints, predictors: Floats, *parameters: Array
    ) -> Ints:
        cumulative, classes = (
            self.matrices(predictors, parameters).cumsum(axis=3)[..., :-1],
            [first],
        )
        people = np.arange(len(first)) % len(cumulative)
        for step in range(self.n_waves - 1):
            thresholds = cumulative[people, step % cumulative.shape[1], classes[-1]]
            classes.append((rng.random((len(first), 1)) >= thresholds).sum(axis=1))
        return np.column_stack(classes)

    def by_step(self, fit: Fit) -> Floats:
        is_same = self.n_tables == 1 and not self.moving_terms
        return fit.flat(tables.OVERALL)[:, None] if is_same else fit.flat(tables.BY_STEP)

    def at_wave(self, wave: int) -> Self:
        return replace(self, wave=wave)

    def scorer(self, description: Description, rows: Rows) -> Scorer:
        return HistoryScorer(description.bind(rows))

    def bind(self, rows: Rows) -> Block:
        return TransitionBlock(self, rows)

    @property
    def n_parameters(self) -> int:
        n_moves = int(np.sum(self.allowed)) - self.n_classes
        return int(self.inner[0].n_parameters) + n_moves * (self.n_tables + len(self.moving_terms))

    def priors(self) -> list[Stated]:
        first = [
            stated._replace(parameter=f"{stated.parameter} at the first wave")
            for stated in self.inner[0].priors()
        ]
        moves = [Stated("each class's transition probabilities", "Dirichlet", self.prior)]
        what = "the log odds between transitions, for each standardised term"
        moves += [Stated(what, "Normal", (0, self.effect_sd))] * bool(self.moving_terms)
        return first + moves * (self.n_classes > 1)

    def scaled(self, strength: float) -> Self:
        prior, sd = scale_all(self.prior, strength), self.effect_sd / strength**0.5
        return replace(self, inner=(self.inner[0].scaled(strength),), prior=prior, effect_sd=sd)

    def flattened(self, rows: Rows) -> Self:
        prior = ((TRACE,) * self.n_classes,) * self.n_classes
        return replace(self, inner=(self.inner[0].flattened(rows),), prior=prior, effect_sd=WIDE)

    def class_prior(self, position: int) -> Hashable:
        both = np.array([self.prior, self.allowed])
        orders = (exchange(self.n_classes, (position, k)) for k in range(self.n_classes))
        alike = [(both[:, order][:, :, order] == both).all() for order in orders]
        return self.inner[0].class_prior(position), alike.index(True)

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        first = report_of(self.inner[0]).estimates(inner_view(PREFIX, fit), reference)
        first = {
            name: quantity._replace(
                heading=quantity.heading and f"{quantity.heading}, at the first wave"
            )
            for name, quantity in first.items()
        }
        return tables.estimates(self, fit) | first

    def findings(self, found: Mapping[str, pd.DataFrame]) -> Iterator[str]:
        yield from tables.findings(found)

    def remedies(self, description: Description) -> Iterator[str]:
        yield from ["wave_invariant, if an item changes its meaning"] * (not self.items_drift)
        yield from ["homogeneous=False"] * (self.n_steps < self.n_waves - 1)
        yield "a transition_formula, if some people move more than others"

    def remedies_across_waves(self, description: Description) -> Iterator[str]:
        if loadable(description.families, description.items):
            yield "random_intercept=True, if people differ in ways that last"

    def cautions(self, fit: Fit) -> Iterator[str]:
        yield from report_of(self.inner[0]).cautions(inner_view(PREFIX, fit))

    def facts(self, fit: Fit) -> Iterator[str]:
        yield f"Transitions: {self._in_words(fit)}"

    def notes(self, fit: Fit) -> Iterator[str]:
        yield "The prevalences are averaged over the waves, as if nobody had missed one."
        if self.terms or self.inner[0].reported:
            yield "Log odds between classes, and any prevalences by group, are for the first wave."
        if self.n_tables > 1 or self.moving_terms:
            yield "The transitions are averaged over all the people and steps that face them."
        if not (some := graphs.typical(fit.table))[2]:
            yield f"Averages over covariates use an even selection of {len(some[0]):,} people."
        if fit.description.groups and self.n_groups == 1:
            yield (
                "The groups are pooled, and so they share their transition probabilities. With "
                "pooling='none' each has its own."
            )

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from ["The items measured the classes alike at each wave."] * (not self.items_drift)
        yield f"The classes followed a first-order Markov chain, with {self._in_words(fit)}."
        for text in report_of(self.inner[0]).sentences(inner_view(PREFIX, fit)):
            yield f"At the first wave, {text[0].lower()}{text[1:]}"

    def _in_words(self, fit: Fit) -> str:
        varies_by = ["step"] * (self.n_steps > 1) + ["group"] * (self.n_groups > 1)
        words = "one matrix" + (
            f" for each {' and '.join(varies_by)}" if varies_by else " for all steps"
        )
        if names := [fit.description.covariates.terms[c] for c in self.moving_terms]:
            words += f", and a multinomial logit in {', '.join(names)}"
        forbidden = [
            " to ".join(map(str, fit.classes[pair]))
            for pair in np.argwhere(~np.array(self.allowed))
        ]
        return words + f"; forbidden: {', '.join(forbidden)}" * bool(forbidden)

    def figures(self, fit: Fit) -> Iterator[Figure]:
        yield Figure(3.05, "flow", "The flow of people between the classes")
        yield Figure(3.06, "transitions", "The probability of each transition")
        if self.moving_terms:
            yield Figure(6.5, "transition_effects", "The covariates' odds ratios for each move")
        for figure in report_of(self.inner[0]).figures(inner_view(PREFIX, fit)):
            yield figure._replace(caption=f"{figure.caption}, at the first wave")
