"""Each kind of model's first fit, with empty caches, beside release 1's first plain fit."""

import argparse
import tempfile

from benchmarks import harness, release

CASES = {
    "election": "lca_speed:ours:election",
    "election ~ PARTY": "rlca_speed:election_ours",
    "paper-shaped regression": "rlca_speed:study_ours",
    "five Normal items": "normal_speed:ours",
    "ordered items": "first_call:ordinal",
    "weights": "groups:election:weights",
    "learnt sets": "dependence:election:auto",
    "a trait": "dependence:trait",
    "ECPE, known Q": "rlcm_speed:ours",
    "Simulation 1, unknown Q": "rlcm_speed:rows_50",
    "MFM": "release:mfm",
    "selection": "release:selection",
    "transitions": "waves:health",
    "election with an outcome": "extended:ours",
}


def ordinal(seed):
    from bayeslca import lca, sample
    from benchmarks import lca_speed

    items = lca_speed.items_of("election")
    yield
    sample(lca(items, 3, families="ordinal"), random_seed=seed, progressbar=False)
    yield {}


def first_fit(name, folder=release.ROOT):
    with tempfile.TemporaryDirectory() as caches:
        return harness.run(f"benchmarks.{CASES[name]}", 1, caches, folder=folder)["seconds"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    cases = parser.parse_args().cases
    with release.checked_out(release.RELEASE_1) as earlier:
        then = first_fit("election", earlier)
    print("| first fit | seconds | share of release 1's |\n|---|---|---|")
    print(f"| election, in release 1 | {then:.1f} | |", flush=True)
    for name in cases:
        print(f"| {name} | {(now := first_fit(name)):.1f} | {now / then:.0%} |", flush=True)
