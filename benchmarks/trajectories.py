"""Trajectories: the Paquid cohort's joint model against nutpie, and growth with the people."""

import argparse
import time
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import bayeslca as bl
from bayeslca.models.provenance import examine
from benchmarks import harness

DEMENTIA = bl.Survival("agedem", "dem", "age_init", "CEP + male")
QUIET = {"progressbar": False, "quiet": True}


def _model(n_classes):
    table = harness.table("paquid", harness.STUDIES).query("agedem > age_init")
    options = {"items": ["normMMSE"], "item_formula": "CEP", "survival": DEMENTIA}
    return bl.trajectories(table, int(n_classes), id="ID", time="age65", **options)


def paquid(seed, n_classes):
    build, sample = partial(_model, n_classes), bl.sample
    yield
    posterior = sample(model := build(), random_seed=seed, **QUIET).posterior
    yield xr.Dataset({name: posterior[name] for name in examine(model).description.parameters})


def _curves(family, rows, values):
    """Classes × people. A Cholesky step for each visit, over only the people who have it."""
    answered = rows.occasions().answered[:, 0].reshape(len(rows), -1).T
    y, terms = (
        a.reshape(*answered.T.shape, -1).swapaxes(0, 1) for a in (rows.values, rows.covariates)
    )
    when, (covariance,) = terms[..., family.time], family.covariances
    basis = family.basis.at(when.ravel()).reshape(*when.shape, -1)
    noise, serial, rate, effects = covariance.variances(family.extra_entries(0, values), pt)
    matrix = noise * np.eye(len(when))[..., None]
    matrix += serial * pt.exp(-rate * abs(when[:, None] - when) / covariance.lag)
    for a, b in zip(*np.triu_indices(3), strict=True):
        outer = basis[:, None, :, a] * basis[..., b]
        matrix += effects[a][b] * (outer + outer.swapaxes(0, 1) * (a != b))
    gaps = np.nan_to_num(y[..., 0] - family.origin[0]) / family.unit[0]
    gaps = (gaps - values["normal_effect"] * terms[..., family.terms[0][0]])[:, None]
    gaps -= sum(basis[:, None, :, a] * values["normal_curve"][:, :, a] for a in range(3))
    total = pt.zeros((family.n_classes, len(rows)))
    for n in answered.sum(axis=1):
        matrix, gaps = matrix[..., :n], gaps[..., :n]
        variance, gap, slope = matrix[0, 0], gaps[0], matrix[1:, 0] / matrix[0, 0]
        total = pt.inc_subtensor(total[:, :n], -(pt.log(variance) + gap**2 / variance) / 2)
        matrix, gaps = (
            matrix[1:, 1:] - slope[:, None] * matrix[0, 1:],
            gaps[1:] - slope[:, None] * gap,
        )
    return total


def _hand_written(ours):
    """The same posterior with the classes summed out, and with events at their exact times."""
    made = examine(ours)
    rows = made.rows.take(np.argsort(-made.rows.answered.sum(axis=1), stable=True))
    curves, event = made.description.families
    when, had_event = rows.values[:, 1:3].T
    with pm.Model() as model:
        values = {k: pm.Normal(k, v.mean, v.sd) for k, v in curves.variables().items()}
        hazard, shape, effect = (
            pm.Normal(name, *prior, shape=ours[name].type.shape)
            for name, prior in event.normal_priors.items()
        )
        log_prior = pt.log(pm.Dirichlet("prevalence", np.ones(curves.n_classes)))[:, None]
        level = (hazard - shape)[:, None] + rows.covariates[:, list(event.terms)] @ effect
        at_origin, at_entry, at_end = (
            level + pt.exp(shape)[:, None] * np.log(t / event.typical)
            for t in (np.array([event.origin]), event.entries(rows.covariates), when)
        )
        log_prior += pt.exp(at_origin)
        joint = log_prior - pt.exp(at_end) + had_event * (at_end + shape[:, None])
        joint += _curves(curves, rows, values)
        entering = pt.logsumexp(log_prior - pt.exp(at_entry), axis=0)
        pm.Potential("people", (pt.logsumexp(joint, axis=0) - entering).sum())
    return model


def paquid_peer(seed, n_classes, metric):
    from benchmarks import peers

    names = examine(ours := _model(n_classes)).description.parameters
    short = bl.sample(ours, 100, chains=1, random_seed=0, **QUIET).posterior
    start = {name: short[name].values.mean(axis=(0, 1)) for name in names}
    yield
    yield peers.by_nutpie(_hand_written(ours), start, seed, names, metric == "low_rank")


def cohort(seed, n_people):
    """Three classes at eight irregular visits, with random slopes and autocorrelated errors."""
    rng, shape = np.random.default_rng(seed), (int(n_people), 8)
    when = np.cumsum(rng.uniform(0.3, 1.7, shape), axis=1)
    lines = np.array([[50, 0.5], [55, -2.5], [35, 2]])[rng.choice(3, shape[0], p=[0.5, 0.3, 0.2])]
    level, slope = rng.normal(lines, [4, 0.6]).T[..., None]
    errors = rng.normal(0, 2, shape)
    for visit in range(1, shape[1]):
        carried = np.exp(-0.5 * (when[:, visit] - when[:, visit - 1]))
        errors[:, visit] = (
            carried * errors[:, visit - 1] + np.sqrt(1 - carried**2) * errors[:, visit]
        )
    score = rng.normal(level + slope * when + errors, 1.5)
    table = pd.DataFrame(
        {"id": np.indices(shape)[0].ravel(), "t": when.ravel(), "y": score.ravel()}
    )
    trajectories, sample = bl.trajectories, bl.sample
    yield
    model = trajectories(table, 3, id="id", time="t")
    idata = sample(model, 250, chains=2, random_seed=seed, **QUIET)
    stop = time.perf_counter()
    yield dict(zip(("stop", "ess", "r_hat"), (stop, *bl.summary(idata)._diagnostics), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, nargs="+", default=[5_000, 50_000])
    harness.run(f"{__spec__.name}:cohort:200", 0, None)
    print(f"| people | call (s) | peak with the summary (MB) | ESS | R-hat |\n{'|---' * 5}|")
    for people in parser.parse_args().people:
        run = harness.run(f"{__spec__.name}:cohort:{people}", 1, None, 0.25)
        figures = "{seconds:,.1f} | {peak_mb:,.0f} | {ess:,.0f} | {r_hat:.3f}".format(**run)
        print(f"| {people:,} | {figures} |", flush=True)
