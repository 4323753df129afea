"""A cohort at shared waves, and a growth mixture rebuilt from the tables of its summary."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr


def cohort(n_people, sds=(2, 2, 3, 4, 6), seed=0):
    """Two classes at shared waves, with random intercepts and an error sd for each wave. A dose
    raises the first class's level by 2, and the second's slope by 0.5."""
    rng, shape = np.random.default_rng(seed), (n_people, len(sds))
    person, wave = np.indices(shape)
    second, dose = rng.random((n_people, 1)) < 0.35, rng.normal(5, 2, (n_people, 1))
    curve = np.where(second, 70 + (0.5 * dose - 6) * wave, 20 + 2 * dose + wave)
    table = {"id": person, "wave": wave, "dose": dose, "true": 1 * second}
    table["level"] = curve + rng.normal(0, 3, (n_people, 1)) + rng.normal(0, sds, shape)
    table |= {"stress": rng.normal(size=shape), "arm": np.array(list("abc"))[person % 3]}
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in table.items()})


def prior_draw(model, seed=3):
    """A fit of one draw from the prior."""
    drawn = pm.sample_prior_predictive(1, model=model, random_seed=seed)
    groups = {name: drawn[name] for name in ("constant_data", "observed_data")}
    tree = xr.DataTree.from_dict({"posterior": drawn["prior"], **groups})
    tree["posterior"] = tree["posterior"].to_dataset().drop_vars("allocation", errors="ignore")
    return tree


def reported_covariance(result, name, times):
    """Z G Z' + D (σ²I + τ² exp(−ρ|t − t'|)) D for a class, from the tables of a summary."""
    powers = {"Intercept": times**0, "wave": times, "wave^2": times**2}
    total, lags = 0, abs(times - times[:, None])
    for (_, a, b), value in result.growth_variances["mean"].xs(name, level=-1).items():
        total += value * np.outer(powers[a], powers[b]) / (1 + (a == b))
    terms = result.autocorrelation["mean"].loc["level"].xs(name, level=-1)
    (sd, correlation, noise), lag = terms, float(terms.index[1].split()[-1])
    errors = sd**2 * correlation ** (lags / lag) + noise**2 * np.eye(len(times))
    if (by_wave := getattr(result, "residual_variances", None)) is not None:
        variances = by_wave["mean"].loc["level"].xs(name, level=-1)
        nearest = abs(times[:, None] - variances.index.to_numpy()).argmin(axis=1)
        sds = np.sqrt(variances.to_numpy()[nearest])
        errors = errors / errors[0, 0] * np.outer(sds, sds)
    return total + total.T + errors


def reported_curve(result, name, times):
    """A class's polynomial, from the table of a summary."""
    return np.polyval(result.curve_coefficients["mean"].xs(name, level=-1)[::-1], times)
