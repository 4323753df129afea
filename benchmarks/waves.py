"""Transitions: self-rated health against nutpie and hmmlearn, and growth with people and waves."""

import argparse
import time

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import special

import bayeslca as bl
from benchmarks import harness

QUIET = {"progressbar": False, "quiet": True}
HEALTH = {"id": "id", "time": "t", "items": ["srhs"]}
COMPARED = ("initial_prevalence", "transition_probability", "item_probability")


def _compared(posterior):
    return xr.Dataset({name: posterior[name] for name in COMPARED})


def _answers():
    return harness.table("self_rated_health").pivot(index="id", columns="t", values="srhs") - 1


def health(seed):
    table, lta, sample = harness.table("self_rated_health"), bl.lta, bl.sample
    yield
    yield _compared(sample(lta(table, 3, **HEALTH), random_seed=seed, **QUIET).posterior)


def health_peer(seed, metric):
    """Each distinct history once, with the recursion unrolled and no rescaling, from the mode."""
    from benchmarks import peers

    model = bl.lta(harness.table("self_rated_health"), 3, **HEALTH)
    short = bl.sample(model, 100, chains=1, random_seed=0, **QUIET).posterior
    start = {name: short[name].values.mean(axis=(0, 1)) for name in COMPARED}
    histories, counts = np.unique(_answers(), axis=0, return_counts=True)
    move_shapes = peers.prior_of(model, "transition_baseline")[0]
    item_shapes = peers.prior_of(model, "item_probability_5")[:, 0]
    yield
    with pm.Model() as model:
        first = pm.Dirichlet(COMPARED[0], np.ones(3))
        moves = pm.Dirichlet(COMPARED[1], move_shapes)
        items = pm.Dirichlet(COMPARED[2], item_shapes)
        one_hot = np.eye(5)[histories.T].swapaxes(1, 2)
        joint = first[:, None] * (items @ one_hot[0])
        for at_wave in one_hot[1:]:
            joint = (moves.T @ joint) * (items @ at_wave)
        pm.Potential("histories", counts @ pt.log(joint.sum(axis=0)))
    yield peers.by_nutpie(model, start, seed, COMPARED, metric == "low_rank")


def _attitudes():
    table = harness.table("lsay_ri_lta", harness.STUDIES)
    waves = {f"q{m}": list(table)[m::5] for m in range(5)}
    return table, bl.lta(table, 4, waves=waves, random_intercept=True)


def attitudes(seed):
    """The loadings' common sign is arbitrary, so their sizes are compared."""
    sample = bl.sample
    yield
    draws = sample(_attitudes()[1], random_seed=seed, **QUIET).posterior
    yield _compared(draws).assign(loading=abs(draws["loading"]))


def _with_intercept(table, ours):
    """The free variables are the log odds at a trait of 0, so that there is no equation to solve.

    Our prior is on the probabilities with the trait averaged out, which adds a Jacobian. Each
    distinct wave of answers, and each distinct history, is computed once.
    """
    from benchmarks import peers

    nodes = 9 / 16 * (np.arange(16) - 7.5)
    weights = special.softmax(-(nodes**2) / 2)
    answers = table.fillna(-1).to_numpy(int).reshape(-1, 5)
    occasions, seen = np.unique(answers, axis=0, return_inverse=True)
    histories, counts = np.unique(seen.reshape(-1, 2), axis=0, return_counts=True)
    no, yes = peers.prior_of(ours, "item_probability_2").transpose(2, 0, 1)
    with pm.Model() as model:
        first = pm.Dirichlet(COMPARED[0], peers.prior_of(ours, COMPARED[0]))
        moves = pm.Dirichlet(COMPARED[1], peers.prior_of(ours, "transition_baseline")[0])
        loading = pm.Normal("loading", 0, 1, shape=5)
        log_odds = pm.Flat("log_odds", shape=(4, 5)).T[:, :, None] + loading[:, None, None] * nodes
        chance = pt.sigmoid(log_odds)  # items × classes × nodes
        share = pm.Deterministic(COMPARED[2], (chance @ weights).T)
        slope = ((chance * (1 - chance)) @ weights).T
        pm.Potential("prior", (pm.logp(pm.Beta.dist(yes, no), share) + pt.log(slope)).sum())
        logs = pt.concatenate([-pt.softplus(log_odds), -pt.softplus(-log_odds)]).reshape((10, 64))
        items = pt.exp(1.0 * np.hstack([occasions == 0, occasions == 1]) @ logs)
        step = pt.linalg.kron(first[:, None] * moves, np.diag(weights))
        pairs = (items @ step) @ items.T  # first wave × second wave
        pm.Potential("histories", counts @ pt.log(pairs[histories[:, 0], histories[:, 1]]))
    return model


