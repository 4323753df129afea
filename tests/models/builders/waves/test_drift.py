"""Items that differ by wave, and the matching of classes across waves."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayeslca as bl
from bayeslca.compat import to_tree
from bayeslca.core.fit import Fit
from bayeslca.core.graphs import uncompiled
from bayeslca.core.matching import matcher_of
from bayeslca.core.numerics.regression import SAMPLE
from bayeslca.inference.finite import chain_for
from bayeslca.models.items.by_group.likeness import Profiles
from bayeslca.models.provenance import examine
from bayeslca.relabel._source import aligned
from tests.helpers import fit, shared
from tests.models.builders.waves.studies import LAYOUT, movers
from tests.models.items.test_geweke import assert_unchanged, joint_draws

YES = np.array([[0.1] * 6, [0.9] * 6, [0.9] * 3 + [0.1] * 3])
CIRCLING = np.array([[0.15, 0.1, 0.75], [0.7, 0.2, 0.1], [0.1, 0.7, 0.2]])
ITEMS = [f"q{m}" for m in range(6)]

# Where most people move, their answers go against their last ones.
pytestmark = pytest.mark.filterwarnings("ignore:.*reversed coding:bayeslca.FitWarning")


def cohort(profiles, moves=CIRCLING, n_people=600, seed=0):
    """A long table from waves × classes × items probabilities. The sizes start at 55, 30, 15%."""
    rng, waves = np.random.default_rng(seed), []
    classes = rng.choice(3, n_people, p=[0.55, 0.3, 0.15])
    for wave, yes in enumerate(profiles, start=1):
        answers = pd.DataFrame(1 * (rng.random((n_people, 6)) < yes[classes]), columns=ITEMS)
        waves.append(answers.assign(id=range(n_people), wave=wave))
        classes = (rng.random((n_people, 1)) > moves[classes].cumsum(axis=1)[:, :-1]).sum(axis=1)
    return pd.concat(waves, ignore_index=True)


def in_true_order(transitions, profiles):
    """The from × to estimates, given the items × classes probabilities of a 1."""
    order = abs(YES[:, :, None] - profiles).sum(axis=1).argmin(axis=1)
    return np.reshape(transitions, (3, 3))[np.ix_(order, order)]


def test_the_density_is_a_sum_over_paths_with_each_waves_own_items():
    long = movers(5, 3).drop(index=[0, 7]).assign(site=lambda frame: frame["id"] % 2)
    options = {"groups": "site", "invariant": ["q0", "q1", "level"], "wave_invariant": ["q0", "q2"]}
    model = bl.lta(long, 2, items=["q0", "q1", "q2", "level"], **options, **LAYOUT)
    made, rng = examine(model), np.random.default_rng(0)
    point = {k: v + 0.5 * rng.normal(size=v.shape) for k, v in model.initial_point().items()}
    (state := made.description.bind(made.rows)).read(point)
    values, total = state.values(), 0.0
    sd = np.sqrt(np.broadcast_to(values["wave_item_variance"], (6, 1)))[:, 0]
    for _, visits in long.groupby("id"):
        site, likelihood = visits["site"].iloc[0], 0.0
        for path in itertools.product(range(2), repeat=3):
            chance = values["initial_group_prevalence"][site, path[0]]
            chance *= values["transition_baseline"][site, path[:-1], path[1:]].prod()
            for visit in visits.itertuples():
                k = path[visit.wave - 1]
                wide = 2 * (visit.wave - 1) + k
                chance *= values["item_probability"][k, visit.q0]
                chance *= values["wave_item_probability"][wide, visit.q1]
                chance *= values["group_item_probability"][2 * site + k, visit.q2]
                chance *= stats.norm.pdf(visit.level, values["wave_item_mean"][wide, 0], sd[wide])
            likelihood += chance
        total += np.log(likelihood)
    assert state.classify() == pytest.approx(total)
    observed = uncompiled(model.value_vars, [model.observedlogp])
    assert observed(*(point[v.name] for v in model.value_vars))[0] == pytest.approx(total)


@pytest.mark.parametrize("seed", [1, 2])
def test_maximum_likelihood_reaches_mplus(seed):
    theirs = json.loads(shared("studies/published.json").read_text())["lta_not_invariant"]["fits"]
    table = pd.read_csv(shared("studies/lsay_lta.csv"))
    waves = {a: [a, b] for a, b in zip(table.columns[:5], table.columns[5:10], strict=True)}
    for name, invariant in (("free", False), ("invariant", True)):
        ours = bl.cluster.em(
            table, 4, waves=waves, wave_invariant=invariant, n_starts=8, random_seed=seed
        )
        assert ours.log_likelihood == pytest.approx(theirs[name]["log_likelihood"], abs=0.05)
        assert ours.n_parameters == theirs[name]["n_parameters"]


@pytest.mark.parametrize(
    ("n_waves", "options"),
    [
        (2, {"wave_invariant": False}),
        (3, {"wave_invariant": False}),
        (3, {"wave_invariant": False, "homogeneous": False}),
        (2, {"wave_invariant": ["q0"]}),  # It does not tell the last two classes apart.
    ],
)
def test_the_maximum_is_matched_from_any_start_when_most_move(n_waves, options, monkeypatch):
    # Starts from the invariant model are nearly always matched already.
    monkeypatch.setattr("bayeslca.core.starts.matcher_of", lambda state: None)
    long = cohort([YES] * n_waves)
    for seed in range(3):
        found = bl.cluster.em(long, 3, n_starts=4, random_seed=seed, **options, **LAYOUT)
        moves = in_true_order(found.transitions.values, found.profiles.xs(1, level=1).values)
        np.testing.assert_allclose(moves, CIRCLING, atol=0.12)
        assert not [text for text in found.warnings if "matched" in text]


def profiles_of(means, shares):
    means = np.array(means, float)[..., None]
    return Profiles(means, np.ones(means.shape), np.array(shares), np.ones(1))


def test_classes_are_matched_through_a_common_shift_and_a_change_of_sizes():
    shifted = profiles_of([[0, 2], [5, 3], [6, 8]], [[0.8, 0.2], [0.2, 0.8], [0.2, 0.8]])
    assert shifted.orders().tolist() == [[0, 1], [1, 0], [0, 1]]


def test_a_spare_class_does_not_displace_a_large_one():
    spare = profiles_of([[-1, 1, -0.5], [-1, 1, 1.5]], [[0.5, 0.48, 0.02]] * 2)
    assert spare.orders().tolist() == [[0, 1, 2]] * 2


@pytest.mark.parametrize(
    ("n_waves", "options"),
    [(2, {"transition_formula": "x"}), (3, {"homogeneous": False, "groups": "site"})],
)
def test_draws_that_have_switched_at_some_waves_are_put_back(n_waves, options):
    long = cohort([YES] * n_waves, n_people=300).eval("site = id % 2").eval("x = id % 3")
    model = bl.lta(long, 3, items=ITEMS, wave_invariant=False, **options, **LAYOUT)
    tree = to_tree(fit(model, 12, chains=1, tune=30, relabel=None))
    right, rng = tree["posterior"].to_dataset(), np.random.default_rng(0)
    wrong = right.copy(deep=True)
    for t in range(12):
        draw = {name: values.values[0, t] for name, values in wrong.items()}
        for wave in range(1, n_waves):
            order = rng.permutation(3)
            for name in ("wave_item_probability", "wave_item_probability_2"):
                draw[name][3 * wave : 3 * wave + 3] = draw[name][3 * wave + order]
            steps = draw["transition_baseline"].reshape(-1, n_waves - 1, 3, 3)
            steps[:, wave - 1] = steps[:, wave - 1][..., order]
            steps[:, wave : wave + 1] = steps[:, wave : wave + 1][:, :, order]
            if "transition_coefficient" in draw:
                draw["transition_coefficient"][:] = draw["transition_coefficient"][..., order]
        if (draw["transition_baseline"] != right["transition_baseline"].values[0, t]).any():
            for name in ("prevalence", "wave_prevalence", "transition_probability"):
                draw[name][...] = 0
    tree["posterior"] = wrong
    put_back = aligned(tree)["posterior"]
    for name, values in right.items():
        np.testing.assert_allclose(put_back[name], values, atol=1e-9, err_msg=name)


@pytest.mark.slow
def test_a_confined_chain_preserves_the_joint_distribution_given_the_matching():
    options = {"items": ["q0", "q1", "q2"], "wave_invariant": False, "transition_prior": 0.8}
    made = examine(model := bl.lta(movers(8, 3), 2, **options, **LAYOUT))
    rng, points, log_densities = np.random.default_rng(1), [], []
    for point, data in joint_draws(model, 1500):
        chain = chain_for(made.description, replace(made.rows, values=data))
        (state := chain.state).read(point)
        if not matcher_of(state).is_matched(state):
            continue
        before = state.classify()
        for _ in range(3):
            chain.advance(rng, 3, SAMPLE)
        assert matcher_of(state).is_matched(state)
        state.write(moved := {})
        log_densities.append([before, state.classify()])
        points.append([np.concatenate([p[k].ravel() for k in point]) for p in (point, moved)])
    assert 300 < len(points) < 1200
    assert_unchanged(points, log_densities, least_moved=0.5)


def test_every_draw_is_matched_where_the_steps_share_a_matrix():
    """These classes are so weak that a free chain would swap them at a wave."""
    model = bl.lta(movers(12, 3), 2, items=["q0", "q1"], wave_invariant=False, **LAYOUT)
    drawn = Fit(fit(model, 150, chains=1, tune=50))
    state = drawn.description.bind(drawn.table)
    assert all(matcher_of(state).is_matched(state) for _ in drawn.replay(state))
    assert len(np.unique(drawn.flat("transition_baseline")[:, 0, 0, 0])) > 50


def test_classes_that_have_no_counterpart_draw_a_warning():
    other = np.array([[0.1, 0.1, 0.9] * 2, [0.1, 0.9, 0.1] * 2, [0.9, 0.1, 0.1] * 2])
    long, options = cohort([YES, other]), {"wave_invariant": False, **LAYOUT}
    found = bl.cluster.em(long, 3, n_starts=5, random_seed=1, **options)
    for result in (found, bl.summary(fit(bl.lta(long, 3, **options), 50))):
        (text,) = [text for text in result.warnings if "too unlike" in text]
        assert "at wave 2" in text


def test_one_free_item_with_a_matrix_for_each_step_is_not_identified():
    options = {"items": ["q0"], "wave_invariant": False, "homogeneous": False, **LAYOUT}
    idata = fit(bl.lta(movers(100, 6), 2, **options), 20, chains=1, tune=20)
    assert any("not identified: with one item" in text for text in bl.summary(idata).warnings)


def test_an_item_has_no_parameters_where_it_was_not_asked():
    long = movers(200, 3)
    long.loc[long["wave"] == 1, ["q2", "level"]] = np.nan
    options = {"items": ["q0", "q1", "q2", "level"], "wave_invariant": False, **LAYOUT}

    def count(**more):
        return examine(bl.lta(long, 2, **options, **more)).description.n_parameters

    moves, means = 1 + 2, 2 * 2
    assert count(variances="item") == moves + 2 * (3 + 3 + 2) + means + 1
    assert count(variances="class") == moves + 2 * (3 + 3 + 2) + 2 * means
    assert count(variances="item", dependent=[("q1", "q2")]) == moves + 2 * (3 + 7) + means + 1


@pytest.fixture(scope="module")
def drifting():
    """The first item flips at the last wave."""
    profiles = np.array([YES] * 3)
    profiles[2, :, 0] = 1 - YES[:, 0]
    return cohort(profiles, n_people=300)


def test_auto_finds_the_item_that_drifts(drifting):
    idata = fit(bl.lta(drifting, 3, wave_invariant="auto", **LAYOUT), 100, tune=50)
    result = bl.summary(idata)
    assert list(result.wave_noninvariance) == ["probability", "largest_difference"]
    assert (result.wave_noninvariance["probability"] > 0.5).tolist() == [True] + [False] * 5
    moves = in_true_order(
        result.transitions["mean"].values,
        result.profiles_by_wave.xs((1, 1), level=(1, 2))["mean"].values.reshape(6, 3),
    )
    np.testing.assert_allclose(moves, CIRCLING, atol=0.12)
    assert "group" not in str(result)
    assert bl.plots.invariance(idata).axes[0].get_xticklabels()[0].get_text() == "q0"


def test_the_wave_reaches_tables_new_people_and_simulations(drifting, tmp_path):
    model = bl.lta(drifting, 3, wave_invariant=ITEMS[1:], **LAYOUT)
    bl.save(idata := fit(model, 100), tmp_path / "fit.nc")
    result = bl.summary(loaded := bl.load(tmp_path / "fit.nc"))
    changes = result.wave_profile_differences.loc["q0", 1]["mean"].abs()
    assert changes.index.names == ["wave", "versus", "latent_class"]
    assert changes.loc[2, 1].max() < 0.2 < 0.6 < changes.loc[3, 1].min()
    assert "group" not in str(result)

    # A lone answer means opposite things at the first wave and the last.
    new = pd.DataFrame({"id": [0, 1], "wave": [1, 3], "q0": 0}).reindex(columns=list(drifting))
    low = result.profiles.loc["q1", 1]["mean"].idxmin()
    chances = bl.class_probabilities(loaded, new)[low]
    assert chances.loc[0, 1] > 0.8 > 0.2 > chances.loc[1, 3]
    last = bl.class_probabilities(idata).xs(3, level=1).to_numpy()
    matrix = result.transitions["mean"].to_numpy().reshape(3, 3)
    np.testing.assert_allclose(bl.forecast(idata), last @ matrix, atol=0.01)

    thinned = idata.posterior.isel(draw=slice(10))
    drawn = pm.sample_posterior_predictive(thinned, model, progressbar=False, random_seed=1)
    answers = drawn.posterior_predictive["responses"].values.reshape(-1, 3, 6)
    agreement = (answers[..., 0] == answers[..., 1]).mean(axis=0)
    np.testing.assert_allclose(agreement, [0.82, 0.82, 0.18], atol=0.07)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wave_invariant": "q0"}, "wave_invariant must be True, False, 'auto' or a list"),
        ({"wave_invariant": ["q9"]}, "wave_invariant names 'q9'"),
        ({"wave_invariant": ["q0"], "dependent": [("q0", "q1")]}, "the waves share or not"),
        ({"wave_invariant": "auto", "trait": "shared"}, "wave_invariant='auto' cannot go with"),
        ({"wave_invariant": "auto", "weights": "wt"}, "cannot go with a survey design"),
        ({"wave_invariant": False, "groups": "site", "invariant": ["q0", "q1"]}, "lists 'q2'"),
        ({"wave_invariant": "auto", "groups": "site", "invariant": "auto"}, "cannot both be"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(bl.InputError, match=message):
        bl.lta(movers(60, 3), 2, items=["q0", "q1", "q2"], **options, **LAYOUT)
