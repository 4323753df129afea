"""Check that each sampler ranks the truth uniformly. The exit status is 1 if one does not."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

from calibration.ranks import run
from calibration.samplers import Schedule
from calibration.studies import CONTROL, STUDIES
from calibration.verdict import as_markdown, failures, judge


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be 1 or more, not {text}")
    return int(text)


def parse(arguments):
    parser = argparse.ArgumentParser("python -m calibration", description=__doc__)
    add, usual = parser.add_argument, Schedule()
    add("--models", nargs="+", choices=STUDIES, default=list(STUDIES), help="by default, all")
    add("--replications", type=positive, default=500, help="for each model")
    add("--tune", type=positive, default=usual.tune, help="tuning draws of the bare Gibbs step")
    add("--thin", type=positive, default=usual.thin, help="draws for each one that is kept")
    add("--seed", type=positive, default=1)
    add("--workers", type=positive, default=1, help="processes; any number gives the same ranks")
    return parser.parse_args(arguments)


def main(arguments=None):
    given, results = parse(arguments), {}
    schedule = Schedule(tune=given.tune, thin=given.thin)
    with ProcessPoolExecutor(given.workers) if given.workers > 1 else nullcontext() as executor:
        for name in given.models:
            print(f"Calibrating {name}", file=sys.stderr)
            study = STUDIES[name]
            results[name] = run(name, study, given.replications, schedule, given.seed, executor)
    table, bound = judge(results)
    print(f"{as_markdown(table)}\n\nA quantity is outside its band if p ≤ {bound:.2g}.")
    for name in failures(table):
        print(f"FAILED: {name} {'was not caught' if name == CONTROL else 'left its bands'}.")
    return 1 if failures(table) else 0


if __name__ == "__main__":
    sys.exit(main())
