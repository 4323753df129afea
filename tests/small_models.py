"""Ten rows under every part that has a gradient or a Gibbs move, to test against PyMC's model."""

import numpy as np
import pandas as pd

import bayeslca as bl
from tests.models.builders.waves.growth_studies import cohort
from tests.models.builders.waves.studies import LAYOUT, growers, movers

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "binary": [0, 1, 1, 0, 1, None, 0, 1, 0, 0],
        "three": [0, 1, 2, 2, None, 1, 0, 0, 1, 2],
        "plain": [0, 1, 1, 0, 1, 0, 0, 1, 1, 0],
        "level": [*rng.normal(50, 10, 9), None],
        "other": rng.normal(size=10),
        "visits": [None, 0, 3, 1, 0, 7, 2, 2, 1, 0],
        "calls": [1, 0, 0, 2, 0, 1, 0, 4, 0, 1],
        "x": rng.normal(size=10),
        "g": list("aabbabaaab"),
        "again": [1, 1, 0, 0, None, None, 0, 1, 1, 0],
        "y": [None, *rng.normal(3, 0.1, 8), None],
        "school": list("rstrstrsrr"),
        "w": [0.2, 3, 1, 0, 0.5, 2, 1, 1.5, 0.7, 1],
        "z": [0.3, None, *rng.normal(size=8)],
    }
)
GAPS = pd.concat([TABLE[["binary", "three", "other", "x"]]] * 2, ignore_index=True)
GAPS = GAPS.mask(np.array([[1, 0, 1, 0], [0, 1, 0, 1], [0, 1, 1, 0], [0, 0, 0, 0]] * 5) == 1)
# Their priors are centred far from even odds.
RARE = TABLE[["x", "g"]].assign(rare=[1] + [0] * 9, skewed=[0, 1] + [2] * 8)
COUNTS = {"families": "poisson", "items": ["visits", "calls"]}
LEVELS = ["binary", "three", "plain", "again", "g"]
NUMBERS = {
    "items": ["level", "other", "y", "z"],
    "variance_prior": {"level": (3, 200), "other": (3, 2), "y": (3, 0.1), "z": (3, 1)},
}

PAIR = ["binary", "three"]
SCHOOLS = pd.concat([TABLE[[*PAIR, "plain", "school"]]] * 2, ignore_index=True)
ALL_FAMILIES = {
    "items": ["binary", "three", "plain", "other", "visits"],
    "families": {"three": "ordinal", "visits": "poisson"},
    "item_formula": {"other": "x"},
    "variance_prior": (3, 2),
    "rate_prior": (2, 1),
}

MOVERS = movers(6, 3).drop(index=[0, 7])
GROWERS = growers(6).assign(pain=lambda frame: np.arange(len(frame)) % 4)
FOLLOWED = TABLE.assign(
    entry=[0, 0.5, 1, 0, 2, 0.2, 1.5, 0, 3, 1],
    years=[2.3, 1.1, 6.2, 0.4, None, 3.7, 1.9, 5.3, 4.4, 2.9],
    died=[1, 1, 0, 1, None, 0, 1, 0, 1, 1],
)
KINDS = {"families": {"visits": "poisson", "pain": "ordinal"}}

