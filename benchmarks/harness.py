"""Runs each contender in a process of its own, and reports time, ESS and memory."""

import argparse
import contextlib
import importlib
import json
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import psutil

BRIEF = "BAYESLCA_BRIEF"
DATA = Path(os.environ.get("BAYESLCA_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
STUDIES = DATA.resolve().parent / "studies"


def table(name, folder=DATA):
    import pandas as pd

    if not (folder / f"{name}.csv").exists():
        sys.exit(f"There is no {folder / name}.csv. Set BAYESLCA_DATA; see docs/performance.md.")
    return pd.read_csv(folder / f"{name}.csv")


def run(target, seed, caches, watch_memory=0, is_brief=False):
    """Call ``module:function[:word]`` with a seed, keeping compiled code under ``caches``, if any.

    ``watch_memory`` is the number of seconds between looks at the memory, which slow the call.
    A run that ``is_brief`` only fills the caches, if its target heeds that.
    """
    env = dict(os.environ, BAYESLCA_DATA=str(DATA.resolve()))
    env |= {BRIEF: "1"} if is_brief else {}
    if caches:
        env["NUMBA_CACHE_DIR"] = f"{caches}/numba"
        env["PYTENSOR_FLAGS"] = f"base_compiledir={caches}/pytensor"
    command = [sys.executable, "-m", "benchmarks.harness", target, str(seed)]
    child, peak = psutil.Popen(command, env=env, stdout=subprocess.PIPE, text=True), 0
    while watch_memory and child.poll() is None:
        with contextlib.suppress(psutil.Error):
            # Proportional sizes, so that pages shared after a fork count once.
            family = [child, *child.children(recursive=True)]
            peak = max(peak, sum(process.memory_full_info().pss for process in family))
        time.sleep(watch_memory)
    return json.loads(child.communicate()[0].splitlines()[-1]) | {"peak_mb": peak / 2**20}


def compare(contenders, seeds=(1, 2, 3), first_call=True, once=()):
    """Print a table in which the first contender is ours and the rest are peers.

    We and the first peer run once beforehand, we with empty caches if ``first_call`` is to be
    reported. Peers share their compiled code. Those in ``once`` are too slow to repeat.
    """
    ours, peer, *_ = contenders
    with tempfile.TemporaryDirectory() as folder:
        caches = {name: first_call and name == ours and folder for name in contenders}
        first = {name: run(contenders[name], 0, caches[name]) for name in (ours, peer)}
        warm = {name: [] for name in contenders}
        for seed in seeds:  # Taking turns spreads the machine's changes of speed evenly.
            for name, target in contenders.items():
                if not (name in once and warm[name]):
                    warm[name].append(run(target, seed, caches[name]))
        peak = run(contenders[ours], 0, caches[ours], watch_memory=0.02)["peak_mb"]
    rate = {n: statistics.median(r["ess"] / r["seconds"] for r in warm[n]) for n in contenders}
    print(
        f"| sampler |{' first call (s) |' * first_call} call (s) | ESS | R-hat | ESS/s | our lead |"
    )
    print("|---" * (6 + first_call) + "|")
    for name, runs in warm.items():
        seconds, ess = (statistics.median(r[key] for r in runs) for key in ("seconds", "ess"))
        cold = f" {first[name]['seconds']:.1f} |" if name == ours else " - |"
        lead = "" if name == ours else f"{rate[ours] / rate[name]:,.1f}×"
        print(
            f"| {name} |{cold * first_call} {seconds:.1f} | {ess:,.0f} "
            f"| {max(r['r_hat'] for r in runs):.3f} | {rate[name]:,.1f} | {lead} |"
        )
    print(f"\nOur fit peaks at {peak:,.0f} MB over all its processes.", flush=True)


def _child():
    """A contender is a generator: it sets up, yields, fits, and yields the draws to judge.

    In their place it may yield its own figures, with the time at which the clock should stop.
    """
    parser = argparse.ArgumentParser()
    parser.add_argument("target")
    parser.add_argument("seed", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    import arviz as az
    import numpy as np
    import xarray as xr

    xr.DataArray(np.ones(1))  # xarray would import Dask, if it is installed, during the call.
    logging.disable(logging.WARNING)
    module, function, *words = arguments.target.split(":")
    steps = getattr(importlib.import_module(module), function)(arguments.seed, *words)
    next(steps)
    start = time.perf_counter()
    draws = next(steps)
    seconds = time.perf_counter() - start
    if isinstance(draws, dict):
        print(json.dumps({"seconds": draws.pop("stop", start + seconds) - start, **draws}))
        return
    ess = min(float(v.min()) for v in az.ess(draws, method="bulk").data_vars.values())
    r_hat = max(float(v.max()) for v in az.rhat(draws).data_vars.values())
    print(json.dumps({"seconds": seconds, "ess": ess, "r_hat": r_hat}))


if __name__ == "__main__":
    _child()
