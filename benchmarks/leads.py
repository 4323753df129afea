"""The main models beside nutpie, in one table."""

import argparse
import statistics

from benchmarks import harness

METRICS = ("low_rank", "diagonal")
# Our target, and nutpie's with a place for its mass matrix.
CASES = {
    "election": ("lca_speed:ours:election", "lca_speed:{}:election"),
    "ECPE": ("lca_speed:ours:ecpe", "lca_speed:{}:ecpe"),
    "election ~ PARTY": ("rlca_speed:election_ours", "rlca_speed:election_{}"),
    "paper-shaped regression": ("rlca_speed:study_ours", "rlca_speed:study_{}"),
    "ECPE, known Q": ("rlcm_speed:ours", "rlcm_speed:{}"),
    "five Normal items": ("normal_speed:ours", "normal_speed:peer:{}"),
    "election with an outcome": ("extended:ours", "extended:{}"),
}


def rate(runs):
    return statistics.median(run["ess"] / run["seconds"] for run in runs)


def cells(runs):
    seconds, ess = (statistics.median(run[key] for run in runs) for key in ("seconds", "ess"))
    return f"{seconds:.1f} | {ess:,.0f}"


def row(name, metrics, n_peer_runs):
    """Each side first runs briefly, so that neither is timed with empty caches."""
    ours, peer = (f"benchmarks.{target}" for target in CASES[name])
    harness.run(ours, 0, None)
    harness.run(peer.format(metrics[0]), 0, None, is_brief=True)
    mine, theirs = [], {metric: [] for metric in metrics}
    for seed in (1, 2, 3):
        mine.append(harness.run(ours, seed, None))
        for metric in metrics if seed <= n_peer_runs else ():
            theirs[metric].append(harness.run(peer.format(metric), seed, None))
    best = max(metrics, key=lambda metric: rate(theirs[metric]))
    r_hat, lead = max(run["r_hat"] for run in mine), rate(mine) / rate(theirs[best])
    peers = f"{best.replace('_', '-')} | {cells(theirs[best])}"
    return f"| {name} | {cells(mine)} | {r_hat:.3f} | {peers} | {lead:.1f}× |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--metrics", nargs="+", choices=METRICS, default=METRICS)
    parser.add_argument("--peer-runs", type=int, default=1, help="of the three seeds")
    given = parser.parse_args()
    print("| model | call (s) | ESS | R-hat | nutpie's best | its call (s) | its ESS | our lead |")
    print("|---" * 8 + "|")
    for name in given.cases:
        print(row(name, given.metrics, given.peer_runs), flush=True)
