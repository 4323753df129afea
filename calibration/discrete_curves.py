"""The joint distribution of curves in which counts and ratings have random intercepts too."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from calibration.waves import Curves, _choose

_SDS = {"count_log_intercept_sd": 0.5, "ordered_log_intercept_sd": 1.5}  # the priors' medians
_GRID = np.linspace(-6, 6, 61)


@dataclass
class CurvesWithIntercepts(Curves):
    """`Curves`, with an intercept for each item whose sd differs by class."""

    def draw(self, rng):
        values, answers = super().draw(rng)
        values |= {name: rng.normal(np.log(sd), 1, (2, 1)) for name, sd in _SDS.items()}
        k, answers = values["allocation"], answers.reshape(self.n_people, -1, 3)
        rate, odds = (
            predictor[k] + rng.normal(0, np.exp(values[name][k]))
            for predictor, name in zip(self.predictors(values)[1:], _SDS, strict=True)
        )
        # Under the prior's tail, NumPy could not draw the count.
        counts = rng.poisson(np.exp(np.minimum(rate, 30)))
        drawn = np.stack([answers[..., 0], counts, _choose(rng, self.ratings(values, odds))], 2)
        return values, np.where(np.isnan(answers), np.nan, drawn).reshape(self.n_people, -1)

    def quantities(self, rng, values, answers):
        k, (_, n, r) = (
            values["allocation"],
            answers.reshape(self.n_people, -1, 3).transpose(2, 0, 1),
        )
        rate, odds = (
            predictor[k] + np.exp(values[name][k]) * _GRID[:, None, None]
            for predictor, name in zip(self.predictors(values)[1:], _SDS, strict=True)
        )
        chances = (self.ratings(values, odds) * (r[..., None] == np.arange(4))).sum(axis=3)

        def roughly_integrated(logs):
            return special.logsumexp(np.nansum(logs, axis=2).T - _GRID**2 / 2, axis=1).sum()

        of_counts, of_ratings = (values[name][k[0], 0] for name in _SDS)
        with np.errstate(divide="ignore"):  # Its two likelihoods lack the intercepts.
            found = super().quantities(rng, values, answers)
        return found | {
            "log-likelihood": roughly_integrated(
                stats.poisson.logpmf(n, np.exp(rate.clip(-30, 30)))
            ),
            "that of the ratings": roughly_integrated(np.log(chances + 1e-300) + 0 * r),
            "its sd of log rates": of_counts,
            "its sd of log odds": of_ratings,
        }
