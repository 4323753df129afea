"""Coverage of `rlca`'s intervals, and the bias of `outcome`, in simulations."""

import argparse

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import linear_sum_assignment

import bayeslca as bl
from benchmarks import workers

COVARIATES = ["male", "age", "onset", "school", "employed", "attention"]
FORMULAS = {"class_formula": " + ".join(COVARIATES), "item_formula": "male + age"}


def paper_shaped(seed, n_rows=160, n_items=30):
    """Binary items, three classes, six covariates on prevalence and two on every item.

    Each data set has its own true effects: Normal, with a standard deviation of 0.5 between
    classes and 0.3 on items for one standard deviation of a covariate.
    """
    rng = np.random.default_rng(seed)
    x = rng.normal([0, 33, 23, 12, 0, -2], [1, 8, 6, 3, 1, 2], (n_rows, 6))
    x[:, [0, 4]] = x[:, [0, 4]] > [0, 0.5]
    sd, centred = x.std(axis=0), x - x.mean(axis=0)
    on_classes = rng.normal(0, 0.5 / np.sqrt(2), (6, 3)) / sd[:, None]
    on_items = rng.normal(0, 0.3, (2, n_items)) / sd[:2, None]
    classes = (centred @ on_classes + rng.gumbel(size=(n_rows, 3))).argmax(axis=1)
    logits = rng.normal(0, 1.3, (3, n_items))[classes] + centred[:, :2] @ on_items
    answers = (rng.random(logits.shape) < special.expit(logits)).astype(int)
    table = pd.DataFrame(answers).add_prefix("q").join(pd.DataFrame(x, columns=COVARIATES))
    return table, classes, on_classes, on_items


def quick_fit(model, seed):
    return bl.sample(
        model, 1000, chains=1, tune=100, sweeps=5, random_seed=seed, progressbar=False,
        log_likelihood=False, compute_convergence_checks=False,
    )  # fmt: skip


def true_order(idata, classes):
    p = bl.class_probabilities(idata).to_numpy()
    return linear_sum_assignment(np.eye(p.shape[1])[classes].T @ p, maximize=True)[1]


def coverage(seed):
    table, classes, on_classes, on_items = paper_shaped(seed)
    idata = quick_fit(bl.rlca(table, 3, **FORMULAS), seed)
    result = bl.summary(bl.relabel.reorder(idata, true_order(idata, classes).tolist()))
    pairs = (
        (result.class_effects.drop("Intercept"), (on_classes[:, 1:] - on_classes[:, :1]).ravel()),
        (result.item_effects, on_items.T.ravel()),
    )
    return [((found.lower < true) & (true < found.upper)).mean() for found, true in pairs]


def outcome_errors(seed, n_rows=1000):
    """Five binary items and two classes. The true differences are 1 (one sd) and 0.3."""
    rng = np.random.default_rng(seed)
    classes = (rng.random(n_rows) < 0.4).astype(int)
    answers = rng.random((n_rows, 5)) < np.array([0.255, 0.745])[classes, None]
    idata = quick_fit(bl.lca(answers, 2), seed)
    idata = bl.relabel.reorder(idata, true_order(idata, classes).tolist())
    likeliest, found = bl.classify(idata).cat.codes, [bl.summary(idata).entropy]
    outcomes = {1.0: rng.normal(classes), 0.3: rng.random(n_rows) < 0.2 + 0.3 * classes}
    for truth, values in outcomes.items():
        ours = bl.outcome(idata, values, random_seed=seed).differences.iloc[-1]
        naive = values[likeliest == 1].mean() - values[likeliest == 0].mean()
        found += [ours["mean"] / truth - 1, naive / truth - 1, ours.lower < truth < ours.upper]
    return found


def report(names, runs):
    values = np.array(runs, dtype=float)
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    for name, mean, error in zip(names, values.mean(axis=0), errors, strict=True):
        print(f"{name:50}{mean:7.3f} (standard error {error:.3f})", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    workers.add_arguments(parser)
    arguments = parser.parse_args()
    seeds = range(arguments.replications)
    with workers.runner(arguments) as run:
        report(["coverage of class effects", "coverage of item effects"], run(coverage, seeds))
        measures = ("relative bias", "relative bias by likeliest class", "coverage")
        names = [f"{kind} outcome: {m}" for kind in ("Normal", "binary") for m in measures]
        report(["relative entropy", *names], run(outcome_errors, seeds))


if __name__ == "__main__":
    main()
