"""Every pair of a builder's options, through all that a user does with a model.

A new option is one more entry here. A pair is refused if and only if the manual says so, and
otherwise must recover the classes from which its table was simulated.
"""

import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from tests import truths
from tests.helpers import fit
from tests.models.builders.waves.studies import LAYOUT
from tests.truths import BINARY, MORE, Q, assert_recovers, mass_of, matched_classes

pytestmark = pytest.mark.usefixtures("short_searches")

TABLE, POINTS = truths.classes(), truths.points()
TESTS = {rule: truths.diagnoses(rule) for rule in ("or", "and", "additive", "general")}
DESIGN = {"weights": "wt", "psu": "town"}
DEATH = bl.Survival("years", "died", "entry", "age")

# Lists and mappings of several options add up.
CLASS_OPTIONS = {
    "Normal and Poisson items, and `missing`": {
        "items": ["level", "visits"],
        "families": {"visits": "poisson"},
        "missing": {"visits": -1},
    },
    "ordinal items, `levels`, and variances by class": {
        "items": ["pain", "grade", "level"],
        "variances": "class",
        "families": {"pain": "ordinal", "grade": "ordinal"},
        "levels": {"grade": list("cbad")},
    },
    "a family with no conjugate prior": {
        "items": ["crp"],
        "families": {"crp": "lognormal"},
        "censored": {"crp": (0.8, None)},
    },
    "`survival`": {"survival": DEATH},
    "`counts`": {"counts": "people"},
    "`known_classes`": {"known_classes": "label"},
    "`class_formula`": {"class_formula": "age"},
    "`item_formula`, and `drop_incomplete`": {"item_formula": "sex", "drop_incomplete": True},
    "`select_items`": {"select_items": True},
    "`bl.MFM()`": {"n_classes": bl.MFM(5)},
    "`marginalize=True`": {"marginalize": True},
    "priors that differ by class": {"item_prior": {"q0": [[1, 8], [8, 1], [8, 1]]}},
    "sets": {"items": ["level", "weight"], "dependent": [("q0", "q4"), ("level", "weight")]},
    '`dependent="auto"`': {"items": MORE, "dependent": "auto"},
    "`trait`": {"trait": "shared"},
    "a survey design": DESIGN,
    "`pooling`": {"groups": "site", "pooling": "partial"},
    "`group_classes`": {"groups": "site", "group_classes": 2},
    "a list in `invariant`": {"groups": "site", "invariant": ["q0", "q2", "q3", "q4"]},
    "`invariant=False`": {"items": MORE, "groups": "site", "invariant": False},
    '`invariant="auto"`': {"groups": "site", "invariant": "auto"},
}
STATE_OPTIONS = {
    "an unknown Q": {"q": Q.mask(Q.index.isin(Q.index[-2:])[:, None] & (Q > -1))},
    "`identifiable`": {"q": None, "max_states": 2, "identifiable": True},
    "the AND rule": {"rule": "and"},
    "`shared`": {"shared": True},
    "`known_states`": {
        "known_states": TESTS["or"][Q.columns].iloc[10:14].mask(np.eye(4, 2, dtype=bool))
    },
    "`must_link`": {"must_link": "family"},
    "`counts`": {"counts": "people"},
    "`bl.MFM()`": {"profiles": bl.MFM(6)},
    "`marginalize=True`": {"marginalize": True},
    "the general rule": {"rule": "general"},
    "the additive rule": {"rule": "additive"},
    "sets of tests": {"dependent": [tuple(Q.index[:2])]},
    "a trait of tests": {"trait": "class", "loading_prior": 0.3},
    "predicted profiles": {"class_formula": "age"},
    "surveyed tests": DESIGN,
    "populations": {"groups": "site"},
}
MIXTURE_OPTIONS = {
    "Poisson items": {"family": "poisson"},
    "full covariances": {"family": "multivariate_normal"},
    "published priors": {"priors": "pan2015"},
    "fixed `prevalence`": {"prevalence": [0.3, 0.7]},
    "`bl.MFM()`": {"n_classes": bl.MFM(5)},
    "`marginalize=True`": {"marginalize": True},
    "a survey design": {"weights": POINTS["wt"], "psu": POINTS["town"]},
    "`groups`": {"groups": POINTS["site"]},
    "`invariant=False`": {"groups": POINTS["site"], "invariant": False},
}
BUILDERS = {
    bl.rlca: ({"n_classes": 3, "items": BINARY}, CLASS_OPTIONS),
    bl.rlcm: ({"q": Q, "items": list(Q.index), "profiles": "all"}, STATE_OPTIONS),
    bl.mixture: ({"n_classes": 2}, MIXTURE_OPTIONS),
}


def are_alternatives(first, second):
    """Whether two options are values of one argument, and do not add up."""
    both = first.keys() & second.keys()
    if "dependent" in both:
        return "auto" in (first["dependent"], second["dependent"])
    return bool(both & {"family", "rule", "invariant"})


