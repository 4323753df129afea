"""The priors of a Normal item's variances and correlations within a person."""

from typing import NamedTuple

import numpy as np

USUAL_LOG_SD = float(np.log(0.5))  # the prior median, in the item's standard deviations


class Prior(NamedTuple):
    """A Normal prior for one kind of a `Covariance`'s parameters, in the order of its sizes."""

    variable: str
    dim: str
    mean: float
    sd: float
    of: str


PRIORS = (
    Prior(
        "normal_log_sd", "normal_item", USUAL_LOG_SD, 1,
        "the log standardised sd of the residuals",
    ),
    Prior(
        "normal_log_intercept_sd", "random_intercept", USUAL_LOG_SD, 1,
        "the log standardised sd of the random intercepts",
    ),
    Prior(
        "normal_log_slope_sd", "random_slope", float(np.log(0.2)), 1,
        "the log standardised sd of each orthonormal random slope",
    ),
    Prior(
        "normal_correlation_z", "random_effect_pair", 0, 1,
        "Fisher's z of each partial correlation of the random effects",
    ),
    Prior(
        "normal_serial_logit", "serial_item", 0, 1.5,
        "the logit of the autocorrelated share of the residual variance",
    ),
    Prior(
        "normal_log_serial_range", "serial_item", float(np.log(1.5)), 1,
        "the log range of the autocorrelation, in usual gaps between visits",
    ),
    Prior(
        "normal_wave_contrast", "wave_contrast", 0, 0.5,
        "each orthonormal contrast between the waves' log residual sds",
    ),
)  # fmt: skip
