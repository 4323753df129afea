"""How well clusters are recovered in the simulations of Wu et al. (2021), and by the plain MFM.

With no argument, runs the four designs of docs/studies.md. ``--grid`` runs the paper's whole
grid, and ``--count`` the plain MFM from one cluster and from fifteen.
"""

import argparse
import itertools
from functools import partial

import numpy as np
from scipy import special
from scipy.cluster import hierarchy

import bayeslca as bl
from benchmarks import workers

SETTINGS = ("n_items", "n_rows", "sensitivity", "specificity", "prevalence", "density")
DESIGNS = [
    (100, 50, 0.8, 0.85, "unequal", 0.2),
    (50, 50, 0.8, 0.95, "unequal", 0.1),
    (50, 50, 0.8, 0.95, "unequal", 0.2),
    (400, 50, 0.8, 0.95, "unequal", 0.1),
]
GRID = (
    (50, 100, 200, 400),
    (50, 100, 200),
    (0.8, 0.9),
    (0.95, 0.85),
    ("equal", "unequal"),
    (0.1, 0.2),
)


def adjusted_rand(a, b):
    a, b = (np.unique(np.asarray(labels), return_inverse=True)[1] for labels in (a, b))
    table = np.zeros((a.max() + 1, b.max() + 1))
    np.add.at(table, (a, b), 1)
    both, first, second = (special.comb(n, 2).sum() for n in (table, table.sum(0), table.sum(1)))
    chance = first * second / special.comb(len(a), 2)
    return (both - chance) / ((first + second) / 2 - chance)


def sample(model, seed, **options):
    return bl.sample(model, cores=1, progressbar=False, random_seed=seed, **options)


def short(model, seed):
    """The comparators' clusters, from shorter runs than ours."""
    options = {"draws": 150, "tune": 50, "chains": 2, "sweeps": 3, "relabel": None}
    return bl.partition(sample(model, seed, log_likelihood=False, **options))


def by_truth(study, design, seed):
    profiles = np.arange(8)[:, None] >> np.arange(3) & 1
    present = profiles @ study.q.to_numpy().T > 0
    chance = np.where(present, design["sensitivity"], 1 - design["specificity"])
    prior = -np.log(2) * profiles[:, -1] * (design["prevalence"] == "unequal")
    scores = study.data.to_numpy() @ special.logit(chance).T + np.log1p(-chance).sum(axis=1)
    return (scores + prior).argmax(axis=1)


def by_linkage(study, design, seed):
    return hierarchy.cut_tree(hierarchy.linkage(study.data, "complete", "hamming"), 8)[:, 0]


METHODS = {
    "rlcm": lambda s, _, seed: bl.partition(sample(bl.rlcm(s.data, max_states=5), seed)),
    "true parameters": by_truth,
    "Hamming": by_linkage,
    "LCA": lambda s, _, seed: short(bl.lca(s.data, 8), seed),
    "subset": lambda s, _, seed: short(bl.rlcm(s.data, q=np.eye(s.data.shape[1])), seed),
}


def recovery(design, methods, seed):
    study = bl.simulate.rlcm(**design, random_seed=seed)
    return [adjusted_rand(METHODS[m](study, design, seed), study.clusters) for m in methods]


def likeliest_numbers(seed):
    model = bl.lca(bl.simulate.lca(1000, 20, 4, random_seed=seed).data, bl.MFM())
    fits = (sample(model, seed, initvals={"allocation": np.arange(1000) % n}) for n in (1, 15))
    return [bl.summary(idata).n_clusters.idxmax() for idata in fits]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", action="store_true")
    parser.add_argument("--count", action="store_true")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--replications", type=int, default=60)
    workers.add_arguments(parser)
    arguments = parser.parse_args()
    with workers.runner(arguments) as run:
        if arguments.count:
            found = (np.array(run(likeliest_numbers, range(20))) == 4).sum(axis=0)
            print(f"Four in {found[0]} of 20 from one cluster, {found[1]} from fifteen.")
            return
        print("|", " | ".join([*SETTINGS, *arguments.methods]), "|")
        for values in itertools.product(*GRID) if arguments.grid else DESIGNS:
            job = partial(recovery, dict(zip(SETTINGS, values, strict=True)), arguments.methods)
            scores = np.array(run(job, range(arguments.replications)))
            errors = scores.std(axis=0, ddof=1) / np.sqrt(len(scores))
            cells = [f"{m:.3f} ± {e:.3f}" for m, e in zip(scores.mean(axis=0), errors, strict=True)]
            print("|", " | ".join([*map(str, values), *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
