"""Curves for binary and ordinal items, with a random intercept in the log odds."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayeslca.arrays import Bools, Floats, Tensor
from bayeslca.models.items.curves import mixed_kernel, quadrature
from bayeslca.models.items.curves.discrete import OrderedCurves
from bayeslca.models.items.curves.mixed import MixedCurves, sd_of


@dataclass(frozen=True, kw_only=True)
class MixedOrderedCurves(MixedCurves, OrderedCurves):
    """Binary and ordinal items with random intercepts."""

    kind = "mixed_ordered_curves"
    kernels = (mixed_kernel.add_ordered, mixed_kernel.differentiate_ordered)
    usual_sd, visit_cost, n_passes = 1.5, 15.0, 2

    def log_density(
        self, m: int, values: Tensor, answered: Tensor, times: Tensor, eta: Tensor, extra: Tensor
    ) -> Tensor:
        conditional = super().log_density
        if not self.has_intercepts[m]:
            return conditional(m, values, answered, times, eta, extra)
        sd, shape = sd_of(extra[-1], pt)[:, None], (-1, self.n_waves, 1, 1)
        values, answered = values.reshape(shape), answered.reshape(shape)
        eta = eta.reshape((-1, self.n_waves, self.n_classes, 1))

        def log_likelihood(z: Tensor) -> Tensor:
            shifted = eta + (sd * z)[..., None, :, :]
            return conditional(m, values, answered, times, shifted, extra[:-1]).sum(axis=1)

        return self._spread(quadrature.log_integral(log_likelihood, self.n_passes))

    def given_intercept(
        self, m: int, values: Floats, answered: Bools, eta: Floats, extra: Floats
    ) -> quadrature.LogLikelihood:
        rank, sd = np.array(self.ranks[m])[values.astype(np.intp)], self.sd(m, extra)[:, None]
        cuts = np.pad(self.cuts(m, extra), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        lower, upper = (np.take_along_axis(cuts, rank + side, axis=1) - eta for side in (0, 1))

        def log_likelihood(z: Floats) -> Floats:
            logs = np.zeros((intercepts := sd * z).shape)
            for visit, who in enumerate(answered.T):
                logs[who] += special.log_expit(upper[who, visit, None] - intercepts[who])
                logs[who] += special.log_expit(intercepts[who] - lower[who, visit, None])
            return logs

        return log_likelihood

    def below(self, m: int, eta: Floats, extra: Floats) -> Floats:
        sd = self.sd(m, extra)[..., None]
        return quadrature.mean_logistic(self.cuts(m, extra) - eta[..., None], sd)