PAIRS = [
    pytest.param(builder, pair, id=f"{builder.__name__}: {' with '.join(pair)}".replace("`", ""))
    for builder, (_, options) in BUILDERS.items()
    for pair in itertools.combinations(options, 2)
    if not are_alternatives(*(options[name] for name in pair))
]
MANUAL = (Path(__file__).parents[1] / "docs" / "combinations.md").read_text("utf-8")
REFUSED = {
    frozenset(pair)
    for row in re.findall(r"^\| (.+?) \| (.+?) \| .+ \|$", MANUAL.partition("\n## ")[0], re.M)[1:]
    for pair in itertools.product(*(cell.split("; ") for cell in row))
}
NOT_FOR_EM = {"select_items", "marginalize", "item_prior", "pooling"}


def combined(*options):
    arguments = {}
    for name, value in (item for option in options for item in option.items()):
        before = arguments.get(name)
        if name in ("items", "dependent") and before:
            value = list(dict.fromkeys(before + value))
        elif isinstance(before, dict) and isinstance(value, dict):
            value = before | value
        arguments[name] = value
    if "trait" in arguments and arguments.get("dependent") == "auto":
        arguments["items"] = [*dict.fromkeys([*arguments["items"], "level", "weight"])]  # in no set
    if isinstance(formula := arguments.get("item_formula"), str):
        # Some are spared: an item with a direct effect takes no item_prior, set or trait.
        spared = {
            "q0",
            "q3",
            "q4",
            "q5",
            *MORE,
            "weight",
            *["level"] * ("weight" in arguments["items"]),
        }
        adjusted = [name for name in arguments["items"] if name not in spared]
        arguments["item_formula"] = dict.fromkeys(adjusted, formula)
    return arguments


def short_fit(model, arguments):
    """A design's adjustment needs more draws, since it estimates their covariance."""
    return fit(model, 100 if "weights" in arguments else 20, tune=10, sweeps=2, chains=1)


def short_em(table, **arguments):
    """With known classes, each labelling is a maximum of its own, which takes more starts."""
    n_starts = 15 if "known_classes" in arguments else 3
    return bl.cluster.em(table, n_starts=n_starts, max_iterations=300, random_seed=1, **arguments)


def test_the_manual_refuses_only_pairs_that_exist():
    assert REFUSED
    assert {frozenset(case.values[1]) for case in PAIRS} >= REFUSED


@pytest.mark.slow
@pytest.mark.parametrize(("builder", "pair"), PAIRS)
def test_a_pair_of_options_works_throughout(builder, pair, tmp_path):
    usual, options = BUILDERS[builder]
    arguments = combined(usual, *(options[name] for name in pair))
    whole = {bl.rlca: TABLE, bl.rlcm: TESTS[arguments.get("rule", "or")]}.get(builder, POINTS)
    table = whole[["x", "y"]] if builder is bl.mixture else whole
    if frozenset(pair) in REFUSED:
        with pytest.raises(bl.InputError):
            builder(table, **arguments)
        return
    idata = short_fit(builder(table, **arguments), arguments)
    result, shares = bl.summary(idata), bl.class_probabilities(idata)
    assert np.isfinite(result.profiles[["mean", "lower", "upper"]]).all(axis=None)
    assert result.prevalence["mean"].sum() == pytest.approx(1)
    np.testing.assert_allclose(shares.sum(axis=1), 1)

    rows = whole.loc[shares.dropna().index]
    mass = mass_of(rows, arguments)
    names = matched_classes(shares.loc[rows.index], rows["true"], mass)
    sizes = arguments.get("prevalence", mass.groupby(rows["true"]).sum() / mass.sum())
    assert_recovers(result.prevalence.loc[names], sizes)
    truths.assert_recovers_profiles(result.profiles, rows, names, mass)

    # The margins are fitted by any model, unless its items share their error rates.
    checked = bl.check(idata, n_replicates=100)
    assert (checked.items["z"].abs() < (np.inf if "shared" in arguments else 4)).all()
    assert checked.pairs["residual_correlation"].between(-1, 1).all()

    bl.save(idata, tmp_path / "fit.nc")
    loaded, new = bl.load(tmp_path / "fit.nc"), whole.iloc[20:30]
    assert str(bl.summary(loaded)) == str(result)
    if builder is not bl.rlcm and not {"`select_items`", "`bl.MFM()`"} & set(pair):
        assert bl.solutions(loaded)["fitted"].tolist()[:1] == [True]
    pd.testing.assert_frame_equal(bl.class_probabilities(loaded, new), shares.loc[new.index])

    has_em = not NOT_FOR_EM & arguments.keys() and "auto" not in map(str, arguments.values())
    if builder is bl.rlca and arguments["n_classes"] == 3 and has_em:
        found = short_em(table, **arguments)
        given_types = 3 * np.log(2) * ("group_classes" in arguments)  # The draws' is given those.
        assert (
            found.log_likelihood + given_types > idata.sample_stats["total_log_likelihood"].mean()
        )
        scored = found.class_probabilities(new)
        pd.testing.assert_frame_equal(scored, found.class_probabilities().loc[new.index])


