"""The models under test: for each, the distribution to simulate and the call that should match."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy import stats

import bayeslca as bl
from calibration.classes import Dirichlet, Fixed, Regression, Unknown
from calibration.densities import CensoredNormal, Gamma
from calibration.dependence import NormalSet, PairedTests, Sets, TestsOnTrait, Trait
from calibration.discrete_curves import CurvesWithIntercepts
from calibration.drift import ANCHOR_PRIOR, Drift
from calibration.groups import Groups, ItemsByGroup, PooledGroups, TypedGroups, UntiedGroups
from calibration.intercepts import StableChain
from calibration.items import Categorical, MultivariateNormal, Normal, Ordinal, Poisson
from calibration.joint import Joint
from calibration.restricted import Graded, KnownQ, UnknownQ
from calibration.samplers import GibbsStep, WholeCall
from calibration.survival import Survivors
from calibration.waves import ByWave, Chain, Growth


class Study(NamedTuple):
    joint: Joint
    build: Callable  # from a table to a model
    sampler: type = GibbsStep


# No two numbers are equal, or 1, so that one taken for another, or left out, shows.
NORMAL = {"mean_prior": (0.5, 1.7), "variance_prior": (3, 2.2)}
POISSON = {"rate_prior": (2.5, 0.6)}
ACCURACY = {"sensitivity": (5, 1.5), "specificity": (4, 2)}
ITEM_PRIOR, PREVALENCE_PRIOR, EFFECT_SD = 0.7, 1.6, 0.9
# Under AND, the last state shows only with the first, so some profiles look alike.
Q = np.array([[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 1, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1]])


def _lca(n_classes, **options):
    priors = {"item_prior": ITEM_PRIOR, "prevalence_prior": PREVALENCE_PRIOR}
    return partial(bl.lca, n_classes=n_classes, **priors, **options)


def _categorical(n_rows, n_classes, n_levels, missing, sampler):
    classes, items = Dirichlet(n_classes, PREVALENCE_PRIOR), Categorical(n_levels, ITEM_PRIOR)
    return Study(Joint(n_rows, classes, [items], missing), _lca(n_classes), sampler)


def _mixed(classes, n_classes, variances, n_each=1, **selection):
    families = [
        Categorical((2, 3) * n_each, ITEM_PRIOR),
        Normal(n_each, **NORMAL, variances=variances),
        Poisson(n_each, **POISSON),
    ]
    options = {"families": {f"n{m}": "poisson" for m in range(n_each)}, "variances": variances}
    build = _lca(n_classes, select_items=bool(selection), **options, **selection)
    return Study(
        Joint(30, classes, families, 0.1, **selection), partial(build, **NORMAL, **POISSON)
    )


def _regression(n_rows=40):
    covariates = {"age": np.linspace(20, 70, n_rows), "smokes": 1.0 * (np.arange(n_rows) % 3 == 0)}
    age, smokes = map(stats.zscore, covariates.values())
    classes = Regression(3, np.column_stack([age, smokes]), EFFECT_SD)
    families = [
        Categorical((3, 2, 2), ITEM_PRIOR, smokes, EFFECT_SD),
        Normal(1, **NORMAL, variances="item", covariate=age, effect_sd=EFFECT_SD),
        Poisson(1, **POISSON, covariate=smokes, effect_sd=EFFECT_SD),
    ]
    options = {
        "class_formula": "age + smokes",
        "item_formula": {"q0": "smokes", "x0": "age", "n0": "smokes"},
        "families": {"n0": "poisson"},
        "item_prior": ITEM_PRIOR,
        "effect_sd": EFFECT_SD,
    }
    build = partial(bl.rlca, n_classes=3, **options, **NORMAL, **POISSON)
    return Study(Joint(n_rows, classes, families, 0.1, covariates=covariates), build)


def _binary_effect(n_rows=40):
    """A binary item's effect of a covariate with many values has a kernel of its own."""
    age = np.linspace(20, 70, n_rows)
    family = Categorical((2, 2, 3, 2), ITEM_PRIOR, stats.zscore(age), EFFECT_SD)
    joint = Joint(n_rows, Dirichlet(3, PREVALENCE_PRIOR), [family], 0.1, covariates={"age": age})
    options = {"item_formula": {"q0": "age"}, "effect_sd": EFFECT_SD, **_lca(3).keywords}
    return Study(joint, partial(bl.rlca, **options))


