"""Random intercepts of counts and ordered items, against integrals by SciPy."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, optimize, special, stats

import bayeslca as bl
from bayeslca.core.graphs import uncompiled
from bayeslca.models.build import build
from bayeslca.models.items.curves.quadrature import mean_logistic
from bayeslca.models.provenance import examine
from tests.helpers import fit
from tests.models.builders.waves.studies import LAYOUT, growers

pytestmark = pytest.mark.filterwarnings("ignore::bayeslca.FitWarning")

CUTS = {"binary": np.zeros(1), "ordinal": np.array([-2.5, 0.5, 2.0])}
OPTIONS = {
    "binary": LAYOUT,
    "ordinal": LAYOUT | {"families": "ordinal"},
    "poisson": LAYOUT | {"families": "poisson"},
}


def answers(rng, kind, eta):
    if kind == "poisson":
        return rng.poisson(np.exp(eta))
    return np.digitize(eta + rng.logistic(size=np.shape(eta)), CUTS[kind])


def long_table(values):
    person, wave = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"id": person, "wave": wave, "y": values.ravel()})


def population(kind, n_people, n_waves, level, sd, slope=0.0, seed=0):
    rng = np.random.default_rng(seed)
    eta = level + slope * np.linspace(-1, 1, n_waves) + rng.normal(0, sd, (n_people, 1))
    return answers(rng, kind, eta)


def log_chance(kind, y, eta, cuts=None):
    if kind == "poisson":
        return y * eta - np.exp(eta) - special.gammaln(y + 1)
    cuts = np.array([-np.inf, *(CUTS[kind] if cuts is None else cuts), np.inf])
    upper, lower = cuts[y + 1] - eta, cuts[y] - eta
    side = np.where(upper > -lower, -1, 1)  # The smaller tails lose no digits.
    return np.log(abs(special.expit(side * upper) - special.expit(side * lower)))


def log_integral(kind, y, eta, sd, weight=lambda u: 1.0):
    """One person's likelihood, times any ``weight``, integrated over their intercept."""

    def logs(u):
        return log_chance(kind, y, eta + u).sum() - (u / sd) ** 2 / 2

    mode = optimize.minimize_scalar(lambda u: -logs(u), bounds=(-60, 60)).x
    breaks = mode + np.outer([-1, 1], sd * 10.0 ** np.arange(-3, 1)).ravel()
    peak, ends = logs(mode), mode + 9 * sd * np.array([-1, 1])
    area = integrate.quad(
        lambda u: np.exp(logs(u) - peak) * weight(u), *ends, points=breaks, limit=200
    )[0]
    return peak + np.log(area / sd / np.sqrt(2 * np.pi))


def values_of(family, kind, curves, sds):
    values = {f"{family.prefix}_curve": np.array(curves, float)[:, None]}
    values |= {"ordered_log_gap": np.log(np.diff(CUTS[kind]))} if kind == "ordinal" else {}
    return values | {f"{family.prefix}_log_intercept_sd": np.log(sds)}


@pytest.mark.parametrize(
    ("kind", "n_waves", "level", "sd"),
    [
        ("poisson", 20, 4, 2),
        ("poisson", 5, 11, 0.7),
        ("poisson", 4, -3, 4),
        ("poisson", 3, 0, 0.01),
        ("binary", 8, -3, 5),
        ("binary", 2, 0, 10),
        ("binary", 60, 1, 3),
        ("ordinal", 8, 0, 4),
        ("ordinal", 3, 0, 0.01),
        ("ordinal", 1200, 0, 2),
    ],
)
def test_the_kernel_and_the_pymc_density_match_quad(kind, n_waves, level, sd):
    y = population(kind, 10 if n_waves < 100 else 3, n_waves, level, sd, slope=0.5)
    y[0], y[1, :4] = 0, (np.arange(4) % (2 if kind == "binary" else 4))[:n_waves]
    seen = np.arange(n_waves) < np.where(np.arange(len(y)) == 2, 1, n_waves)[:, None]
    y[3:4] = {"binary": 1, "ordinal": 3}.get(kind, y[3:4])
    long = long_table(y)[seen.ravel()]
    made = examine(bl.trajectories(long, 2, degree=1, variances="class", **OPTIONS[kind]))
    (family,), sds = made.description.families, np.array([[sd], [sd / 2]])
    values = values_of(family, kind, [[level, 0.3], [level - 2, -1]], sds)
    parameters = [values[name] for name in family.parameters]
    time = (np.arange(n_waves) - long["wave"].mean()) / long["wave"].std(ddof=0)
    with np.errstate(divide="ignore"):
        exact = [
            [log_integral(kind, row[on], a + b * time[on], s) for row, on in zip(y, seen, strict=True)]
            for ((a, b),), (s,) in zip(parameters[0], sds, strict=True)
        ]

    (block := family.bind(made.rows)).load(*parameters)
    block.add_log_weights(compiled := np.zeros((2, len(y))))
    np.testing.assert_allclose(compiled, exact, rtol=1e-9, atol=2e-7)

    rows = made.rows.occasions()
    given = (np.where(rows.answered, rows.values, 0), rows.answered, rows.covariates, *parameters)
    (graph,) = uncompiled([], [family.log_likelihood(*map(pt.as_tensor, given))])()
    theirs = graph.reshape(len(y), n_waves, 2).sum(axis=1).T
    np.testing.assert_allclose(theirs, exact, rtol=1e-9, atol=2e-6 if sd < 10 else 1e-4)
