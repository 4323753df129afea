"""Curves for counts and ordered items, about which each person has a Normal random intercept."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt

from bayeslca.arrays import CLASS, Array, Bools, Floats, Ints, Tensor
from bayeslca.core.description import Description
from bayeslca.core.fit import Fit
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.completing import Completing
from bayeslca.core.parts.statements import Quantity, Stated
from bayeslca.core.report.quantities import labelled
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.errors import listing
from bayeslca.models.items.curves import mixed_kernel, quadrature
from bayeslca.models.items.curves.covariance import most_effects
from bayeslca.models.items.curves.discrete import DiscreteCurves
from bayeslca.models.items.curves.family import Variable
from bayeslca.models.items.curves.mixed_block import MixedCurveBlock
from bayeslca.models.items.curves.variance_tables import VARIANCE_TABLES

_TABLE = "random_intercepts"
_HUGE_SD = 10.0


@dataclass(frozen=True, kw_only=True)
class MixedCurves(DiscreteCurves, Completing):
    """Adds an intercept to a family whose answers are otherwise independent within a class.

    Each item in ``has_intercepts`` has its own, whose log sd is the last of its `extra_entries`.
    """

    table_names = (*DiscreteCurves.table_names, _TABLE)
    usual_sd: ClassVar[float]  # the prior's median
    visit_cost: ClassVar[float]  # nanoseconds for a visit in a class
    n_passes: ClassVar[int]  # in which `quadrature` finds the narrowest likely posterior

    has_intercepts: tuple[bool, ...]
    own_variances: bool
    log_sd_sd: float = 1.0

    @abstractmethod
    def given_intercept(
        self, m: int, values: Floats, answered: Bools, eta: Floats, extra: Floats
    ) -> quadrature.LogLikelihood:
        """Return people's log-likelihoods up to constants, from arrays as `continued` has them."""

    @property
    def has_random_effects(self) -> bool:
        """Whether the people of a class differ in some item's curve."""
        return True

    @property
    def _log_sd(self) -> str:
        return f"{self.prefix}_log_intercept_sd"

    def extra_variables(self) -> dict[str, Variable]:
        shape = (*[self.n_classes] * self.own_variances, sum(self.has_intercepts))
        dim = f"{self.prefix}_{'item' if all(self.has_intercepts) else 'random_intercept'}"
        mean, dims = np.full(shape, np.log(self.usual_sd)), (CLASS, dim)[-len(shape) :]
        return super().extra_variables() | {self._log_sd: Variable(mean, self.log_sd_sd, dims)}

    def extra_entries(self, m: int, values: Mapping[str, Any]) -> list[Any]:
        if not self.has_intercepts[m]:
            return super().extra_entries(m, values)
        entry = values[self._log_sd][..., sum(self.has_intercepts[:m])]
        return [
            *super().extra_entries(m, values),
            entry if self.own_variances else entry[..., None],
        ]

    def sd(self, m: int, extra: Floats) -> Floats:
        """Return the sd of the item's intercept, or else 0, from ... × `extra_entries`."""
        return sd_of(extra[..., -1], np) if self.has_intercepts[m] else np.zeros(extra.shape[:-1])

    def bind(self, rows: Rows) -> Block:
        return MixedCurveBlock(self, rows)

    def _by_person(self, by_occasion: Tensor) -> Tensor:
        """Sum occasions × classes × nodes over each person's occasions."""
        shape = (-1, self.n_waves, self.n_classes, by_occasion.shape[2])
        return by_occasion.reshape(shape).sum(axis=1)

    def _spread(self, by_person: Tensor) -> Tensor:
        """Share people × classes log densities evenly among each person's occasions."""
        return pt.repeat(by_person / self.n_waves, self.n_waves, axis=0)

    def drawn(
        self, m: int, rng: np.random.Generator, times: Floats, eta: Floats, extra: Floats
    ) -> Array:
        z = rng.standard_normal(len(eta) // self.n_waves).repeat(self.n_waves)
        return self.answers(m, rng, eta + self.sd(m, extra) * z, extra)

    def with_intercepts(
        self,
        m: int,
        rng: np.random.Generator,
        values: Floats,
        answered: Bools,
        eta: Floats,
        extra: Floats,
    ) -> Floats:
        given = self.given_intercept(m, np.where(answered, values, 0), answered, eta, extra)
        z = quadrature.posterior_draws(given, self.n_passes, rng)
        return np.asarray(eta + self.sd(m, extra)[:, None] * z)

    def completed(
        self, rng: np.random.Generator, classes: Ints, people: Rows, *parameters: Array
    ) -> Array:
        occasions, shape, columns = people.occasions(), (len(people), people.n_waves), []
        for m, by_class, entries in self._each(occasions.covariates, parameters):
            eta = by_class.reshape(*shape, -1)[np.arange(len(people)), :, classes]
            extra = np.reshape(
                [np.resize(v, self.n_classes) for v in entries], (-1, self.n_classes)
            )
            values, answered = (
                array[:, self.columns[m]].reshape(shape)
                for array in (occasions.values, occasions.answered)
            )
            eta = self.with_intercepts(m, rng, values, answered, eta, extra.T[classes])
            columns.append(self.answers(m, rng, eta, extra.T[classes, None]))
        return np.stack(columns, axis=2)

    def priors(self) -> list[Stated]:
        what = f"the log sd of the random intercepts of the {self.link}"
        settings = (float(np.log(self.usual_sd)), self.log_sd_sd)
        return super().priors() + [
            Stated(what, "Normal", settings, self.columns[m]) for m in self._varying
        ]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), log_sd_sd=self.log_sd_sd / strength**0.5)

    # Results.

    @property
    def _varying(self) -> list[int]:
        return [m for m, has_intercept in enumerate(self.has_intercepts) if has_intercept]

    def _names(self, fit: Fit) -> list[Any]:
        return [fit.items[self.columns[m]] for m in self._varying]

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        draws = {name: fit.draws(name) for name in self.extra_variables()}
        sds = [sd_of(self.extra_entries(m, draws)[-1], np) for m in self._varying]
        sds = [np.broadcast_to(sd, (*fit.shape, self.n_classes)) for sd in sds]
        levels, heading = VARIANCE_TABLES[_TABLE]
        index = labelled(list(itertools.product(self._names(fit), fit.classes)), (*levels, CLASS))
        table = Quantity(index, np.concatenate(sds, axis=2), heading)
        return super().estimates(fit, reference) | {_TABLE: table}

    def remedies(self, description: Description) -> Iterator[str]:
        yield from ["variances='class'"] * (not self.own_variances and self.n_classes > 1)
        yield from super().remedies(description)

    def warnings(
        self, items: Sequence[Item], rows: Rows, values: Mapping[str, Floats]
    ) -> Iterator[str]:
        """Yield the warnings about one estimate, which a posterior and a maximum share."""
        answered = rows.occasions().answered.reshape(len(rows), rows.n_waves, -1)
        for m in self._varying:
            name = items[self.columns[m]].name
            if sd_of(self.extra_entries(m, values)[-1], np).max() > _HUGE_SD:
                yield (
                    f"The random intercept of {name!r} has an sd of over {_HUGE_SD:g}: people "
                    "hardly ever change their answers, or only in one direction. The data then set "
                    "no upper limit to it or to the coefficients, so read only the curves, or use "
                    "bl.lta."
                )
            n_visits = answered[..., self.columns[m]].sum(axis=1)
            is_flat = self.basis.degree == 0 and not self.basis.knots
            is_short = most_effects(n_visits, rows.counts) < 2
            if len(items) == 1 < self.n_classes and (is_flat or is_short):
                yield (
                    f"With {'flat curves' if is_flat else 'two answers from each person'}, little "
                    f"but its Normal shape tells the random intercept of {name!r} from the "
                    "classes. Do not read their number as evidence of distinct groups."
                )

    def cautions(self, fit: Fit) -> Iterator[str]:
        means = {name: fit.flat(name).mean(axis=0) for name in self.parameters}
        return self.warnings(fit.description.items, fit.table, means)

    def notes(self, fit: Fit) -> Iterator[str]:
        yield from super().notes(fit)
        names = listing(self._names(fit))
        yield (
            f"Within a class, people have a Normal random intercept in the {self.link} of {names}. "
            "Curves and profiles are averages over a class's people. Coefficients and direct "
            "effects are for a given intercept."
        )
        if self.n_classes > 1 and self.basis.degree:
            yield (
                f"The people of a class share one rate of change of {names}, so if that varies "
                "smoothly between people, or if answers are more alike the nearer they are in "
                "time, the classes may be slices of one population."
            )

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from super().sentences(fit)
        how = "separate in each class" if self.own_variances else "shared by the classes"
        yield (
            f"Within a class, the {self.link} of {', '.join(map(str, self._names(fit)))} had a "
            f"Normal random intercept, whose sd was {how} and which was integrated out by adaptive "
            "quadrature. Coefficients are conditional on it, and curves are averaged over it."
        )


def sd_of(log_sd: Any, math: Any) -> Any:
    """Return an intercept's sd within the kernels' limits, by NumPy or by PyTensor."""
    return math.exp(math.clip(log_sd, *mixed_kernel.LOG_SD_LIMITS))