def _ordinal(n_rows, classes, n_classes, adjusted=False, **selection):
    """If ``adjusted``, a covariate acts on the first item."""
    covariates = {"age": np.linspace(20, 70, n_rows)} if adjusted else {}
    effect = (stats.zscore(covariates["age"]), EFFECT_SD) if adjusted else ()
    options = {"item_formula": {"r0": "age"}, "effect_sd": EFFECT_SD} if adjusted else {}
    options |= {"families": "ordinal", "location_prior": 1.3, "select_items": bool(selection)}
    build = partial(bl.rlca, **_lca(n_classes).keywords, **options, **selection)
    family = Ordinal((4, 3, 2, 5), ITEM_PRIOR, 1.3, *effect)
    return Study(Joint(n_rows, classes, [family], 0.1, covariates=covariates, **selection), build)


def _densities(n_rows=30, limits=(-0.8, 2.1)):
    """A user's own family with a direct effect, and a censored item, beside categorical ones."""
    age = np.linspace(20, 70, n_rows)
    families = [
        Categorical((2, 3), ITEM_PRIOR),
        Gamma(1, (0.2, 0.8), (6, 1.4), stats.zscore(age), EFFECT_SD),
        CensoredNormal(**NORMAL, limits=limits),
    ]
    priors = {"beta": pm.LogNormal.dist(0.2, 0.8), "alpha": pm.Gamma.dist(6, 1.4)}
    options = {"families": {"g0": bl.Family(pm.Gamma, **priors, shared=["alpha"])}}
    options |= {"censored": {"x0": limits}, "item_formula": {"g0": "age"}, "effect_sd": EFFECT_SD}
    joint = Joint(n_rows, Dirichlet(2, PREVALENCE_PRIOR), families, 0.1, covariates={"age": age})
    return Study(joint, partial(bl.rlca, **_lca(2).keywords, **options, **NORMAL))


def _mixture(name, family, n_classes):
    options = {"family": name, "prevalence_prior": PREVALENCE_PRIOR, **NORMAL}
    joint = Joint(30, Dirichlet(n_classes, PREVALENCE_PRIOR), [family])
    return Study(joint, partial(bl.mixture, n_classes=n_classes, **options))


def _fixed_weights(prevalence=(0.35, 0.65)):
    build = partial(bl.mixture, n_classes=2, family="poisson", prevalence=prevalence, **POISSON)
    return Study(Joint(30, Fixed(prevalence), [Poisson(1, **POISSON)]), build)


def _restricted(n_rows, classes, family, **options):
    options |= {"rule": family.rule, "prevalence_prior": PREVALENCE_PRIOR, **ACCURACY}
    return Study(Joint(n_rows, classes, [family], 0.1), partial(bl.rlcm, **options))


def _dependent(n_rows, classes, n_classes, families, **options):
    return Study(Joint(n_rows, classes, families, 0.1), _lca(n_classes, **options))


def _predicted_profiles(n_rows=50):
    age, q = np.linspace(20, 70, n_rows), Q[:5, :2]
    classes = Regression(4, stats.zscore(age)[:, None], EFFECT_SD)
    joint = Joint(
        n_rows, classes, [Graded(5, "additive", **ACCURACY, q=q)], 0.1, covariates={"age": age}
    )
    options = {"rule": "additive", "class_formula": "age", "effect_sd": EFFECT_SD}
    return Study(joint, partial(bl.rlcm, q=q, **options, **ACCURACY))


def _grouped(prior, n_groups, *more, **options):
    group = np.arange(60) % n_groups
    classes, items = prior(3, PREVALENCE_PRIOR, group, *more), Categorical((2, 2, 3, 4), ITEM_PRIOR)
    return Study(Joint(60, classes, [items], 0.1), _lca(3, groups=group, **options))


