"""Each kind of model beside nutpie, in one table."""

import argparse
import statistics

from benchmarks import harness

METRICS = LOW_RANK, DIAGONAL = ("low_rank", "diagonal")
# Our target; nutpie's, with a place for its mass matrix; and the matrices that may be its best.
MAIN = {
    "election": ("lca_speed:ours:election", "lca_speed:{}:election", [LOW_RANK]),
    "ECPE": ("lca_speed:ours:ecpe", "lca_speed:{}:ecpe", [LOW_RANK]),
    "election ~ PARTY": ("rlca_speed:election_ours", "rlca_speed:election_{}", [LOW_RANK]),
    "paper-shaped regression": ("rlca_speed:study_ours", "rlca_speed:study_{}", [DIAGONAL]),
    "ECPE, known Q": ("rlcm_speed:ours", "rlcm_speed:{}", [LOW_RANK]),
    "five Normal items": ("normal_speed:ours", "normal_speed:peer:{}", METRICS),
    "election with an outcome": ("extended:ours", "extended:{}", METRICS),
}
OTHERS = {
    "dentistry": ("lca_speed:ours:dentistry", "lca_speed:{}:dentistry", [LOW_RANK]),
    "dentistry with a trait": ("dependence:trait", "dependence:trait_peer:{}", [DIAGONAL]),
    "ECPE, general rule": ("dependence:general", "dependence:general_peer:{}", [LOW_RANK]),
    "types of school": ("groups:schools", "groups:schools_peer:{}", [LOW_RANK]),
    "transitions": ("waves:health", "waves:health_peer:{}", [LOW_RANK]),
}
OVER_TIME = {
    "Paquid, 2 classes": ("trajectories:paquid:2", "trajectories:paquid_peer:2:{}", [LOW_RANK]),
    "Paquid, 3 classes": ("trajectories:paquid:3", "trajectories:paquid_peer:3:{}", [LOW_RANK]),
    "random-intercept transitions": ("waves:attitudes", "waves:attitudes_peer:{}", [LOW_RANK]),
}
CASES = MAIN | OTHERS | OVER_TIME


def rate(runs):
    return statistics.median(run["ess"] / run["seconds"] for run in runs)


def cells(runs):
    seconds, ess = (statistics.median(run[key] for run in runs) for key in ("seconds", "ess"))
    return f"{seconds:.1f} | {ess:,.0f}"


def row(name, metrics, n_peer_runs):
    """Each side first runs briefly, so that neither is timed with empty caches."""
    ours, peer = (f"benchmarks.{target}" for target in CASES[name][:2])
    metrics = metrics or CASES[name][2]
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
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(MAIN))
    parser.add_argument("--others", dest="cases", action="store_const", const=list(OTHERS))
    parser.add_argument("--over-time", dest="cases", action="store_const", const=list(OVER_TIME))
    parser.add_argument("--metrics", nargs="+", choices=METRICS, help="by default, the better")
    parser.add_argument("--peer-runs", type=int, default=1, help="of the three seeds")
    given = parser.parse_args()
    print("| model | call (s) | ESS | R-hat | nutpie's best | its call (s) | its ESS | our lead |")
    print("|---" * 8 + "|")
    for name in given.cases:
        print(row(name, given.metrics, given.peer_runs), flush=True)