WITH_MOVES = {
    "transitions": lambda: bl.lta(
        MOVERS, 2, items=["q0", "q1", "level"], initial_formula="age", transition_prior=0.8,
        variance_prior=(3, 2), **LAYOUT,
    ),
    "transitions by group and step": lambda: bl.lta(
        MOVERS, 2, items=["q0", "q1", "q2"], groups=MOVERS["id"] % 2, invariant=["q0", "q1"],
        homogeneous=False, transition_prior=[[3, 1], [1, 2]], **LAYOUT,
    ),
    "items by wave": lambda: bl.lta(
        MOVERS, 2, items=["q0", "q1", "level"], wave_invariant=["q0"], transition_prior=0.8,
        variance_prior=(3, 2), **LAYOUT,
    ),
    "categorical": lambda: bl.lca(TABLE, 3, items=["binary", "three"], item_prior={"three": 0.5}),
    "normal": lambda: bl.lca(TABLE, 2, items=["level", "other"]),
    "normal by class": lambda: bl.mixture(TABLE["level"], 2, variance_prior=(3, 200)),
    "poisson, fixed weights": lambda: bl.mixture(
        TABLE["calls"], 2, family="poisson", prevalence=[0.2, 0.8], rate_prior=(0.8, 0.3)
    ),
    "multivariate": lambda: bl.mixture(
        TABLE[["other", "x"]].assign(y=TABLE.x**2), 2, family="multivariate_normal",
        variance_prior=(2, 3),
    ),
    "multivariate, unknown scale": lambda: bl.mixture(
        TABLE[["other", "x"]] * 5, 2, family="multivariate_normal", priors="pan2015"
    ),
    "class regression": lambda: bl.rlca(TABLE, 3, items=["binary", "three"], class_formula="x + g"),
    "class regression, Normal items": lambda: bl.rlca(
        TABLE, 2, items=["other", "z"], class_formula="x", variance_prior=(3, 2)
    ),
    "logit items": lambda: bl.rlca(
        TABLE, 2, items=["binary", "plain", "three"], item_formula={"binary": "g", "three": "x + g"}
    ),
    "rare logit items": lambda: bl.rlca(RARE, 2, item_formula={"rare": "g", "skewed": "x"}),
    "binary logit items": lambda: bl.rlca(
        GAPS.assign(x=np.tile(TABLE["x"], 2), g=np.tile(TABLE["g"], 2), b=np.arange(20) % 2), 2,
        items=["binary", "b"], item_formula={"binary": "x", "b": "x + g"},
    ),
    "normal effects": lambda: bl.rlca(
        TABLE, 2, items=["level", "other"], item_formula={"level": "x + g"}, variances="class",
        variance_prior={"level": (3, 200)},
    ),
    "poisson effects": lambda: bl.rlca(
        TABLE, 2, item_formula={"visits": "x + g"}, effect_sd=0.7, rate_prior=(1, 2), **COUNTS
    ),
    "ordinal": lambda: bl.lca(
        TABLE, 3, items=["binary", "three"], families="ordinal", levels={"three": range(4)},
        item_prior={"three": [0.6, 2, 1, 0.8]},
    ),
    "ordinal effects": lambda: bl.rlca(
        TABLE, 2, items=["binary", "three"], families="ordinal", item_formula={"three": "x + g"}
    ),
    "categorical sets": lambda: bl.lca(
        TABLE, 2, items=["binary", "three", "plain", "again"], item_prior={"three": [3, 2, 1]},
        dependent=[("binary", "again"), ("plain", "three")],
    ),
    "sets with many gaps": lambda: bl.lca(
        GAPS, 2, dependent=[("binary", "three"), ("other", "x")], variance_prior=(3, 2)
    ),
    "normal sets, shared": lambda: bl.lca(
        TABLE, 2, dependent=[("level", "y"), ("other", "z")], **NUMBERS
    ),
    "normal set by class": lambda: bl.lca(
        TABLE, 2, dependent=[("level", "y", "z")], variances="class", **NUMBERS
    ),
    "groups": lambda: bl.lca(
        TABLE, 3, items=PAIR, groups="school", pooling="none", prevalence_prior=0.8
    ),
    "pooled groups": lambda: bl.lca(
        TABLE, 3, items=PAIR, groups="school", pooling="partial", prevalence_prior=3
    ),
    "pooled groups, Normal items": lambda: bl.mixture(
        TABLE[["other", "school"]], 2, groups="school", pooling="partial", variance_prior=(3, 2)
    ),
    "group classes": lambda: bl.lca(
        SCHOOLS, 2, groups="school", group_classes=2, prevalence_prior=0.6, item_prior=0.6
    ),
    "items by group": lambda: bl.rlca(TABLE, 2, groups="g", invariant=["plain"], **ALL_FAMILIES),
    "sets by group": lambda: bl.lca(
        TABLE, 2, items=["binary", "again", "plain", "three", "other", "z"], groups="g",
        dependent=[("binary", "again"), ("plain", "three"), ("other", "z")],
        invariant=["plain", "three"], variances="class", variance_prior=(3, 2),
    ),
    "priors by class, by group": lambda: bl.lca(
        TABLE, 2, items=PAIR, groups="g", invariant=False, item_prior={"binary": [[3, 1], [1, 2]]}
    ),
}  # fmt: skip

