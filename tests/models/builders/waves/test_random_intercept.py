"""Transitions with a random intercept, against sums over every path and a fine grid of traits."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

import bayeslca as bl
from bayeslca.core.graphs import uncompiled
from bayeslca.core.numerics.random import new_stream
from bayeslca.core.parts.stable import quadrature
from bayeslca.core.state import State
from bayeslca.models.membership.transitions import likeliest
from bayeslca.models.provenance import examine
from bayeslca.results.checks.replicates import Replicator
from tests.helpers import assert_mean, fit, shared
from tests.models.builders.waves.studies import LAYOUT, movers

pytestmark = pytest.mark.filterwarnings("ignore::bayeslca.FitWarning")

N_PEOPLE, N_WAVES, N_CLASSES = 40, 3, 2
ITEMS = ["q0", "pain", "level", "visits", "q1"]  # The last has a direct effect, and does not load.
PATHS = np.array(list(itertools.product(range(N_CLASSES), repeat=N_WAVES)))
FINE = np.linspace(-7, 7, 281), stats.norm.pdf(np.linspace(-7, 7, 281)) * 0.05


def small_table():
    table = movers(N_PEOPLE, N_WAVES)
    table[ITEMS] = table[ITEMS].mask(np.random.default_rng(0).random((len(table), 5)) < 0.15)
    table.loc[[4, 9], ITEMS] = np.nan
    return table


def at_random(model, seed=1, loadings=None):
    """A state of the model, at arbitrary values."""
    made = examine(model)
    objective = (state := made.description.bind(made.rows)).objective
    objective.take()
    noise = np.random.default_rng(seed).normal(size=objective.size)
    objective.position += 0.6 * objective.scales * noise
    point = objective.point(objective.position)
    if loadings is not None:
        point["loading"][:] = loadings
    if "item_mean" in point:  # Far from the answers, everyone's trait would be beyond the nodes.
        point["item_mean"][:, 0], point["item_variance_log__"][:] = [10.5, 12], 1.3
    objective.give()
    return state


@pytest.fixture(scope="module")
def mixed():
    families, effects = {"pain": "ordinal", "visits": "poisson"}, {"q1": "stress"}
    return bl.lta(
        small_table(), N_CLASSES, items=ITEMS, families=families, item_formula=effects,
        transition_formula="stress", random_intercept=True, **LAYOUT,
    )  # fmt: skip


def levels_given_trait(shares, loading, traits, weights):
    """Levels × traits probabilities of a cumulative logit that averages to the ``shares``."""

    def cut(below):
        return optimize.brentq(
            lambda c: weights @ special.expit(c - loading * traits) - below, -90, 90, xtol=1e-14
        )

    cuts = np.array([-np.inf, *map(cut, np.cumsum(shares)[:-1]), np.inf])
    return np.diff(special.expit(cuts[:, None] - loading * traits), axis=0)


def joint_by_hand(model, values, traits, weights, n_seen=N_WAVES):
    """People × paths × traits: their probability with the answers of the first ``n_seen`` waves."""
    table, loading = (
        small_table(),
        dict(zip(model.coords["trait_item"], values["loading"], strict=True)),
    )
    stress = examine(model).rows.covariates
    given = np.ones((len(table), N_CLASSES, len(traits)))
    for k, (i, row) in itertools.product(
        range(N_CLASSES), table[table["wave"] <= n_seen].iterrows()
    ):
        b, sd = loading["level"], np.sqrt(values["item_variance"][0] / (1 + loading["level"] ** 2))
        terms = [stats.norm.pdf(row["level"], values["item_mean"][k, 0] + sd * b * traits, sd)]
        b = loading["visits"]
        rate = values["item_rate"][k, 0] * np.exp(b * traits - b**2 / 2)
        terms.append(stats.poisson.pmf(row["visits"], rate))
        odds = special.logit(values["item_probability"][k, 3])
        yes = special.expit(odds + values["categorical_coefficient"][0] * stress.ravel()[i])
        terms.append(stats.bernoulli.pmf(row["q1"], yes) + 0 * traits)
        given[i, k] = np.nanprod(terms, axis=0)
    shares = {"q0": values["item_probability"][:, :2], "pain": values["ordinal_probability"]}
    for name, k in itertools.product(shares, range(N_CLASSES)):
        answers = table.loc[table["wave"] <= n_seen, name].dropna().astype(int)
        by_level = levels_given_trait(shares[name][k], loading[name], traits, weights)
        given[answers.index, k] *= by_level[answers]
    given = given.reshape(N_PEOPLE, N_WAVES, N_CLASSES, -1)[:, range(N_WAVES), PATHS].prod(axis=2)
    effects = stress[:, 1:, None, None] * values["transition_coefficient"][0]
    odds = values["transition_baseline"][0] * np.exp(effects)
    moves = (odds / odds.sum(axis=3, keepdims=True))[:, [0, 1], PATHS[:, :-1], PATHS[:, 1:]]
    prior = values["initial_prevalence"][PATHS[:, 0]] * moves.prod(axis=2)
    return prior[..., None] * given * weights


def by_wave(joint):
    """Waves × classes × people × traits, from `joint_by_hand`."""
    in_class = PATHS.T[:, None] == np.arange(N_CLASSES)[:, None]
    return np.einsum("tkp,ipq,i->tkiq", in_class, joint, 1 / joint.sum(axis=(1, 2)))


def test_the_likelihood_and_the_classes_are_sums_over_all_paths_and_traits(mixed):
    state = at_random(mixed)
    grid, person = quadrature(state.parts[0].n_nodes), state.pattern_of_row
    joint = joint_by_hand(mixed, state.values(), *grid)
    log_likelihood = state.classify()
    np.testing.assert_allclose(state.pattern_log_likelihood[person], np.log(joint.sum(axis=(1, 2))))
    np.testing.assert_allclose(state.weights[:, person], by_wave(joint).sum(axis=3).mean(axis=0))
    state.fill_log_weights()
    state.assignment.add_by_wave(smoothed := np.zeros((N_WAVES, *state.weights.shape)))
    np.testing.assert_allclose(smoothed[..., person], by_wave(joint).sum(axis=3))
    integral = np.log(joint_by_hand(mixed, state.values(), *FINE).sum(axis=(1, 2))).sum()
    assert log_likelihood == pytest.approx(integral, abs=0.02)


@pytest.mark.slow
def test_pymcs_gradient_is_the_compiled_one(mixed):
    objective = at_random(mixed).objective
    objective.evaluate()
    point, gradient = objective.point(objective.position), objective.point(objective.gradient)
    theirs = uncompiled(mixed.value_vars, pt.grad(mixed.logp(), mixed.value_vars))
    names = [variable.name for variable in mixed.value_vars]
    for name, values in zip(names, theirs(*(point[name] for name in names)), strict=True):
        np.testing.assert_allclose(values, gradient[name], rtol=1e-5, atol=1e-5)


def test_a_check_predicts_the_class_and_the_trait_from_the_earlier_waves(mixed):
    state = at_random(mixed)
    joint = joint_by_hand(mixed, state.values(), *quadrature(state.parts[0].n_nodes), n_seen=2)
    state.fill_log_weights()
    pieces = [slice(0, 25), slice(25, 50)]
    predicted = np.concatenate(list(state.assignment.predictions(pieces)), axis=2)
    exact = by_wave(joint)[2].swapaxes(1, 2).reshape(-1, N_PEOPLE)
    np.testing.assert_allclose(predicted[2][:, state.pattern_of_row], exact, atol=1e-12)


def test_the_likeliest_path_has_the_trait_summed_out(mixed):
    state = at_random(mixed, loadings=[2.5, 2, 1.5, 0.5])
    joint = joint_by_hand(mixed, state.values(), *quadrature(state.parts[0].n_nodes))
    best, at_best_node = joint.sum(axis=2).argmax(axis=1), joint.max(axis=2).argmax(axis=1)
    assert (best != at_best_node).any()
    state.fill_log_weights()
    found = state.assignment.likeliest_paths()[state.pattern_of_row]
    np.testing.assert_array_equal(found, PATHS[best])


def test_without_a_trait_one_kept_path_is_exact():
    state = at_random(bl.lta(movers(60, 5), 3, items=["q0", "q1"], **LAYOUT))
    state.fill_log_weights()
    found, block = state.assignment.likeliest_paths(), state.assignment
    every = likeliest.paths(block.histories, block.log_weights.T[..., None], np.ones(1), 3**5)
    np.testing.assert_array_equal(found, every)


def test_paths_and_traits_are_drawn_from_their_posterior(mixed):
    state, n = at_random(mixed), 4000
    nodes, weights = quadrature(state.parts[0].n_nodes)
    joint = joint_by_hand(mixed, state.values(), nodes, weights)
    joint /= joint.sum(axis=(1, 2), keepdims=True)
    state.classify()
    stream, paths = new_stream(np.random.default_rng(1)), np.empty((n * N_PEOPLE, N_WAVES), np.int8)
    state.assignment.draw_paths(stream, state.weights, np.tile(state.pattern_of_row, n), paths)
    is_path = (paths[:, None] == PATHS).all(axis=2).reshape(1, n, N_PEOPLE, -1)
    assert_mean(is_path, joint.sum(axis=2))
    traits = nodes[state.assignment.nodes].reshape(1, n, N_PEOPLE, 1)
    assert_mean(is_path * traits, joint @ nodes, slack=3e-3)


def test_drawn_counts_average_to_the_expected_ones(mixed):
    state, stream, drawn = at_random(mixed), new_stream(np.random.default_rng(1)), []
    for _ in range(1000):
        state.fill_log_weights()
        drawn.append(state.assignment.draw_weighted_counts(stream, state.weights, False).people + 0)
    state.objective.evaluate()
    assert_mean([drawn], state.expected_counts.people, slack=5e-3)


def test_simulated_answers_have_the_profiles_and_one_trait_for_each_person(mixed):
    state, rng, made = (
        at_random(mixed, loadings=[2, -1, 1, 0.5]),
        np.random.default_rng(1),
        examine(mixed),
    )
    family, values, n = state.parts[1], state.values(), 20_000
    given = (made.description.items, np.zeros((1, 1)), *(values[k] for k in family.parameters))
    by_node, weights = family.means_by_node(*given)[0, 1], quadrature(family.n_nodes)[1]
    np.testing.assert_allclose(weights @ by_node, family.means(*given)[0, 1], rtol=1e-3)
    classes = np.ones(n * N_WAVES, int)
    answers = family.simulate(rng, classes, np.zeros((len(classes), 1)), *given[2:])
    pairs = family.profile(given[0], *(value[None, None] for value in given[2:]))[0]
    for name, level in [("q0", 1), ("pain", 3), ("level", "mean"), ("visits", "rate")]:
        column = answers[:, family.columns.index(ITEMS.index(name))].reshape(1, n, N_WAVES)
        column = column if isinstance(level, str) else column == level
        means = by_node[:, pairs.index((name, level))]
        assert_mean(column, weights @ means)
        gaps = column - weights @ means
        assert_mean(gaps[..., 0] * gaps[..., 2], weights @ (means - weights @ means) ** 2)


def test_missing_answers_are_filled_in_given_the_persons_trait():
    table = pd.DataFrame(np.repeat([[0.0] * 5, [1.0] * 5], 200, axis=0))
    table.loc[1:398, 4] = np.nan
    model = bl.lta(table, 1, waves={"q": list(table)}, random_intercept=True)
    made, rng = examine(model), np.random.default_rng(1)
    draw = at_random(model, loadings=4).values() | {"item_probability": np.array([[0.5, 0.5]])}
    (filled,) = Replicator(made.description, made.rows).completed(draw, rng)
    assert filled[:200, 4].mean() < 0.15 < 0.85 < filled[200:, 4].mean()


def test_items_by_group_load_with_their_own_groups_profile():
    table, options = movers(30, 3), {"items": ["q0", "q1"], "random_intercept": True, **LAYOUT}
    state = at_random(bl.lta(table, 2, groups="site", invariant=["q0"], pooling="none", **options))
    values, _ = state.values(), state.classify()
    loading = dict(zip(state.parts[1].coupled, values["loading"], strict=True))
    for site, people in table.groupby("site"):
        alone = at_random(bl.lta(people, 2, **options))
        own = values["group_item_probability"][2 * site : 2 * site + 2]
        alone.load(
            {
                "initial_prevalence": state.parts[0]
                .inner[0]
                .baselines(*state.blocks[0]._first.values())[site],
                "transition_baseline": values["transition_baseline"][[site]],
                "item_probability": np.hstack([values["item_probability"], own]),
                "loading": np.array([loading[0], loading[1]]),
            }
        )
        alone.classify()
        together = state.pattern_log_likelihood[state.pattern_of_row][site::3]
        np.testing.assert_allclose(
            alone.pattern_log_likelihood[alone.pattern_of_row], together, atol=1e-4
        )


def test_with_no_item_on_it_the_trait_changes_nothing():
    table, options = movers(30), {"items": ["q0", "q1"], **LAYOUT}
    chain = examine(bl.lta(table, 2, random_intercept=True, **options)).description.membership
    plain = at_random(bl.lta(table, 2, **options))
    (state := State([chain, *plain.parts[1:]], 2, plain.patterns)).load(plain.values())
    assert [state.classify(), state.classify()] == pytest.approx([plain.classify()] * 2)


def test_hundreds_of_waves_do_not_underflow_and_get_more_nodes():
    model = bl.lta(movers(3, 400), 2, items=["q0", "q1", "q2"], random_intercept=True, **LAYOUT)
    state = at_random(model, loadings=0)
    plain = at_random(bl.lta(movers(3, 400), 2, items=["q0", "q1", "q2"], **LAYOUT))
    plain.load(state.values())
    assert state.classify() == pytest.approx(plain.classify())
    assert state.parts[0].n_nodes > 100


def stable_people(n_people, n_waves=3, loading=2.0, seed=0):
    """Two classes on six binary items, in which half of the people stay, and a stable trait."""
    rng = np.random.default_rng(seed)
    sides = rng.choice([-1.5, 1.5], (n_people, n_waves, 1)) * np.array([1, 1, 1, 1, -1, -1])
    odds = sides + loading * rng.normal(size=(n_people, 1, 1))
    table = pd.DataFrame(1 * (rng.logistic(size=odds.shape) < odds).reshape(n_people, -1))
    return table, {f"q{m}": list(table)[m::6] for m in range(6)}


def test_maximum_likelihood_reaches_mplus():
    table = pd.read_csv(shared("studies/lsay_ri_lta.csv"))
    waves = {f"q{m}": list(table)[m::5] for m in range(5)}
    found = bl.cluster.em(table, 4, waves=waves, random_intercept=True, random_seed=1)
    assert found.log_likelihood > -14442.018 - 0.05
    assert found.n_parameters == 40


def test_loadings_too_large_for_the_nodes_draw_a_warning():
    table, waves = stable_people(50)
    model = bl.lta(table, 2, waves=waves, random_intercept=True)
    items = examine(model).description.items
    assert not at_random(model, loadings=2).blocks[1].cautions(items)
    assert "more finely" in at_random(model, loadings=8).blocks[1].cautions(items)[0]


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_precise_answers_get_enough_nodes(family):
    rng = np.random.default_rng(0)
    trait, high = (
        rng.normal(size=(60, 1, 1)),
        rng.integers(2, size=(60, 5, 1)) * np.array([1, 1, 0]),
    )
    answers = {
        "normal": rng.normal(6 * high + 3 * trait),
        "poisson": rng.poisson(np.exp(1 + high + 0.8 * trait)),
    }[family]
    table = pd.DataFrame(answers.reshape(60, -1))
    options = {"waves": {f"y{m}": list(table)[m::3] for m in range(3)}, "families": family}
    found = bl.cluster.em(table, 2, random_intercept=True, n_starts=3, random_seed=1, **options)
    estimate = found._estimate
    finer = State(
        [replace(p, n_nodes=512) for p in estimate.description.factors], 2, estimate.table
    )
    finer.load({name: estimate.draws(name)[0, 0] for name in finer.parameters})
    assert found.log_likelihood == pytest.approx(finer.classify(), abs=0.02)
    assert not any("more finely" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("n_waves", "options", "message"),
    [
        (2, {"items": ["q0"]}, "Nobody gave that many to 'q0'"),
        (3, {"items": ["pain"], "families": "categorical"}, "so 'pain' will not do"),
        (3, {"items": ["q0", "q1"], "item_formula": "stress"}, "'q1' will not do"),
        (3, {"items": ["q0", "q1"], "trait": "shared"}, "cannot go with trait"),
        (3, {"items": ["q0", "q1"], "loading_prior": -1}, "loading_prior"),
        (3, {"items": ["q0", "q1"], "random_intercept": "yes"}, "True or False"),
    ],
)
def test_what_cannot_identify_it_is_refused(n_waves, options, message):
    with pytest.raises(bl.InputError, match=message):
        bl.lta(movers(40, n_waves), 2, **{"random_intercept": True, **LAYOUT} | options)


def test_loading_prior_sets_the_prior():
    table, waves = stable_people(20)
    model = bl.lta(table, 2, waves=waves, random_intercept=True, loading_prior=0.3)
    log_density = pm.logp(model["loading"], np.ones(6)).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(log_density, stats.norm.logpdf(1, 0, 0.3), rtol=1e-6)


@pytest.mark.slow
def test_it_mends_transitions_that_a_check_rejects():
    table, waves = stable_people(500)
    plain = fit(bl.lta(table, 2, waves=waves))
    assert "Try random_intercept=True" in bl.check(plain, n_replicates=100).warnings[0]
    assert bl.summary(plain).transitions["lower"].iloc[0] > 0.6

    idata = fit(bl.lta(table, 2, waves=waves, random_intercept=True))
    result = bl.summary(idata)
    np.testing.assert_allclose(result.transitions["mean"], 0.5, atol=0.08)
    np.testing.assert_allclose(result.loadings["mean"], 2, atol=0.5)
    np.testing.assert_allclose(result.stable_shares["mean"], 4 / (4 + np.pi**2 / 3), atol=0.13)
    assert bl.check(idata, n_replicates=100).passed
    np.testing.assert_allclose(bl.forecast(idata), 0.5, atol=0.1)


@pytest.mark.slow
def test_chains_whose_loadings_have_opposite_signs_agree():
    table, waves = stable_people(200)
    starts = [{"loading": np.full(6, sign * 2.0)} for sign in (1, -1)]
    model = bl.lta(table, 1, waves=waves, random_intercept=True)
    raw = fit(model, initvals=starts, relabel=None).posterior["loading"].values
    assert raw[0].min() > 0 > raw[1].max()
    idata = fit(model, initvals=starts)
    assert idata.posterior["loading"].values.min() > 0
    assert bl.summary(idata).loadings["r_hat"].max() < 1.05
