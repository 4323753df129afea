"""Tables whose true classes are clear under every option, and the test that a fit recovers them.

Items are independent within classes, alike in all groups and free of direct effects, so every
option's model holds. Counts and survey weights favour some classes, so a fit must heed them.
"""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

BINARY = [f"q{m}" for m in range(6)]
MORE = ["q6", "q7", "q8"]  # for the options under which six leave the classes in doubt
Q = pd.DataFrame(
    [[1, 0], [1, 1], [0, 1], [1, 0], [0, 1], [1, 0], [0, 1], [1, 1]],
    index=[f"test{m}" for m in range(8)],
    columns=["State 1", "State 2"],
)


def _people(shares, n, rng):
    """Rows that cycle through the classes at first, with covariates, groups and a design."""
    rest = rng.permutation(
        np.repeat(np.arange(len(shares)), np.round(n * np.array(shares)).astype(int))
    )
    true = np.r_[np.arange(12) % len(shares), rest][:n]
    return pd.DataFrame(
        {
            "true": true,
            "age": rng.normal(50 + 3 * true, 10),
            "sex": rng.choice(["f", "m"], n),
            "site": np.arange(n) // 4 % 3,
            "town": np.arange(n) // 2,
            "people": np.where(true == 1, 1 + np.arange(n) % 3, np.arange(n) % 5 > 0),
            "wt": (1 + np.arange(n) % 3 / 4) * np.where(true == 1, 2, 1),
        }
    )


def _answers(chances, true, rng):
    """Binary answers whose shares in each class are their ``chances``, as nearly as can be."""
    noise = pd.DataFrame(rng.random(chances.shape)).groupby(np.asarray(true))
    return 1.0 * ((noise.rank() - 0.5) / noise.transform("count") < chances).to_numpy()


def classes(n=132):
    """Three classes, with items of every family."""
    table = _people([0.45, 0.3, 0.25], n, rng := np.random.default_rng(0))
    true = table["true"].to_numpy()
    chances = np.where(np.arange(9) % 3 == true[:, None], 0.95, 0.05)
    table[BINARY + MORE] = _answers(chances, true, rng)
    latent = 1.5 * true + rng.logistic(size=(2, n))
    table = table.assign(
        level=rng.normal(100 + 10 * true, 5),
        weight=rng.normal(70 - 8 * (true == 1), 6),
        visits=np.where(np.arange(n) % 13 == 5, -1, rng.poisson(1 + 2 * true)),
        pain=np.array(["none", "mild", "severe"])[np.digitize(latent[0], [0.5, 2.5])],
        grade=np.array(list("cbad"))[np.digitize(latent[1], [0, 1.5, 3])],
        sex=table["sex"].mask(table.index == 8),
        label=["ill", "well", None, "ill", "well", *[None] * (n - 5)],
    )
    for name in ("q0", "level"):
        table.loc[rng.random(n) < 0.06, name] = np.nan
    return table.assign(crp=rng.lognormal(0.5 * true, 0.4), **_follow_up(true, rng))


def _follow_up(true, rng):
    """Later classes die sooner. Hardly anyone would have died before entry."""
    entry, years = rng.uniform(4, 5, len(true)), 4 + (8 - 2 * true) * rng.weibull(3, len(true))
    return {"entry": entry, "years": years.clip(entry + 0.1, entry + 7), "died": years < entry + 7}


def diagnoses(rule, n=120):
    """Two states, which are the binary digits of the true class, and the tests of `Q`."""
    table = _people([0.35, 0.25, 0.2, 0.2], n, rng := np.random.default_rng(0))
    table[Q.columns] = table[["true"]].to_numpy() >> np.arange(2) & 1
    share_on = table[Q.columns].to_numpy() @ Q.T.to_numpy() / Q.sum(axis=1).to_numpy()
    present = {"and": np.floor(share_on), "additive": share_on}.get(rule, np.ceil(share_on))
    table[Q.index] = _answers(0.05 + 0.9 * present, table["true"], rng)
    return table.assign(family=pd.Series({0: 1, 4: 1, 1: 2, 5: 2}))


def points(n=120):
    """Two classes of counts, so large that they are nearly Normal and seldom tied."""
    table = _people([0.3, 0.7], n, rng := np.random.default_rng(0))
    table[["x", "y"]] = rng.poisson(np.array([[400, 900], [520, 780]])[table["true"]])
    return table


def cohort(chance_of_moving, n=48, n_waves=3):
    """A long table of two classes, in which people move only from the first to the second."""
    table = _people([0.7, 0.3], n, rng := np.random.default_rng(0)).rename_axis("id").reset_index()
    table = table.merge(pd.Series(1 + np.arange(n_waves), name="wave"), how="cross")
    moves = (rng.random(len(table)) < chance_of_moving) & (table["wave"] > 1)
    true = (table["true"] | moves).groupby(table["id"]).cummax().to_numpy(int)
    table[BINARY[:4]] = _answers(np.tile(0.07 + 0.86 * true[:, None], 4), true, rng)
    table = table.assign(
        true=true,
        level=rng.normal(10 + 3 * true),
        visits=rng.poisson(1 + 2 * true),
        pain=rng.binomial(3, 0.25 + 0.5 * true),
        stress=rng.normal(size=len(true)),
        nights=rng.negative_binomial(3, 3 / (5 + 3 * true)),
    )
    follow_up = pd.DataFrame(_follow_up(true[::n_waves], rng))
    return table.join(follow_up, on="id").drop(index=[4, 9])


def mass_of(table, arguments):
    """Each row's weight under a builder's arguments."""
    mass = table["people"] if "counts" in arguments else pd.Series(1.0, table.index)
    return mass * (table["wt"] if "weights" in arguments else 1)


def matched_classes(probabilities, true, mass):
    """The fitted class of each true one, once the rows are seen to be in theirs."""
    overlap = probabilities.mul(mass, axis=0).groupby(true).sum() / mass.sum()
    rows, columns = linear_sum_assignment(overlap, maximize=True)
    assert len(rows) == len(overlap), "a true class is missing"
    assert overlap.to_numpy()[rows, columns].sum() > 0.8
    return overlap.columns[columns]


def assert_recovers(estimates, truth, spread=1.0):
    """Estimates are near the ``truth``, which is what the rows' true classes would give.

    Such a truth shares the table's sampling error, so it lies well inside the posterior. The
    posterior must also be narrow beside the values' ``spread``, or its prior alone would pass.
    """
    gap, sd = abs(estimates["mean"].to_numpy() - np.ravel(truth)), estimates["sd"].to_numpy()
    assert (gap < 3 * sd + 0.04 * spread).all(), estimates.assign(truth=np.ravel(truth))
    assert sd.mean() < 0.15 * spread


def assert_recovers_profiles(profiles, table, names, mass):
    """Every item's probabilities or means in the classes ``names``, in the true classes' order."""
    for (item, level), estimates in profiles.groupby(level=[0, 1], sort=False):
        answers = table[item].where(table[item] != -1)
        is_numeric = level in ("mean", "rate")
        if is_numeric or (answers == level).any():
            values, weights = answers if is_numeric else answers == level, mass * answers.notna()
            totals = (values * weights).groupby(table["true"]).sum()
            truth = totals / weights.groupby(table["true"]).sum()
            spread = 2.5 * values.std() if is_numeric else 1.0
            assert_recovers(estimates.droplevel([0, 1]).loc[names], truth, spread)
