"""The election data (1,311 rows, 12 items, 3 classes): bayeslca beside nutpie."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from benchmarks import harness, peers

REPORTED = ["prevalence", "item_probability"]


def election():
    return harness.table("election").iloc[:, :12].dropna()


def ours(seed):
    from bayeslca import lca, sample

    items = election()
    yield
    idata = sample(lca(items, 3), random_seed=seed, progressbar=False)
    yield xr.Dataset({name: idata.posterior[name] for name in REPORTED})


def best_mode(answers, counts):
    """A start for the peer, by plain EM. It is not counted in the peer's time."""
    rng, results = np.random.default_rng(0), []
    for _ in range(10):
        share = rng.dirichlet(np.ones(3), len(answers)) * counts[:, None]
        for _ in range(200):
            tally = (share.T @ answers + 1).reshape(3, 12, 4)
            profiles = tally / tally.sum(axis=2, keepdims=True)
            prevalence = share.sum(axis=0) / counts.sum()
            joint = prevalence * np.exp(answers @ np.log(profiles).reshape(3, -1).T)
            share = joint / joint.sum(axis=1, keepdims=True) * counts[:, None]
        results.append((counts @ np.log(joint.sum(axis=1)), prevalence, profiles))
    return dict(zip(REPORTED, max(results, key=lambda result: result[0])[1:], strict=True))


def marginalised(seed, low_rank):
    answers, counts = peers.distinct(peers.one_hot(election()))
    start = best_mode(answers, counts)
    yield
    with pm.Model() as model:
        prevalence = pm.Dirichlet("prevalence", np.ones(3))
        profiles = pm.Dirichlet("item_probability", np.ones((3, 12, 4)))
        by_class = pt.log(prevalence) + answers @ pt.log(profiles).reshape((3, 48)).T
        pm.Potential("rows", counts @ pt.logsumexp(by_class, axis=1))
    yield peers.by_nutpie(model, start, seed, REPORTED, low_rank)


diagonal = partial(marginalised, low_rank=False)
low_rank = partial(marginalised, low_rank=True)

if __name__ == "__main__":
    election()
    print(harness.machine("nutpie"), end="\n\n")
    harness.compare(
        {
            "bayeslca": "benchmarks.lca_speed:ours",
            "nutpie": "benchmarks.lca_speed:diagonal",
            "nutpie, low-rank mass matrix": "benchmarks.lca_speed:low_rank",
        }
    )
