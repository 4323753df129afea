"""Default fits of large tables: time, and memory over all processes, summary included."""

import argparse
import os
import time
from functools import partial

import numpy as np
import pandas as pd

import bayeslca as bl
from benchmarks import harness


def binary(n_rows, n_items, n_classes=5):
    shares = np.arange(n_classes, 0, -1) + 2.0
    options = {"prevalence": shares / shares.sum(), "random_seed": 1}
    return bl.simulate.lca(n_rows, n_items, n_classes, **options)


def fitted(build, seed):
    sample = partial(
        bl.sample, **({"draws": 20, "tune": 20} if harness.BRIEF in os.environ else {})
    )
    yield
    idata = sample(build(), random_seed=seed, progressbar=False)
    stop = time.perf_counter()
    ess, r_hat = bl.summary(idata)._diagnostics
    yield {"stop": stop, "ess": ess, "r_hat": r_hat}


def rows(seed, n_rows, n_items):
    return fitted(partial(bl.lca, binary(n_rows, n_items).data, 5), seed)


def stepmix(seed):
    """One start, at the default tolerance."""
    from stepmix import StepMix

    answers = binary(10**6, 20).data.to_numpy(float)
    yield
    model = StepMix(5, measurement="binary", progress_bar=0, random_state=seed).fit(answers)
    assert model.converged_
    yield {}


def many_items(seed):
    table = bl.simulate.lca(200, 5000, 3, accuracy=[0.85] * 60 + [0.5] * 4940, random_seed=1).data
    return fitted(partial(bl.lca, table, 3, select_items=True), seed)


def covariates(seed):
    study, rng = binary(100_000, 10, 3), np.random.default_rng(1)
    shift = pd.factorize(study.clusters, sort=True)[0]
    table = study.data.assign(age=rng.normal(50 + 3 * shift, 10), sex=rng.random(len(shift)) < 0.5)
    return fitted(partial(bl.rlca, table, 3, class_formula="age + sex"), seed)


million, hundred_thousand = (partial(rows, n_rows=n, n_items=20) for n in (10**6, 10**5))
short_million, short_hundred_thousand = (
    partial(rows, n_rows=n, n_items=10) for n in (10**6, 10**5)
)
CASES = {
    "hundred_thousand": "100,000 rows × 20 binary items, 5 classes",
    "million": "1,000,000 × 20",
    "stepmix": "the same, one start of StepMix's EM",
    "short_hundred_thousand": "100,000 × 10",
    "short_million": "1,000,000 × 10",
    "covariates": "100,000 × 10, 3 classes, 2 covariates",
    "many_items": "200 × 5,000, 3 classes, item selection",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    print("| default fit | call (s) | ESS | R-hat | peak (MB) |\n|---|---|---|---|---|")
    for name in parser.parse_args().cases:
        if name != "stepmix":
            harness.run(f"benchmarks.scale:{name}", 0, None, is_brief=True)
        run = harness.run(f"benchmarks.scale:{name}", 1, None, watch_memory=0.25)
        judged = f"{run['ess']:,.0f} | {run['r_hat']:.3f}" if "ess" in run else " | "
        print(
            f"| {CASES[name]} | {run['seconds']:.1f} | {judged} | {run['peak_mb']:,.0f} |",
            flush=True,
        )