TESTS = pd.DataFrame(rng.integers(2, size=(12, 6)), columns=list("abcdef")).mask(np.eye(12, 6) > 0)
Q = [[1, 0, 0], [0, 1, 0], [1, 1, 0], [1, 1, 1], [0, 1, 1], [0, 0, 0]]
KNOWN = pd.DataFrame([[0, 0, 0], [1, np.nan, np.nan]], columns=[f"State {n}" for n in "123"])
RATES = {"sensitivity": (5, 1.5), "specificity": (4, 2)}

WITHOUT_MOVES = {
    "predicted and forbidden transitions": lambda: bl.lta(
        MOVERS, 3, items=["q0", "level"], transition_formula="stress", forbidden=[(2, 0)],
        variance_prior=(3, 2), **LAYOUT,
    ),
    "random intercept": lambda: bl.lta(
        MOVERS, 2, items=["q0", "q1", "pain"], families={"pain": "ordinal"},
        random_intercept=True, loading_prior=0.8, **LAYOUT,
    ),
    "random intercept of numbers, by group": lambda: bl.lta(
        MOVERS, 2, items=["q0", "level", "visits"], families={"visits": "poisson"},
        groups=MOVERS["id"] % 2, invariant=["level"], transition_formula="stress",
        variance_prior=(3, 2), rate_prior=(2, 1), random_intercept=True, loading_prior=0.5,
        **LAYOUT,
    ),
    "a trait on items by wave, in groups": lambda: bl.lta(
        MOVERS, 2, items=["q0", "q1", "level"], wave_invariant=False, trait="class",
        groups=MOVERS["id"] % 2, variance_prior=(3, 2), **LAYOUT,
    ),
    "curves with variances by wave": lambda: bl.trajectories(
        cohort(7).drop([3, 10]), 2, items=["level", "stress"], degree=1, variances_by_wave=True,
        variances="class", **LAYOUT,
    ),
    "curves with a curve_formula and shared intercept sds": lambda: bl.trajectories(
        GROWERS, 2, items=["q0", "level", "visits"], degree=1, curve_formula="age", effect_sd=0.4,
        curve_prior=0.5, item_formula={"level": "stress"}, random_slopes=0,
        families={"visits": "poisson"}, **LAYOUT,
    ),
    "curves without intercepts": lambda: bl.trajectories(
        GROWERS, 2, items=["pain", "q0", "visits"], degree=1, curve_prior=0.5,
        random_intercept=False, **KINDS, **LAYOUT,
    ),
    "curves": lambda: bl.trajectories(
        GROWERS, 2, items=["pain", "level", "q0", "visits"], degree=1, knots=1, curve_prior=0.5,
        item_formula={"level": "stress", "pain": "stress"}, random_slopes=0,
        autocorrelation=False, variances="class", **KINDS, **LAYOUT,
    ),
    "curves and a formula": lambda: bl.trajectories(
        GROWERS, 2, items=["level"], class_formula="age", random_intercept=False, **LAYOUT
    ),
    "curves with random slopes and autocorrelation": lambda: bl.trajectories(
        GROWERS, 2, items=["level"], random_slopes=2, autocorrelation=True, **LAYOUT
    ),
    "curves with covariances by class and item": lambda: bl.trajectories(
        GROWERS.assign(stress=GROWERS["stress"].where(GROWERS.groupby("id").cumcount() < 2)), 2,
        items=["stress", "level"], degree=1, variances="class", **LAYOUT,
    ),
    "survival": lambda: bl.lca(FOLLOWED, 3, items=PAIR, survival=bl.Survival("years", "died")),
    "survival from a late entry": lambda: bl.rlca(
        FOLLOWED, 2, items=PAIR, class_formula="x", effect_sd=0.7,
        survival=bl.Survival("years", "died", "entry", "x + g"),
    ),
    "curves and survival": lambda: bl.trajectories(
        GROWERS.join(FOLLOWED[["entry", "years", "died"]] + [1, 10, 0], on="id"), 2,
        items=["level"], degree=1, random_slopes=0, autocorrelation=False,
        survival=bl.Survival("years", "died", "entry"), **LAYOUT,
    ),
    "shared loading": lambda: bl.lca(TABLE, 2, items=LEVELS, trait="shared", loading_prior=0.8),
    "loadings by class, on all families": lambda: bl.rlca(
        TABLE, 2, items=["binary", "three", "level", "other", "visits", "plain"], trait="class",
        families={"three": "ordinal", "visits": "poisson"}, item_formula={"plain": "x"},
        class_formula="g", variance_prior={"level": (3, 200), "other": (3, 2)},
    ),
    "loadings by item, all Normal": lambda: bl.lca(
        TABLE, 2, trait="item", variances="class", **NUMBERS
    ),
    "a trait on shared and free items": lambda: bl.lca(
        TABLE, 2, items=["binary", "three", "plain", "other", "z"], trait="item", groups="g",
        invariant=["plain", "z"], families={"three": "ordinal"}, variance_prior=(3, 2),
    ),
    "loadings by class and group, beside a free set": lambda: bl.lca(
        TABLE, 2, items=["binary", "other", "plain", "again"], trait="class", groups="g",
        invariant=False, dependent=[("plain", "again")], variance_prior=(3, 2),
    ),
    "groups and a formula": lambda: bl.rlca(TABLE, 3, items=PAIR, groups="g", class_formula="x"),
    "group classes and a formula": lambda: bl.rlca(
        TABLE, 3, items=PAIR, groups="school", group_classes=2, class_formula="x"
    ),
    "tests in two populations": lambda: bl.rlcm(
        TESTS, q=[[1]] * 6, groups=np.arange(12) % 2, known_states={0: [0]}, **RATES
    ),
    "general rule": lambda: bl.rlcm(TESTS, q=Q, rule="general", **RATES),
    "additive rule, shared rates, known states": lambda: bl.rlcm(
        TESTS, q=Q, rule="additive", shared=True, known_states=KNOWN,
        profiles=[[1, 0, 0], [0, 1, 1], [1, 1, 0], [1, 1, 1]], **RATES,
    ),
    "tests in sets and on a trait": lambda: bl.rlcm(
        TESTS, q=[[1]] * 6, dependent=[("a", "c", "d")], trait="class", **RATES
    ),
    "predicted profiles": lambda: bl.rlcm(
        TESTS.assign(x=np.arange(12.0) % 5), q=Q, rule="and", class_formula="x",
        dependent=[("a", "c"), ("d", "e")], known_states=KNOWN, **RATES,
    ),
}  # fmt: skip