def _items_by_group(invariant):
    group, families = np.arange(40) % 2, {"r0": "ordinal", "n0": "poisson"}
    inner = [Categorical((2, 3), ITEM_PRIOR), Ordinal((4,), ITEM_PRIOR, 1.3)]
    inner += [Normal(1, **NORMAL, variances="item"), Poisson(1, **POISSON)]
    items = ItemsByGroup(inner, 2, group, invariant == "auto")
    options = {"invariant": invariant, "families": families, "location_prior": 1.3}
    build = _lca(2, groups=group, **options, **NORMAL, **POISSON)
    classes = (Groups if invariant else UntiedGroups)(2, PREVALENCE_PRIOR, group)
    return Study(Joint(40, classes, [items], 0.1), build)


def _transitions(n_items, effect_sd=0.0):
    joint = Chain(n_items, (PREVALENCE_PRIOR, 1.3, ITEM_PRIOR), effect_sd)
    options = {"waves": joint.waves, "transition_prior": 1.3, **_lca(3).keywords}
    if effect_sd:
        options |= {"transition_formula": "x", "effect_sd": effect_sd}
        options |= {"homogeneous": False, "forbidden": [(2, 0)]}
    return Study(joint, partial(bl.lta, **options))


def _trajectories():
    joint, families = CurvesWithIntercepts(PREVALENCE_PRIOR, 0.6), {"n": "poisson", "r": "ordinal"}
    options = {"waves": joint.waves, "time": joint.times, "families": families}
    options |= {"prevalence_prior": PREVALENCE_PRIOR, "curve_prior": 0.6, "variances": "class"}
    options |= {"random_intercept": True, "random_slopes": 0, "autocorrelation": False}
    return Study(joint, partial(bl.trajectories, n_classes=2, **options))


def _growth():
    joint = Growth(PREVALENCE_PRIOR, 0.6)
    options = {"waves": joint.waves, "time": joint.times, "curve_prior": 0.6}
    options |= {"prevalence_prior": PREVALENCE_PRIOR, "random_slopes": 2, "autocorrelation": True}
    return Study(joint, partial(bl.trajectories, n_classes=2, **options))


def _growth_by_wave():
    joint = ByWave(PREVALENCE_PRIOR, 0.6, 0.4)
    options = {"waves": joint.waves, "time": joint.times, "degree": 1, "curve_prior": 0.6}
    options |= {"prevalence_prior": PREVALENCE_PRIOR, "random_slopes": 0, "autocorrelation": True}
    options |= {"variances": "class", "variances_by_wave": True}
    options |= {"curve_formula": "x", "effect_sd": 0.4}
    return Study(joint, partial(bl.trajectories, n_classes=2, **options))


def _random_intercept():
    joint = StableChain((PREVALENCE_PRIOR, 1.3, ITEM_PRIOR), **NORMAL, loading_sd=0.8)
    options = {"waves": joint.waves, "transition_prior": 1.3, "loading_prior": 0.8, **NORMAL}
    return Study(joint, partial(bl.lta, random_intercept=True, **options, **_lca(2).keywords))


def _drift(invariant):
    joint = Drift((PREVALENCE_PRIOR, 1.3, ITEM_PRIOR), invariant == "auto")
    priors = {name: ANCHOR_PRIOR if name == "anchor" else ITEM_PRIOR for name in joint.waves}
    options = {"waves": joint.waves, "wave_invariant": invariant, "homogeneous": joint.learnt}
    options |= {"transition_prior": 1.3, **_lca(2).keywords, "item_prior": priors}
    return Study(joint, partial(bl.lta, **options))


def _survival():
    joint = Survivors(PREVALENCE_PRIOR, ITEM_PRIOR, EFFECT_SD)
    event = bl.Survival("time", "event", "entry", "x")
    return Study(joint, partial(bl.rlca, **_lca(2).keywords, survival=event, effect_sd=EFFECT_SD))


def _tests(family, **options):
    return _restricted(60, Dirichlet(2, PREVALENCE_PRIOR), family, q=family.q, **options)


_TWO, _ONE_STATE = Dirichlet(2, PREVALENCE_PRIOR), np.ones((5, 1), int)
_UNKNOWN, _MFM = Unknown(6, 0.2, PREVALENCE_PRIOR), bl.MFM(6, prior=0.2)

