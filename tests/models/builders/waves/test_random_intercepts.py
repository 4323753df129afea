"""Random intercepts of counts and ordered items, against integrals by SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, optimize, special, stats

import bayeslca as bl
from bayeslca.core.graphs import uncompiled
from bayeslca.models.build import build
from bayeslca.models.items.curves.quadrature import mean_logistic
from bayeslca.models.provenance import examine
from tests.helpers import fit
from tests.models.builders.waves.studies import LAYOUT, growers

pytestmark = pytest.mark.filterwarnings("ignore::bayeslca.FitWarning")

CUTS = {"binary": np.zeros(1), "ordinal": np.array([-2.5, 0.5, 2.0])}
OPTIONS = {
    "binary": LAYOUT,
    "ordinal": LAYOUT | {"families": "ordinal"},
    "poisson": LAYOUT | {"families": "poisson"},
}


def answers(rng, kind, eta):
    if kind == "poisson":
        return rng.poisson(np.exp(eta))
    return np.digitize(eta + rng.logistic(size=np.shape(eta)), CUTS[kind])


def long_table(values):
    person, wave = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"id": person, "wave": wave, "y": values.ravel()})


def population(kind, n_people, n_waves, level, sd, slope=0.0, seed=0):
    rng = np.random.default_rng(seed)
    eta = level + slope * np.linspace(-1, 1, n_waves) + rng.normal(0, sd, (n_people, 1))
    return answers(rng, kind, eta)


def log_chance(kind, y, eta, cuts=None):
    if kind == "poisson":
        return y * eta - np.exp(eta) - special.gammaln(y + 1)
    cuts = np.array([-np.inf, *(CUTS[kind] if cuts is None else cuts), np.inf])
    upper, lower = cuts[y + 1] - eta, cuts[y] - eta
    side = np.where(upper > -lower, -1, 1)  # The smaller tails lose no digits.
    return np.log(abs(special.expit(side * upper) - special.expit(side * lower)))


def log_integral(kind, y, eta, sd, weight=lambda u: 1.0):
    """One person's likelihood, times any ``weight``, integrated over their intercept."""

    def logs(u):
        return log_chance(kind, y, eta + u).sum() - (u / sd) ** 2 / 2

    mode = optimize.minimize_scalar(lambda u: -logs(u), bounds=(-60, 60)).x
    breaks = mode + np.outer([-1, 1], sd * 10.0 ** np.arange(-3, 1)).ravel()
    peak, ends = logs(mode), mode + 9 * sd * np.array([-1, 1])
    area = integrate.quad(
        lambda u: np.exp(logs(u) - peak) * weight(u), *ends, points=breaks, limit=200
    )[0]
    return peak + np.log(area / sd / np.sqrt(2 * np.pi))


def values_of(family, kind, curves, sds):
    values = {f"{family.prefix}_curve": np.array(curves, float)[:, None]}
    values |= {"ordered_log_gap": np.log(np.diff(CUTS[kind]))} if kind == "ordinal" else {}
    return values | {f"{family.prefix}_log_intercept_sd": np.log(sds)}