# A pseudo-posterior has no joint distribution with its data, so these have no Geweke test.
WEIGHTED = {
    "weighted transitions": lambda: bl.lta(
        MOVERS, 2, items=["q0", "q1", "q2"], weights="wt", groups="site", pooling="partial",
        trait="shared", **LAYOUT,
    ),
    "weighted random intercept, and items by wave": lambda: bl.lta(
        MOVERS, 3, items=["q0", "q1", "q2", "level"], weights="wt", initial_formula="age",
        homogeneous=False, forbidden=[(2, 0)], item_formula={"q2": "stress"}, variances="class",
        random_intercept=True, wave_invariant=["q0", "q2", "level"], **LAYOUT,
    ),
    "weights": lambda: bl.lca(TABLE, 3, items=PAIR, weights="w", known_classes={0: 1}),
    "weights, groups and a late entry": lambda: bl.lca(
        FOLLOWED.round({"years": 0}).assign(entry=FOLLOWED["entry"] / 2).query("years != 0"), 2,
        items=PAIR, weights="w", groups="school", known_classes={0: 1},
        survival=bl.Survival("years", "died", "entry"),
    ),
    "weights in lanes": lambda: bl.lca(
        TABLE, 2, items=PAIR, weights="w", groups="school", pooling="none"
    ),
    "weights and pooled groups": lambda: bl.rlca(
        TABLE, 2, weights="w", groups="school", pooling="partial", invariant=False,
        class_formula="x", **ALL_FAMILIES,
    ),
}  # fmt: skip
