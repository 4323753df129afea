"""Item selection on sparse classes, beside a fit that is told which items matter."""

import argparse
import time
from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import bayeslca as bl
from benchmarks import workers
from benchmarks.method_comparison import binary, normal

STUDIES = {"binary": (binary, 500, 15, 200), "Normal": (normal, 100, 30, 500)}


def scores(study, n_classes, options, seed):
    simulate, n_rows, n_informative, n_items = study
    table, truth = simulate(seed, n_rows, n_informative, n_items)
    sample = partial(bl.sample, random_seed=seed, progressbar=False, **options)
    start = time.perf_counter()
    selected = sample(bl.lca(table, n_classes, select_items=True))
    seconds, told = time.perf_counter() - start, sample(bl.lca(table.iloc[:, :n_informative], 3))
    inclusion = selected.posterior["included"].mean(("chain", "draw"))
    area = roc_auc_score(np.arange(n_items) < n_informative, inclusion)
    return area, *(adjusted_rand_score(truth, bl.classify(f)) for f in (selected, told)), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=5)
    parser.add_argument("--mfm", action="store_true", help="leave the number of classes unknown")
    workers.add_arguments(parser, default=1)  # So that the seconds are those of a default fit.
    arguments = parser.parse_args()
    options = {} if workers.in_this_process(arguments) else {"cores": 1}
    n_classes = bl.MFM(10) if arguments.mfm else 3
    print("| items | area: mean, least | Rand index | when told | largest gap | seconds |")
    with workers.runner(arguments) as run:
        for name, study in STUDIES.items():
            runs = run(partial(scores, study, n_classes, options), range(arguments.replications))
            area, found, told, seconds = np.transpose(runs)
            print(
                f"| {name} | {area.mean():.3f}, {area.min():.3f} | {found.mean():.3f} "
                f"| {told.mean():.3f} | {(told - found).max():.3f} | {np.median(seconds):.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