@pytest.mark.parametrize(
    ("kind", "n_waves", "level", "sd"),
    [
        ("poisson", 20, 4, 2),
        ("poisson", 5, 11, 0.7),
        ("poisson", 4, -3, 4),
        ("poisson", 3, 0, 0.01),
        ("binary", 8, -3, 5),
        ("binary", 2, 0, 10),
        ("binary", 60, 1, 3),
        ("ordinal", 8, 0, 4),
        ("ordinal", 3, 0, 0.01),
        ("ordinal", 1200, 0, 2),
    ],
)
def test_the_kernel_and_the_pymc_density_match_quad(kind, n_waves, level, sd):
    y = population(kind, 10 if n_waves < 100 else 3, n_waves, level, sd, slope=0.5)
    y[0], y[1, :4] = 0, (np.arange(4) % (2 if kind == "binary" else 4))[:n_waves]
    seen = np.arange(n_waves) < np.where(np.arange(len(y)) == 2, 1, n_waves)[:, None]
    y[3:4] = {"binary": 1, "ordinal": 3}.get(kind, y[3:4])
    long = long_table(y)[seen.ravel()]
    made = examine(bl.trajectories(long, 2, degree=1, variances="class", **OPTIONS[kind]))
    (family,), sds = made.description.families, np.array([[sd], [sd / 2]])
    values = values_of(family, kind, [[level, 0.3], [level - 2, -1]], sds)
    parameters = [values[name] for name in family.parameters]
    time = (np.arange(n_waves) - long["wave"].mean()) / long["wave"].std(ddof=0)
    with np.errstate(divide="ignore"):
        exact = [
            [
                log_integral(kind, row[on], a + b * time[on], s)
                for row, on in zip(y, seen, strict=True)
            ]
            for ((a, b),), (s,) in zip(parameters[0], sds, strict=True)
        ]

    (block := family.bind(made.rows)).load(*parameters)
    block.add_log_weights(compiled := np.zeros((2, len(y))))
    np.testing.assert_allclose(compiled, exact, rtol=1e-9, atol=2e-7)

    rows = made.rows.occasions()
    given = (np.where(rows.answered, rows.values, 0), rows.answered, rows.covariates, *parameters)
    (graph,) = uncompiled([], [family.log_likelihood(*map(pt.as_tensor, given))])()
    theirs = graph.reshape(len(y), n_waves, 2).sum(axis=1).T
    np.testing.assert_allclose(theirs, exact, rtol=1e-9, atol=2e-6 if sd < 10 else 1e-4)


def test_the_gradient_is_the_pymc_models():
    long = growers(8).assign(pain=lambda frame: np.arange(len(frame)) % 4)
    long["once"] = long["q0"].where(long.groupby("id").cumcount() == 0)
    options = {"families": {"visits": "poisson", "pain": "ordinal"}, "variances": "class"}
    options |= {"items": ["once", "pain", "visits"], "item_formula": {"pain": "stress"}}
    made = examine(bl.trajectories(long, 2, degree=1, **options, **LAYOUT))
    model = build(*made.recipe[:3], marginalize=True)
    objective = made.description.bind(made.rows).objective
    objective.position[:] = np.random.default_rng(0).normal(size=len(objective.position))
    objective.evaluate()
    point, ours = objective.point(objective.position), objective.point(objective.gradient)
    gradients = uncompiled(model.value_vars, pytensor.grad(model.logp(), model.value_vars))
    theirs = gradients(*(point[v.name] for v in model.value_vars))
    assert point["ordered_log_intercept_sd"].shape == (2, 1)
    for variable, gradient in zip(model.value_vars, theirs, strict=True):
        np.testing.assert_allclose(ours[variable.name], gradient, atol=1e-5)


@pytest.mark.parametrize(("kind", "sd"), [("binary", 3), ("ordinal", 2), ("poisson", 0.8)])
def test_one_class_matches_a_mixed_model_fitted_by_scipy(kind, sd):
    y = population(kind, 100, 4, -0.5, sd, slope=0.6)
    found = bl.cluster.em(long_table(y), 1, degree=1, **OPTIONS[kind])
    z = np.linspace(-7, 7, 141)
    weights = 0.1 * stats.norm.pdf(z)

    def predictor(x):
        return x[0] + x[1] * np.arange(4) + np.exp(x[2]) * z[:, None, None]

    def cuts(x):
        return np.cumsum([0, *np.exp(x[3:])]) - np.cumsum([0, *np.exp(x[3:])]).mean()

    def loss(x):
        logs = log_chance(kind, y, predictor(x), cuts(x)).sum(axis=2)
        return -special.logsumexp(logs, axis=0, b=weights[:, None]).sum()

    best = optimize.minimize(loss, np.zeros(5 if kind == "ordinal" else 3), method="L-BFGS-B")
    assert found.n_parameters == len(best.x)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    np.testing.assert_allclose(found.curve_coefficients, best.x[:2], atol=5e-3)
    assert found.random_intercepts.item() == pytest.approx(np.exp(best.x[2]), abs=5e-3)
    eta = predictor(best.x)[:, 0]
    scores = special.expit(eta[..., None] - cuts(best.x)).sum(axis=2) + (kind == "ordinal")
    means = weights @ (np.exp(eta) if kind == "poisson" else scores)
    np.testing.assert_allclose(found.curves, means, atol=5e-3)