COHORTS = {bl.lta: truths.cohort(0.25), bl.trajectories: truths.cohort(0, 36, 4)}
OVER_WAVES = {
    "all families": {
        "items": ["level", "visits", "pain"],
        "families": {"visits": "poisson", "pain": "ordinal"},
    },
    "counts and item_formula": {"counts": "people", "item_formula": {"q1": "stress"}},
    "a survey design": DESIGN,
    "groups": {"groups": "site"},
}
WAVE_OPTIONS = {
    bl.lta: OVER_WAVES
    | {
        "pooling": {"groups": "site", "pooling": "partial"},  # Curves' three groups have it anyway.
        "a density": {"items": ["nights"], "families": {"nights": "negative_binomial"}},
        "formulas": {"initial_formula": "age", "transition_formula": "stress"},
        "steps and forbidden moves": {"homogeneous": False, "forbidden": [(1, 0)]},
        "sets": {"items": ["q2"], "dependent": [("q0", "q2")]},
        "random intercept": {"random_intercept": True},
        "items by wave": {"wave_invariant": ["q0", "q2", "q3"]},
        "items by group": {"items": ["level"], "groups": "site", "invariant": ["q1", "q3"]},
    },
    bl.trajectories: OVER_WAVES
    | {
        "class_formula": {"class_formula": "age"},
        "known_classes": {"known_classes": {0: "well", 3: "ill"}},
        "survival": {"survival": DEATH},
        "variances by wave, and curve_formula": {
            "items": ["level"],
            "variances_by_wave": True,
            "curve_formula": "age",
        },
        "random slopes": {"items": ["level"], "random_slopes": 1, "variances": "class"},
        "autocorrelation": {"items": ["level"], "autocorrelation": True},
        "no random effects": {"items": ["level"], "random_intercept": False, "knots": 1},
    },
}
NOT_TOGETHER = [
    ("groups", "pooling"),
    ("random slopes", "no random effects"),
    ("items by wave", "items by group"),  # An item would differ by both.
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("builder", "pair"),
    [
        pytest.param(builder, pair, id=f"{builder.__name__}: {' with '.join(pair)}")
        for builder, options in WAVE_OPTIONS.items()
        for pair in itertools.combinations(options, 2)
        if pair not in NOT_TOGETHER
    ],
)
def test_a_pair_of_options_works_over_waves(builder, pair, tmp_path, monkeypatch):
    cohort = COHORTS[builder]
    usual = {"items": BINARY[:4], **LAYOUT} | ({} if builder is bl.lta else {"degree": 1})
    arguments = combined(usual, *(WAVE_OPTIONS[builder][name] for name in pair))
    if {"counts", "curve_formula"} <= arguments.keys():
        monkeypatch.undo()  # Few distinct people and many effects make modes: search in full.
    idata = short_fit(builder(cohort, 2, **arguments), arguments)
    result, shares = bl.summary(idata), bl.class_probabilities(idata)
    estimates = result.transitions if builder is bl.lta else result.curves
    assert np.isfinite(estimates[["mean", "lower", "upper"]]).all(axis=None)

    rows = cohort.set_index(["id", "wave"]) if builder is bl.lta else cohort.groupby("id").first()
    true, mass = rows["true"], mass_of(rows, arguments)
    names = matched_classes(shares.loc[rows.index], true, mass)
    if builder is bl.lta:
        before = true.reindex([(person, wave - 1) for person, wave in rows.index]).to_numpy()
        moves = pd.crosstab(before, true.to_numpy(), mass.to_numpy(), aggfunc="sum").fillna(0)
        cells = list(itertools.product(names, names))
        assert_recovers(estimates.loc[cells], moves.div(moves.sum(axis=1), axis=0))
        truths.assert_recovers_profiles(result.profiles, rows, names, mass)
    else:
        assert_recovers(result.prevalence.loc[names], mass.groupby(true).sum() / mass.sum())
    assert bl.check(idata, n_replicates=100).pairs["residual_correlation"].between(-1, 1).all()

    bl.save(idata, tmp_path / "fit.nc")
    loaded, new = bl.load(tmp_path / "fit.nc"), cohort[cohort["id"].between(10, 15)]
    assert str(bl.summary(loaded)) == str(result)
    pd.testing.assert_frame_equal(bl.class_probabilities(loaded, new), shares.loc[10:15])
    if "pooling" not in arguments:
        found = short_em(cohort, n_classes=2, **arguments)
        assert found.log_likelihood > idata.sample_stats["total_log_likelihood"].mean()
        scored = found.class_probabilities(new)
        pd.testing.assert_frame_equal(scored, found.class_probabilities().loc[10:15])
