"""Items that load on a stable trait, in latent transitions (Muthén and Asparouhov 2022)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayeslca.arrays import Array, Floats, Ints, Tensor
from bayeslca.core.fit import Fit
from bayeslca.core.identification import NOT_IDENTIFIED, shortfall
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.stable import SPAN, Stable, quadrature
from bayeslca.core.parts.statements import Quantity
from bayeslca.core.report.wording import as_share
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.errors import listing
from bayeslca.models.items.coupling import Coupling
from bayeslca.models.items.intercept import given
from bayeslca.models.items.intercept.block import InterceptBlock
from bayeslca.models.items.trait.family import Trait, one_sided

WIDEST_STEP = 1.7  # between nodes, in sds of a person's trait; beyond it the sum errs by over 0.2%
_LOGISTIC_VARIANCE = np.pi**2 / 3


@dataclass(frozen=True)
class RandomIntercept(Trait, Stable):
    """A trait that is the same at all ``n_waves``, with a loading for each item; see `kernel`.

    As with any `Coupling`, the inner families' parameters are with the trait averaged out. The
    ``coupled`` items are those with levels, the Normal ones, and then ``n_counts`` counts. An
    item's ``information``, times its squared loading, is what it adds to the precision of the trait
    of a person who gave many answers.
    """

    kind = "items_on_intercept"
    not_selectable = "random_intercept"
    table_names = ("loadings", "stable_shares")

    n_counts: int
    n_waves: int
    n_nodes: int
    information: tuple[float, ...]

    @property
    def by_kind(self) -> tuple[tuple[int, ...], ...]:
        """The ``coupled`` items that have levels, those that are Normal, and the counts."""
        first, second = len(self.n_levels), len(self.coupled) - self.n_counts
        return self.coupled[:first], self.coupled[first:second], self.coupled[second:]

    def _given(self, parameters: Sequence[Any]) -> Iterator[tuple[list[int], Any] | None]:
        """Yield for each kind its places among the ``coupled``, and its distribution by node."""
        loadings = parameters[-1] * np.array(self.signs)
        kinds: Any = (
            lambda p, b, n: given.level_probabilities(p, b, self.n_levels, n),
            given.normal_moments,
            given.rates,
        )
        for columns, by_node in zip(self.by_kind, kinds, strict=True):
            places = [self.coupled.index(m) for m in columns]
            margins = self.margins(columns, *parameters)
            yield (places, by_node(*margins, loadings[places], self.n_nodes)) if places else None

    def _by_node(self, values: Tensor, answered: Tensor, parameters: Sequence[Tensor]) -> Tensor:
        """Return the rows × wide classes × nodes log-likelihood of the ``coupled`` items."""
        (levelled, normal, counted), terms = self._given(parameters), []

        def over_items(statistic: Tensor, coefficients: Tensor) -> Tensor:
            return pt.tensordot(statistic.astype("float64"), coefficients, ([1], [1]))

        if levelled:
            item, level, _ = self._responses
            gave = pt.eq(values[:, item], level) & answered[:, item]
            terms.append(over_items(gave, pt.log(levelled[1] + 1e-300)))
        if normal:
            places, (mean, sd) = normal
            score = (values[:, None, places, None] - mean) / sd
            each = score**2 / 2 + pt.log(sd * np.sqrt(2 * np.pi))
            terms.append(-(answered[:, None, places, None] * each).sum(axis=2))
        if counted:
            places, rate = counted
            y = values[:, places].astype("float64")
            terms.append(over_items(y, pt.log(rate)) - over_items(answered[:, places], rate))
            terms.append(-pt.gammaln(y + 1).sum(axis=1)[:, None, None])
        return sum(terms)

    def coupled_log_likelihood(
        self, values: Tensor, answered: Tensor, *parameters: Tensor
    ) -> Tensor:
        by_node = self._by_node(values, answered, parameters)
        peak = disconnected_grad(by_node.max(axis=2))
        return peak + pt.log(
            (pt.exp(by_node - peak[..., None]) * quadrature(self.n_nodes)[1]).sum(axis=2)
        )

    def log_ratio(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        values, answered = (array[:, self.places_of(self.coupled)] for array in (values, answered))
        summed = self.coupled_log_likelihood(values, answered, *parameters)
        by_wide_class = self._by_node(values, answered, parameters) - summed[..., None]
        if len(self.places) == self.n_classes:
            return by_wide_class
        flat = by_wide_class.swapaxes(1, 2).reshape((-1, len(self.places)))
        narrowed = self.wide.narrowed(flat, pt.repeat(covariates, self.n_nodes, axis=0))
        return narrowed.reshape((-1, self.n_nodes, self.n_classes)).swapaxes(1, 2)

    def simulate_coupled(
        self, rng: np.random.Generator, classes: Ints, *parameters: Array
    ) -> Array:
        n_people, weights = len(classes) // self.n_waves, quadrature(self.n_nodes)[1]
        return self._drawn(rng.choice(self.n_nodes, n_people, p=weights), rng, classes, parameters)

    def simulate_at(
        self,
        nodes: Ints,
        rng: np.random.Generator,
        classes: Ints,
        covariates: Floats,
        *parameters: Array,
    ) -> Array:
        values = self.simulate_uncoupled(rng, classes, covariates, *parameters)
        wide = self.wide.of_rows(classes, covariates)
        values[:, self.places_of(self.coupled)] = self._drawn(nodes, rng, wide, parameters)
        return values

    def _drawn(
        self, nodes: Ints, rng: np.random.Generator, classes: Ints, parameters: Sequence[Array]
    ) -> Floats:
        """Draw the ``coupled`` columns, given each person's node and each occasion's wide class."""
        levelled, normal, counted = self._given(parameters)
        values, nodes = np.zeros((len(classes), len(self.coupled))), nodes.repeat(self.n_waves)
        if levelled:
            for m, probabilities in enumerate(np.split(levelled[1], np.cumsum(self.n_levels), 1)):
                uniform = rng.random(len(classes))
                for below in probabilities[:, :-1].cumsum(axis=1).swapaxes(0, 1):
                    values[:, m] += uniform >= below[classes, nodes]
        if normal:
            places, (mean, sd) = normal
            values[:, places] = rng.normal(mean[classes, :, nodes], sd[classes, :, 0])
        if counted:
            values[:, counted[0]] = rng.poisson(np.minimum(counted[1][classes, :, nodes], 1e18))
        return values

    def means_by_node(
        self, items: Sequence[Item], covariates: Floats, *parameters: Array
    ) -> Floats:
        levelled, normal, counted = self._given(parameters)
        by_wide_class = np.concatenate(
            [
                kind[1][0] if kind is normal else kind[1]
                for kind in (levelled, normal, counted)
                if kind
            ],
            axis=1,
        )
        names = [name for name, _ in self.profile(items, *(v[None, None] for v in parameters))[0]]
        pairs = [  # A numeric item's mean is the first of its pairs.
            names.index(items[m].name) + level
            for m in self.coupled
            for level in range(len(items[m].levels) or 1)
        ]
        means = np.repeat(self.means(items, covariates, *parameters)[:, :, None], self.n_nodes, 2)
        first = self.wide.of_rows(np.zeros(len(means), np.intp), covariates)
        means[..., pairs] = by_wide_class.mT[first[:, None] + np.arange(self.n_classes)]
        return means

    def bind(self, rows: Rows) -> Block:
        return InterceptBlock(self, rows)

    def aligned(self, fit: Fit) -> Any:
        """Give all draws' loadings one sign, so that their means and R-hats are of use."""
        tree = super().aligned(fit)
        tree = (fit.tree if tree is None else tree).copy()
        posterior = tree["posterior"].to_dataset()
        draws = posterior[self.variable]
        flipped = one_sided(draws.values.reshape(fit.n_draws, -1)).reshape(draws.shape)
        tree["posterior"] = posterior.assign({self.variable: draws.copy(data=flipped)})
        return tree

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        """Tabulate the loadings, and the trait's share of each item's variance within classes."""
        found = super().estimates(fit, reference)
        loadings = found["loadings"]._replace(heading="The random intercept's loadings")
        stable, n_levelled = loadings.draws**2, len(self.n_levels)
        passing = np.ones_like(stable)
        passing[..., :n_levelled] = _LOGISTIC_VARIANCE
        for m in self.by_kind[2]:  # A count's variance is its mean plus mean² × (exp(b²) − 1).
            place, mean = self.coupled.index(m), fit.table.visits().moments([m])[0]
            stable[..., place] = mean * np.expm1(np.minimum(stable[..., place], 50))
        shares = Quantity(loadings.index, stable / (stable + passing), is_probability=True)
        return found | {"loadings": loadings, "stable_shares": shares}

    def findings(self, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
        shares = tables["stable_shares"]
        ends = dict.fromkeys((shares["mean"].argmin(), shares["mean"].argmax()))
        texts = [f"{as_share(shares.iloc[m])} for {shares.index[m]}" for m in ends]
        yield (
            "Within classes, stable differences between people make up this share of an item's "
            f"latent variance: {'from ' * (len(texts) > 1)}{' to '.join(texts)}."
        )

    def coarse(self, squares: Floats) -> Iterator[str]:
        precision = 1 + squares[0] @ self.information
        if SPAN / self.n_nodes * np.sqrt(precision) > WIDEST_STEP:
            yield (
                f"The answers pin each person's random intercept down more finely than its "
                f"{self.n_nodes} steps, so it acts as so many ordered types of people, and not as "
                "a Normal trait. Leave out items that hardly ever change, or lower loading_prior."
            )

    def cautions(self, fit: Fit) -> Iterator[str]:
        yield from super().cautions(fit)
        if deficit := shortfall(fit.description.factors, fit.prepared):
            yield (
                f"{NOT_IDENTIFIED}: with the random intercept it has {deficit[0]} free parameters, "
                f"but the table can identify only {deficit[1]}, so the priors decide the rest. Fit "
                "fewer classes, or add items or waves."
            )

    def left_off(self, items: Sequence[Item]) -> Iterator[str]:
        """Yield a note on the items that do not load, if there are any."""
        if others := [item.name for m, item in enumerate(items) if m not in self.coupled]:
            yield (
                "Not on the random intercept, which takes binary, ordinal, Normal and Poisson "
                f"items outside sets and without direct effects: {listing(others, 30)}."
            )

    def notes(self, fit: Fit) -> Iterator[str]:
        yield from Coupling.notes(self, fit)
        yield (
            "The profiles are with the random intercept averaged out. For one standard deviation "
            "of it, a loading is the change in the log odds of a higher answer, in a log rate, or "
            "in a Normal item's mean in residual standard deviations. Their common sign is "
            "arbitrary."
        )
        yield from self.left_off(fit.description.items)

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from Coupling.sentences(self, fit)
        links = [
            link
            for link, kind in zip(("logit", "identity", "log"), self.by_kind, strict=True)
            if kind
        ]
        names = fit.items[sorted(self.coupled)]
        which = "Each item" if len(names) == len(fit.items) else f"Each of {listing(names, 30)}"
        yield (
            f"{which} had a loading ({' or '.join(links)} link) on a standard Normal random "
            "intercept, which was the same at all of a person's waves (Muthén and Asparouhov 2022) "
            f"and was summed over {self.n_nodes} equally spaced points."
        )