@pytest.mark.parametrize("sd", [0, 1, 5, 30])
def test_the_mean_of_the_logistic_matches_a_fine_grid(sd):
    x, z = np.linspace(-20, 20, 41), np.linspace(-8, 8, 1601)
    exact = special.expit(x[:, None] + sd * z) @ stats.norm.pdf(z) / 100
    np.testing.assert_allclose(mean_logistic(x, sd), exact, atol=1e-8)


def family_of(kind, **options):
    long = long_table(population(kind, 40, 3, 0, 2))
    made = examine(bl.trajectories(long, 2, degree=0, **OPTIONS[kind], **options))
    return made.description.families[0]


@pytest.mark.parametrize("kind", OPTIONS)
def test_simulated_histories_have_the_integrated_probabilities(kind):
    family, n, sds = family_of(kind, variances="class"), 40_000, np.array([[0.1], [1.5]])
    values = values_of(family, kind, [[2], [-0.5]], sds)
    given = (np.ones(3 * n, int), np.zeros((3 * n, 1)), *(values[k] for k in family.parameters))
    drawn = family.simulate(np.random.default_rng(0), *given).reshape(n, 3)
    for history in np.array([[0, 0, 0], [1, 1, 1], [0, 1, 0], [1, 0, 1]]):
        expected = n * np.exp(log_integral(kind, history, -0.5, 1.5))
        assert abs((drawn == history).all(axis=1).sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("random_intercept", [True, False])
@pytest.mark.parametrize(
    ("kind", "given"),
    [("binary", [0, 0, 0]), ("binary", []), ("ordinal", [3, 1, 2]), ("poisson", [900, 2500, 40])],
)
def test_further_answers_follow_the_posterior_of_the_intercept(kind, given, random_intercept):
    family, n, sd = family_of(kind, random_intercept=random_intercept), 10_000, 2.5
    eta, given = np.array([0.4, -1, 0.5, 1]), np.array(given, int)
    gaps = [] if kind == "poisson" else np.log(np.diff(CUTS[kind]))
    values = np.array([np.nan, *given, *[np.nan] * (3 - len(given))])
    arrays = (values, ~np.isnan(values), eta, eta, [*gaps, *[np.log(sd)] * random_intercept])
    drawn, expected = family.continued(
        0, np.random.default_rng(0), *(np.tile(array, (n, 1)) for array in arrays)
    )

    def mean(u):
        if kind == "poisson":
            return np.exp(eta[0] + u)
        return special.expit(eta[0] + u - CUTS[kind]).sum() + (kind == "ordinal")

    def posterior_mean(function):
        person = (kind, given, eta[1 : 1 + len(given)], sd)
        ratio = np.exp(log_integral(*person, function) - log_integral(*person))
        return ratio if random_intercept else function(0)

    exact = posterior_mean(mean)
    variance = posterior_mean(lambda u: (mean(u) - exact) ** 2)
    pairs = ((drawn, exact), (expected, exact), ((expected - exact) ** 2, variance))
    for draws, truth in pairs:
        assert abs(draws[:, 0].mean() - truth) < 4 * draws[:, 0].std() / np.sqrt(n) + 1e-9
    assert family.has_random_effects == random_intercept


def test_the_levels_order_and_not_their_codes_gives_a_further_answer():
    family, rng = family_of("binary"), np.random.default_rng(0)
    arrays = ([0.0, 0, 0], [True, True, False], [0.0] * 3, [0.0] * 3, [np.log(5)])
    arrays = [np.tile(array, (500, 1)) for array in arrays]
    assert family.continued(0, rng, *arrays)[0][:, 2].mean() < 0.2
    assert replace(family, ranks=((1, 0),)).continued(0, rng, *arrays)[0][:, 2].mean() > 0.8


@pytest.mark.parametrize("kind", OPTIONS)
def test_one_population_is_split_only_without_the_intercept(kind):
    long = long_table(population(kind, 200, 6, 0, 1 if kind == "poisson" else 2.5, slope=0.5))
    options = {"degree": 1, "n_starts": 4, "random_seed": 1, **OPTIONS[kind]}
    for asked, best in ((None, 1), (False, 2)):
        fits = {n: bl.cluster.em(long, n, random_intercept=asked, **options) for n in (1, 2)}
        assert min(fits, key=lambda n: fits[n].bic) == best


def test_an_item_that_hardly_anybody_answered_twice_has_no_intercept():
    long = long_table(population("poisson", 40, 3, 1, 1))
    long["z"] = long["y"].where((long["wave"] == long["id"] % 3) | (long["id"] < 2))
    options = {"degree": 1, **OPTIONS["poisson"]}
    found = bl.cluster.em(long, 1, **options)
    assert list(found.random_intercepts.index.unique("item")) == ["y"]
    each = [bl.cluster.em(long, 1, items=[name], **options).log_likelihood for name in "yz"]
    assert found.log_likelihood == pytest.approx(sum(each))
    with pytest.raises(bl.InputError, match=r"for 'z': only 2 of the people.*person 2 has one"):
        bl.trajectories(long, 2, random_intercept=True, **options)
    with pytest.raises(bl.InputError, match=r"variances applies.*too few people.*'z'"):
        bl.trajectories(long, 2, items=["z"], variances="class", **options)
    with pytest.raises(bl.InputError, match=r"variances applies.*random_intercept=False"):
        bl.trajectories(long, 2, random_intercept=False, variances="class", **options)


def warnings_of(y, kind, n_classes, degree=1):
    options = {"degree": degree, "n_starts": 2, "random_seed": 1, **OPTIONS[kind]}
    return " ".join(bl.cluster.em(long_table(y), n_classes, **options).warnings)


@pytest.mark.parametrize(
    ("n_waves", "n_classes", "degree", "said"),
    [
        (2, 1, 1, set()),
        (2, 2, 1, {"only 3 of its 6", "two answers"}),
        (3, 2, 2, {"only 7 of its 8"}),
        (4, 2, 2, set()),
        (6, 2, 0, {"flat curves"}),
    ],
)
def test_too_few_binary_answers_draw_a_warning(n_waves, n_classes, degree, said):
    text = warnings_of(population("binary", 200, n_waves, 0, 2), "binary", n_classes, degree)
    assert all(phrase in text for phrase in said)
    assert ("not identified" in text or "distinct groups" in text) == bool(said)


def test_overdispersed_counts_and_unchanging_answers_draw_warnings():
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(2, 0.7, (200, 1))) * np.ones(5)
    assert "Poisson's variance" not in warnings_of(rng.poisson(rates), "poisson", 1)
    assert "Poisson's variance" in warnings_of(rng.poisson(rng.gamma(5, rates / 5)), "poisson", 2)
    assert "hardly ever change" in warnings_of(1 * (rates > 7), "binary", 1)