def attitudes_peer(seed, metric):
    from benchmarks import peers

    table, ours = _attitudes()
    short = bl.sample(ours, 20, tune=60, chains=1, random_seed=0, **QUIET).posterior
    last = {name: draws.values[0, -1].astype(float) for name, draws in short.data_vars.items()}
    start = {name: last[name] / last[name].sum(axis=-1, keepdims=True) for name in COMPARED[:2]}
    start |= {"log_odds": special.logit(last[COMPARED[2]][:, 1::2])}
    start |= {"loading": last["loading"]}
    yield
    model, names = _with_intercept(table, ours), (*COMPARED, "loading")
    draws = peers.by_nutpie(model, start, seed, names, metric == "low_rank")
    yield draws.assign(loading=abs(draws["loading"]))


def em(seeds):
    """hmmlearn's scaled passes are its quicker ones, and its tolerance here is its default."""
    from hmmlearn.hmm import CategoricalHMM

    ours = [harness.run(f"{__spec__.name}:health", seed, None) for seed in (0, seeds[0])][1]
    answers, start = _answers().to_numpy(), time.perf_counter()
    given = answers.reshape(-1, 1), [answers.shape[1]] * len(answers)
    peer = CategoricalHMM(3, n_iter=5000, implementation="scaling", random_state=seeds[0])
    peer.fit(*given)
    seconds = time.perf_counter() - start
    print(
        f"The whole posterior takes {ours['seconds']:.1f} s. One start of hmmlearn takes "
        f"{seconds:,.0f} s, or {seconds / ours['seconds']:.1f} times as long, to reach "
        f"{peer.score(*given):,.1f} in {peer.monitor_.iter} steps."
    )


def large(seed, size):
    (n_people, n_waves), rng = map(int, size.split("x")), np.random.default_rng(seed)
    moves, path = (0.8 * np.eye(3) + 0.2 / 3).cumsum(axis=1), [rng.integers(3, size=n_people)]
    for _ in range(n_waves - 1):
        path.append((rng.random((n_people, 1)) > moves[path[-1], :2]).sum(axis=1))
    yes = np.array([[0.15] * 5, [0.85, 0.85, 0.5, 0.15, 0.15], [0.85] * 5])[np.ravel(path)]
    wave, person = np.indices((n_waves, n_people)).reshape(2, -1)
    table = pd.DataFrame((rng.random(yes.shape) < yes).astype(np.int8)).assign(id=person, t=wave)
    lta, sample = bl.lta, bl.sample
    yield
    idata = sample(
        lta(table, 3, id="id", time="t"), random_seed=seed, log_likelihood=False, **QUIET
    )
    stop = time.perf_counter()
    yield dict(zip(("stop", "ess", "r_hat"), (stop, *bl.summary(idata)._diagnostics), strict=True))


def growth(seeds):
    harness.run(f"{__spec__.name}:large:200x10", 0, None)
    print(
        f"| people | waves | call (s) | peak with the summary (MB) | ESS | R-hat |\n{'|---' * 6}|"
    )
    for people, waves in ((10_000, 10), (100_000, 10), (100, 100), (100, 1000)):
        run = harness.run(f"{__spec__.name}:large:{people}x{waves}", seeds[0], None, 0.2)
        figures = "{seconds:,.1f} | {peak_mb:,.0f} | {ess:,.0f} | {r_hat:.3f}".format(**run)
        print(f"| {people:,} | {waves:,} | {figures} |", flush=True)


if __name__ == "__main__":
    studies = {function.__name__: function for function in (em, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    arguments = parser.parse_args()
    studies[arguments.study](arguments.seeds)
