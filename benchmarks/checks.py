"""How often the predictive check errs, and what checking and reporting cost beside a fit."""

import argparse
import statistics
import tempfile
import time

import numpy as np

import bayeslca as bl
from benchmarks import harness
from benchmarks.workers import quiet

DESIGNS = {"10 binary items, 500 rows, 2 classes": (500, 10, 2), "20, 1,000, 3": (1000, 20, 3)}


def checked(table, n_classes, seed):
    options = {"chains": 2, "cores": 1, "log_likelihood": False, "progressbar": False}
    return bl.check(bl.sample(bl.lca(table, n_classes), 250, tune=50, random_seed=seed, **options))


def errors(design, seed):
    """For a true model, and then for one in which an item copies another in 30% of the rows."""
    rng, table = np.random.default_rng(seed), bl.simulate.lca(*design, random_seed=seed).data
    true = checked(table, design[2], seed)
    a, b = table.columns[np.sort(rng.choice(design[1], 2, replace=False))]
    table[b] = table[b].where(rng.random(len(table)) > 0.3, table[a])
    planted = checked(table, design[2], seed)
    found = planted.pairs.index[0] == (a, b), (a, b) in planted.flagged.index
    return true.pairs["flagged"].mean(), not true.passed, *found, not planted.passed


def accuracy():
    print("| design | pairs flagged | objections | planted pair first | flagged | objections |")
    for name, design in DESIGNS.items():
        flagged, *counts = np.transpose([errors(design, seed) for seed in range(20)])
        print(f"| {name} | {flagged.mean():.1%} |", *(f"{own.sum():.0f} |" for own in counts))


def speed():
    table, turns = harness.table("election").iloc[:, :12].dropna(), []
    for seed in range(4):
        clock = [time.perf_counter()]
        idata = bl.sample(bl.lca(table, 3), random_seed=seed, progressbar=False)
        clock.append(time.perf_counter())
        result = bl.check(idata)
        clock.append(time.perf_counter())
        with tempfile.TemporaryDirectory() as folder:
            bl.report(idata, f"{folder}/report.html", check=result)
        turns.append(np.diff([*clock, time.perf_counter()]))
    fit, check, report = map(statistics.median, zip(*turns[1:], strict=True))
    print(f"Fit {fit:.1f} s, check {check:.1f} s, report {report:.1f} s: ", end="")
    print(f"{(check + report) / fit:.1f} times the fit.")


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    quiet()
    parts[parser.parse_args().part]()