def test_the_check_completes_the_patterns_of_people_who_left_after_saying_no():
    y = population("binary", 600, 6, 0, 3, slope=0.5)
    leaves = np.random.default_rng(1).random(y.shape) < np.where(y, 0.1, 0.3)
    long = long_table(y)[(leaves.cumsum(axis=1) == leaves).ravel()]
    idata = fit(bl.trajectories(long, 1, degree=1, **LAYOUT), 100, chains=1)
    said = " ".join(bl.check(idata, n_replicates=100).warnings)
    assert "sum scores" not in said
    assert "frequent patterns" not in said


@pytest.mark.slow
def test_two_classes_with_their_own_sds_are_recovered_and_reported():
    rng = np.random.default_rng(0)
    rises = rng.random((300, 1)) < 0.35
    line, sd = np.where(rises, 0.4, -0.2) * np.arange(5), np.where(rises, 0.3, 0.9)
    long = long_table(answers(rng, "poisson", line + rng.normal(0, sd)))
    long["yes"] = answers(rng, "binary", 2 * line + rng.normal(0, 2 * sd)).ravel()
    long["score"] = rng.normal(line + rng.normal(0, sd), 0.5).ravel()
    options = {"families": {"y": "poisson"}, "random_slopes": 0, "autocorrelation": False}
    model = bl.trajectories(long, 2, degree=1, variances="class", **options, **LAYOUT)
    result = bl.summary(idata := fit(model, 200))
    sds = result.random_intercepts.loc[["y", "yes", "score"]]
    assert (abs(sds["mean"] - [0.9, 0.3, 1.8, 0.6, 0.9, 0.3]) < 3.5 * sds["sd"]).all()
    observed = long.groupby(["wave", rises.repeat(5)])["yes"].mean()
    np.testing.assert_allclose(result.curves.loc["yes", "mean"], observed, atol=0.08)
    assert any("for a given intercept" in note for note in result.notes)
    assert "Poisson's variance" not in " ".join(result.warnings)
    assert bl.check(idata, n_replicates=100).passed
