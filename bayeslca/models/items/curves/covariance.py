"""How one person's answers to a Normal item covary (Proust-Lima, Philipps and Liquet 2017).

Given the class, the covariance is Z G Z' + D (σ²I + τ² exp(−ρ|t − t'|)) D, where Z holds the first
columns of the curves' basis. D is diagonal, and holds each wave's *scale*: 1, unless the variances
differ by wave. Methods with a ``math`` argument also take tensors, given PyTensor's.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayeslca.arrays import Bools, Floats, Ints
from bayeslca.models.items.curves.basis import Basis
from bayeslca.models.items.curves.kalman import LEAST_SD
from bayeslca.models.items.curves.kernel import MOST_LOG

ABSENT = (0.0, -1e3, -1e3, -1e3, 0.0, 0.0, 0.0, -1e3, 0.0)
"""The values of parameters that a model lacks. The slots are:

0       the log sd of the errors, √(σ² + τ²), which the data fix far better than σ or τ
1 to 3  the log sds of the random effects
4 to 6  Fisher's z of the correlations of effects 0 and 1, of 0 and 2, and of 1 and 2 given 0
7       the logit of the errors' serial share, τ² / (σ² + τ²)
8       the log of their range, 1 / ρ, in lags
"""

MOST_SLOPES = 2
_FEWEST_PEOPLE = 10
_GENERIC = (-0.5, -0.3, -0.8, -1.1, 0.3, -0.2, 0.1, 0.4, 0.5)  # parameters with no symmetry
_MOST_PEOPLE, _MOST_VISITS = 300, 12  # More would identify nothing more.
_STEP, _LEAST_SINGULAR_VALUE = 1e-5, 1e-7
_ROUNDING = 1e-9  # in a standardised time


class Variances(NamedTuple):
    """The terms of the covariance, for an item of unit variance."""

    noise: Any  # σ²
    serial: Any  # τ²
    rate: Any  # ρ, for each lag
    effects: list[list[Any]]  # G

    def noise_at(self, scale: Any) -> Any:
        """Return the variance of the white noise at a wave. No scale shrinks its lower bound."""
        return (self.noise - LEAST_SD**2) * scale**2 + LEAST_SD**2


class Covariance(NamedTuple):
    """One item's covariance structure within a person.

    ``n_effects`` is the number of random effects. ``lag`` is the usual time between visits if the
    errors are autocorrelated, and otherwise 0. ``waves`` are the standardised times, in order, that
    have error variances of their own. The parameters are those in the `slots`, and then the
    coefficient of each of the `contrasts`.
    """

    n_effects: int
    lag: float
    waves: tuple[float, ...] = ()

    @property
    def sizes(self) -> tuple[int, ...]:
        """How many error, intercept and slope sds, correlations, shares, ranges and contrasts."""
        n, is_serial, n_contrasts = self.n_effects, int(self.lag > 0), max(len(self.waves) - 1, 0)
        return 1, min(n, 1), max(n - 1, 0), n * (n - 1) // 2, is_serial, is_serial, n_contrasts

    @property
    def slots(self) -> list[int]:
        """The position of each of this structure's parameters in `ABSENT`, but for contrasts."""
        each = zip((0, 1, 2, 4, 7, 8), self.sizes[:-1], strict=True)
        return [first + a for first, size in each for a in range(size)]

    @property
    def contrasts(self) -> Floats:
        """Orthonormal contrasts × waves, of which the waves' log scales are a sum.

        The log scales thus average 0, and independent priors treat all waves alike.
        """
        return np.ascontiguousarray(linalg.helmert(max(len(self.waves), 1)))

    def wave_of(self, times: Any) -> Any:
        """Return the position of the nearest of the ``waves`` to each time; of two, the earlier."""
        waves = np.array(self.waves)
        return (times[..., None] > (waves[1:] + waves[:-1]) / 2 + _ROUNDING).sum(axis=-1)

    def scales(self, parameters: Sequence[Any], math: Any = np) -> Any:
        """Return ... × waves scales. If the waves share their variance, there is one scale of 1."""
        if len(self.waves) < 2:
            return math.ones_like(parameters[0])[..., None]
        logs = math.stack(list(parameters[len(self.slots) :]), axis=-1) @ self.contrasts
        return math.exp(math.minimum(logs, MOST_LOG))

    def scales_at(self, times: Floats, parameters: Floats) -> Floats:
        """Return people × visits scales, given those times and people × parameters."""
        return np.take_along_axis(self.scales(list(parameters.T)), self.wave_of(times), axis=1)

    def variances(self, parameters: Sequence[Any], math: Any = np) -> Variances:
        """Return the terms of the covariance, at a scale of 1."""
        x = dict(enumerate(np.array(ABSENT))) | dict(zip(self.slots, parameters, strict=False))
        error, *sds = (math.exp(math.minimum(x[a], MOST_LOG)) for a in range(4))
        t0, t1, t2 = (math.tanh(x[a]) for a in (4, 5, 6))
        c0, c1 = (1 / math.cosh(math.clip(x[a], -MOST_LOG, MOST_LOG)) for a in (4, 5))
        last = t0 * t1 + c0 * c1 * t2
        correlations, used = [[1, t0, t1], [t0, 1, last], [t1, last, 1]], range(self.n_effects)
        odds = math.exp(math.minimum(x[7], MOST_LOG))
        return Variances(
            error**2 / (1 + odds) + LEAST_SD**2,
            error**2 * odds / (1 + odds),
            math.exp(-math.clip(x[8], -MOST_LOG, MOST_LOG)),
            [[sds[a] * sds[b] * correlations[a][b] for b in used] for a in used],
        )

    def matrices(self, basis: Basis, times: Any, parameters: Sequence[Any], math: Any = np) -> Any:
        """Return people × classes × visits × visits, given people × visits standardised times.

        Each parameter has an entry for each class, or one for all.
        """
        _, serial, rate, effects = terms = self.variances(
            [x[:, None, None] for x in parameters], math
        )
        scales = self.scales(parameters, math).T[self.wave_of(times)].swapaxes(1, 2)[..., None]
        total = terms.noise_at(scales) * math.eye(times.shape[1])
        if self.lag:
            gaps = abs(times[:, None, :, None] - times[:, None, None]) / self.lag
            total = total + serial * math.exp(-rate * gaps) * scales * scales.swapaxes(2, 3)
        columns = basis.at(times.ravel())
        loadings = [columns[:, a].reshape(times.shape)[:, None] for a in range(self.n_effects)]
        for row, first in zip(effects, loadings, strict=True):
            for entry, second in zip(row, loadings, strict=True):
                total = total + entry * first[..., None] * second[..., None, :]
        return total

    def deviations(
        self, rng: np.random.Generator, basis: Basis, times: Floats, parameters: Floats
    ) -> Floats:
        """Draw people × visits deviations from the curve, given times and people × parameters."""
        _, serial, rate, effects = terms = self.variances(list(parameters.T))
        scales = self.scales_at(times, parameters)
        total = np.sqrt(terms.noise_at(scales.T).T) * rng.standard_normal(times.shape)
        columns = basis.at(times.ravel()).reshape(*times.shape, -1)
        remaining = np.array(effects)
        for a in range(self.n_effects):  # Cholesky's steps, which here allow a singular matrix.
            factor = remaining[:, a] / np.sqrt(np.maximum(remaining[a, a], 1e-300))
            factor *= remaining[a, a] > 1e-12 * effects[a][a]
            remaining -= factor[:, None] * factor
            drawn = factor * rng.standard_normal(len(times))
            total += np.einsum("pva,ap->pv", columns[..., : self.n_effects], drawn)
        if self.lag:
            people, error, previous_time = np.arange(len(times)), np.zeros(len(times)), -np.inf
            for visit in np.argsort(times, axis=1).T:
                correlation = np.exp(-rate * (times[people, visit] - previous_time) / self.lag)
                error = correlation * error + rng.normal(0, np.sqrt(serial * (1 - correlation**2)))
                total[people, visit] += error * scales[people, visit]
                previous_time = times[people, visit]
        return np.asarray(total)

    def is_identified(self, basis: Basis, times: Floats, answered: Bools) -> bool:
        """Return whether the covariances of these people × waves answers fix every parameter.

        That is so if their Jacobian has full rank. Counting is not enough: three evenly spaced
        waves have six covariances, but cannot fix a random slope and autocorrelation together.
        It is taken at equal scales, so that nothing is identified only by their differences.
        """
        times = np.unique(np.sort(np.where(answered, times, np.inf), axis=1), axis=0)
        fullest = np.argsort(-np.isfinite(times).sum(axis=1), kind="stable")[:_MOST_PEOPLE]
        times = times[fullest, :: -(-answered.sum(axis=1).max() // _MOST_VISITS)][:, :_MOST_VISITS]
        seen = np.isfinite(times)
        # Once the rest is fixed, a wave that was left out here has its own variance to fix it.
        kept = self._replace(waves=tuple(np.intersect1d(self.waves, times[seen])))
        point = np.append(np.array(_GENERIC)[self.slots], np.zeros(kept.sizes[-1]))[:, None]
        steps = _STEP * np.eye(len(point))
        above, below = (
            kept.matrices(basis, np.where(seen, times, 0), list(point + step))
            for step in (steps, -steps)
        )
        jacobian = np.moveaxis(above - below, 1, -1)[seen[:, :, None] & seen[:, None]]
        jacobian /= np.linalg.norm(jacobian, axis=0) + 1e-300
        return bool(np.linalg.matrix_rank(jacobian, _LEAST_SINGULAR_VALUE) == len(point))

    def least_variance(self, basis: Basis, parameters: Sequence[Floats]) -> float:
        """Return about the least variance, in any class, of one answer given a person's others."""
        if self.waves:  # Random effects can keep it above 0 though one wave's errors vanish.
            matrices = self.matrices(basis, np.array([self.waves]), parameters)
            return float(np.linalg.eigvalsh(np.nan_to_num(matrices)).min())
        noise, serial, rate, _ = self.variances(parameters)
        return float((noise - serial * np.expm1(-2 * rate)).min())

    def in_words(self) -> str:
        """Return the random effects and the errors, for a sentence."""
        effects = (
            "no random effects",
            "a Normal random intercept",
            "a Normal random intercept and slope with an unstructured covariance",
            "a Normal random intercept, slope and quadratic term with an unstructured covariance",
        )
        serial = "errors that are AR(1) in continuous time plus white noise"
        errors = serial if self.lag else "independent errors"
        by_wave = ", with a variance for each wave" * bool(self.waves)
        return f"{effects[self.n_effects]}, and {errors}{by_wave}"


def most_effects(n_visits: Ints, counts: Ints) -> int:
    """Return how many random effects leave a visit to spare, in ten people or in half of them."""
    enough = min(_FEWEST_PEOPLE, counts[n_visits > 0].sum() / 2)
    return sum(int(counts[n_visits > n].sum() >= enough) for n in range(1, MOST_SLOPES + 2))
