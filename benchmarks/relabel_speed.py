"""The relabellers beside plain NumPy and SciPy loops, and AVP's memory on a large problem."""

import time
import tracemalloc

import numpy as np
import xarray as xr
from scipy import special
from scipy.optimize import linear_sum_assignment

import bayeslca as bl

NAMES = {"dim": "k"}


def switched_draws(n_draws=100_000, n_rows=200, n_classes=4):
    """A Normal mixture whose neighbouring classes overlap, with random labels in every draw."""
    rng = np.random.default_rng(0)
    y = rng.normal(3.0 * (np.arange(n_rows) % n_classes))
    mu = rng.permuted(rng.normal(3.0 * np.arange(n_classes), 0.2, (n_draws, n_classes)), axis=1)
    p = np.concatenate(
        [special.softmax(-((y[:, None] - m[:, None]) ** 2) / 2, axis=2) for m in np.split(mu, 100)]
    )
    z = (rng.random((n_draws, n_rows, 1)) > p.cumsum(axis=2)[:, :, :-1]).sum(axis=2, dtype=np.int8)
    return mu, z, p


def as_tree(mu, z=None):
    variables = {"mu": (("chain", "draw", "k"), mu[None])}
    if z is not None:
        variables["allocation"] = (("chain", "draw", "row"), z[None])
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def ecr_loop(mu, z):
    """Like ours, it returns relabelled parameters and allocations."""
    n = mu.shape[1]
    pivot, orders, new_z = z[-1].astype(np.intp), np.empty(mu.shape, np.intp), np.empty_like(z)
    for t, labels in enumerate(z):
        counts = np.bincount(labels * n + pivot, minlength=n * n).reshape(n, n)
        orders[t] = new_labels = linear_sum_assignment(counts, maximize=True)[1]
        new_z[t] = new_labels.take(labels)
    return np.take_along_axis(mu, orders.argsort(axis=1), axis=1), new_z


def kl_loop(mu, p):
    """It starts from one draw's probabilities, as ours does, which saves it several passes."""
    mean, orders = np.maximum(p[-1], 1e-4), np.full(mu.shape, -1)
    while True:
        log_mean, total, previous = np.log(mean).T.copy(), np.zeros_like(mean), orders.copy()
        for t, draw in enumerate(p):
            orders[t] = order = linear_sum_assignment(log_mean @ draw, maximize=True)[1]
            total += draw.take(order, axis=1)
        if np.array_equal(orders, previous):
            return np.take_along_axis(mu, orders, axis=1)
        mean = total / len(p)


def timed(jobs, repeats=5):
    """The best of several turns, after one that loads the compiled code."""
    best, spread = dict.fromkeys(jobs, np.inf), {}
    for turn in range(repeats + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            result = job()
            if turn:
                best[name] = min(best[name], time.perf_counter() - start)
            mu = result.posterior["mu"].values[0] if isinstance(result, xr.DataTree) else result
            spread[name] = mu.std(axis=0).max()
    return best, spread


def speed():
    mu, z, p = switched_draws()
    with_labels, bare = as_tree(mu, z), as_tree(mu)
    best, spread = timed(
        {
            "ECR loop": lambda: ecr_loop(mu, z)[0],
            "ecr": lambda: bl.relabel.ecr(with_labels, **NAMES),
            "avp": lambda: bl.relabel.avp(with_labels, random_seed=1, **NAMES),
            "KL loop": lambda: kl_loop(mu, p),
            "kl": lambda: bl.relabel.kl(bare, probabilities=p[None], **NAMES),
        }
    )
    print("| method | seconds | peer | times faster | sd of a mean |\n|---|---|---|---|---|")
    for name, peer in (("ecr", "ECR loop"), ("avp", "ECR loop"), ("kl", "KL loop")):
        print(
            f"| `{name}` | {best[name]:.3f} | {peer}, {best[peer]:.2f} s "
            f"| {best[peer] / best[name]:.1f} | {spread[name]:.3f} (peer {spread[peer]:.3f}) |"
        )


def memory(n_draws=4000, n_rows=100_000, n_classes=10):
    rng, z = np.random.default_rng(0), np.empty((n_draws, n_rows), np.int8)
    classes = rng.integers(n_classes, size=n_rows)
    labels = rng.permuted(np.tile(np.arange(n_classes), (n_draws, 1)), axis=1)
    for t in range(n_draws):
        z[t] = labels[t].astype(np.int8).take(classes)
        z[t, rng.integers(n_rows, size=n_rows // 10)] = rng.integers(n_classes, size=n_rows // 10)
    tree = as_tree(labels.argsort(axis=1).astype(float), z)
    tracemalloc.start()  # Kernels cannot allocate, so this sees everything.
    start = time.perf_counter()
    result = bl.relabel.avp(tree, random_seed=1, **NAMES)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    assert result.posterior["mu"].std("draw").max() == 0
    print(
        f"\nAVP on {n_draws:,} draws of {n_rows:,} rows and {n_classes} classes: {seconds:.1f} s, "
        f"and {(peak - z.nbytes) / 2**20:.0f} MB beyond its input and output"
    )


if __name__ == "__main__":
    speed()
    memory()