STUDIES = {
    "lca": _categorical(60, 3, (2, 2, 2, 3, 4), 0.1, GibbsStep),
    "lca-table": _categorical(100, 2, (2, 2, 2, 3), 0.0, WholeCall),
    "lca-mixed": _mixed(Dirichlet(3, PREVALENCE_PRIOR), 3, "item"),
    "rlca": _regression(),
    "rlca-binary": _binary_effect(),
    "ordinal": _ordinal(150, Dirichlet(3, PREVALENCE_PRIOR), 3),
    "ordinal-mfm": _ordinal(30, _UNKNOWN, _MFM, adjusted=True, inclusion_prior=(2, 1.3)),
    "densities": _densities(),
    "mixture-poisson": _fixed_weights(),
    "mixture-normal": _mixture("normal", Normal(1, **NORMAL, variances="class"), 3),
    "mixture-multivariate": _mixture("multivariate_normal", MultivariateNormal(3, **NORMAL), 2),
    "rlcm-known-q": _restricted(
        60, Dirichlet(8, PREVALENCE_PRIOR), KnownQ(len(Q), "and", **ACCURACY, q=Q), q=Q
    ),
    "rlcm-unknown-q": _restricted(
        30, _UNKNOWN, UnknownQ(10, "or", **ACCURACY, n_states=3), max_states=3, profiles=_MFM
    ),
    "mfm": _mixed(_UNKNOWN, _MFM, "class"),
    "selection": _mixed(Dirichlet(2, PREVALENCE_PRIOR), 2, "class", 2, inclusion_prior=(2, 1.3)),
    "sets-mfm": _dependent(
        30,
        _UNKNOWN,
        _MFM,
        [Sets((2, 3, 2, 2, 2), ITEM_PRIOR, (0, 0, 2, 2, 2)), NormalSet(3, **NORMAL)],
        dependent=[("q0", "q1"), ("q2", "q3", "q4"), ("x0", "x1", "x2")],
        **NORMAL,
    ),
    "learnt-sets": _dependent(50, _TWO, 2, [Sets((2, 3, 2, 2, 3), ITEM_PRIOR)], dependent="auto"),
    "trait": _dependent(
        40,
        _TWO,
        2,
        [
            Trait(
                Categorical((2, 2, 2), ITEM_PRIOR),
                Normal(2, **NORMAL, variances="item"),
                "item",
                0.8,
            )
        ],
        trait="item",
        loading_prior=0.8,
        **NORMAL,
    ),
    "rlcm-general": _restricted(
        60, Dirichlet(8, PREVALENCE_PRIOR), Graded(len(Q), "general", **ACCURACY, q=Q), q=Q
    ),
    "rlcm-additive-formula": _predicted_profiles(),
    "rlcm-trait": _tests(
        TestsOnTrait(5, "or", *ACCURACY.values(), _ONE_STATE, "class", 0.8),
        trait="class",
        loading_prior=0.8,
    ),
    "rlcm-pair": _tests(PairedTests(5, "or", **ACCURACY, q=_ONE_STATE), dependent=[("q0", "q1")]),
    "groups": _grouped(Groups, 3, pooling="none"),
    "pooled-groups": _grouped(PooledGroups, 6, pooling="partial"),
    "group-classes": _grouped(TypedGroups, 6, 2, group_classes=2),
    "items-by-group": _items_by_group(False),
    "learnt-invariance": _items_by_group("auto"),
    "lta": _transitions(3),
    "lta-formula": _transitions(2, EFFECT_SD),
    "lta-intercept": _random_intercept(),
    "items-by-wave": _drift(False),
    "learnt-drift": _drift("auto"),
    "trajectories": _trajectories(),
    "growth-mixture": _growth(),
    "growth-by-wave": _growth_by_wave(),
    "survival": _survival(),
}

CONTROL = "wrong-prior"
"""The first study, whose sampler is told that ``item_prior`` is 1. It must fail."""
STUDIES[CONTROL] = STUDIES["lca"]._replace(build=partial(STUDIES["lca"].build, item_prior=1))
