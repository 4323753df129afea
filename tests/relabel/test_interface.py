"""What every relabeller shares: containers, groups, bad input; and the tools around them."""

import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr

import bayeslca as bl
from tests.helpers import fit, simulate
from tests.relabel.draws import as_dataset, as_tree, mixture_draws, permuted, scrambled

NAMES = {"dim": "k", "allocation": "z"}
Y, CLEAN = mixture_draws()
MIXED = scrambled(CLEAN)


def test_groups_with_the_posteriors_draws_follow_and_others_do_not():
    draws = as_dataset(MIXED)
    follow = {
        "posterior": draws,
        "log_prior": draws,
        "predictions": draws.isel(draw=slice(0, None, 3)),
    }
    stay = dict.fromkeys(
        ["prior", "prior_predictive", "warmup_posterior", "sample_stats_prior"], draws
    )
    result = bl.relabel.order(xr.DataTree.from_dict(follow | stay), "mu", **NAMES)
    for name in follow:
        expected = as_dataset(CLEAN).sel(draw=follow[name].draw)
        xr.testing.assert_equal(result[name].to_dataset()[["mu", "z"]], expected[["mu", "z"]])
    for name in stay:
        xr.testing.assert_identical(result[name].to_dataset(), draws)


def test_the_type_that_arviz_uses_comes_back():
    container = (
        az.InferenceData(posterior=as_dataset(MIXED)) if az.__version__ < "1" else as_tree(MIXED)
    )
    result = bl.relabel.ecr(container, **NAMES)
    assert type(result) is type(container)
    assert not hasattr(container, "sample_stats")


def test_a_dimension_that_occurs_twice_is_permuted_on_both_axes():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate dimension names")
        draws = as_dataset(MIXED).assign(
            transition=(("chain", "draw", "k", "k"), MIXED["transition"])
        )
        result = bl.relabel.order(xr.DataTree.from_dict({"posterior": draws}), "mu", **NAMES)
        np.testing.assert_array_equal(result.posterior["transition"].values, CLEAN["transition"])


def test_dimensions_may_come_in_any_order_and_labels_as_floats():
    draws = as_dataset(MIXED | {"z": MIXED["z"].astype(float)}).transpose("k", "draw", ...)
    result = bl.relabel.order(xr.DataTree.from_dict({"posterior": draws}), "mu", **NAMES).posterior
    assert (result["z"].dtype, result["p"].dims) == (float, draws["p"].dims)
    for name in ("z", "p", "loading"):
        xr.testing.assert_equal(result[name], as_dataset(CLEAN)[name].transpose(*draws[name].dims))


def test_permutations_compose_and_settled_draws_stay_put():
    once = bl.relabel.ecr(as_tree(MIXED), **NAMES)
    twice = bl.relabel.order(once, "w", **NAMES)
    expected = permuted(MIXED, twice.sample_stats["class_permutation"].values)
    np.testing.assert_array_equal(twice.posterior["z"], expected["z"])
    xr.testing.assert_equal(bl.relabel.avp(once, **NAMES).posterior["mu"], once.posterior["mu"])


def test_ordering_on_an_element():
    result = bl.relabel.order(
        as_tree(MIXED), "loading", element={"feature": 1}, descending=True, **NAMES
    )
    assert (result.posterior["loading"][..., 1].diff("k") < 0).all()


def test_unnamed_labels_are_pointed_out():
    with pytest.warns(bl.FitWarning, match="allocation='z'"):
        bl.relabel.order(as_tree(MIXED), "mu", dim="k")


def test_a_forgotten_dimension_is_pointed_out_and_predicted_labels_follow():
    draws = as_dataset(MIXED)
    tree = xr.DataTree.from_dict(
        {
            "posterior": draws.assign(w=draws["w"].rename(k="w_dim_0")),
            "predictions": draws[["z"]].rename(z="z_new"),
        }
    )
    with pytest.warns(bl.FitWarning, match=r"dim=\['k', 'w_dim_0'\]"):
        result = bl.relabel.order(tree, "mu", dim="k", allocation=["z", "z_new"])
    np.testing.assert_array_equal(result["predictions"]["z_new"], CLEAN["z"])


def with_nan(name):
    values = MIXED[name].astype(float)
    values[1, 3] = np.nan
    return {name: values}


@pytest.mark.parametrize(
    ("method", "change", "options", "cause"),
    [
        ("avp", {}, {"dim": "class"}, "no dimension 'class'"),
        ("avp", {}, {"allocation": "zz"}, "no variable 'zz'"),
        ("avp", {}, {"allocation": None}, "Pass allocation="),
        ("avp", {}, {"allocation": "p"}, "pass it as probabilities"),
        ("ecr", {"z": MIXED["z"] + 1}, {}, "1-based"),
        ("ecr", {"z": MIXED["z"] - 1}, {}, "from -1 to 1, but"),
        ("ecr", with_nan("z"), {}, "'z' has NaN"),
        ("ecr", with_nan("mu"), {}, "'mu' has NaN"),
        ("ecr", {}, {"pivot": [0, 1]}, "pivot has 2 labels"),
        ("ecr", {}, {"iterate": "probabilities"}, "needs probabilities="),
        ("ecr", {}, {"iterate": 1}, "iterate must"),
        ("kl", {"p": MIXED["p"] * 0.9}, {"probabilities": "p"}, "sum to one"),
        ("kl", {}, {"probabilities": with_nan("p")["p"]}, "NaN"),
        ("kl", {}, {"probabilities": MIXED["p"][:1]}, "2 chains, 40 draws"),
        ("kl", {}, {"probabilities": MIXED["p"][:, :, :5]}, "5 rows.*24"),
        ("order", {}, {"by": "sigma"}, "does not have the class dimension"),
        ("order", {}, {"by": "loading"}, "element="),
        ("order", {}, {"by": "loading", "element": {"feature": 7}}, "no label 7"),
        ("sjw", {}, {}, "Pass log_likelihood="),
        ("sjw", {}, {"log_likelihood": lambda draw: draw["mu"]}, "rows × classes"),
        ("hpd", {}, {"log_likelihood": lambda draw: draw["p"], "weights": "mu"}, "summing to one"),
        ("data_based", {}, {}, "Pass data="),
        ("data_based", {}, {"data": Y[:5]}, "24 rows"),
    ],
)
def test_bad_input_names_its_cause(method, change, options, cause):
    with pytest.raises(bl.InputError, match=cause):
        getattr(bl.relabel, method)(as_tree(MIXED | change), **NAMES | options)


def test_certainty_finds_the_classes_that_overlap():
    assert bl.relabel.certainty(as_tree(CLEAN), **NAMES).overall == pytest.approx(1)
    assert bl.relabel.certainty(as_tree(MIXED), **NAMES).overall < 0.8
    blurred = np.where(CLEAN["z"] > 0, np.random.default_rng(0).integers(1, 3, CLEAN["z"].shape), 0)
    result = bl.relabel.certainty(as_tree(CLEAN | {"z": blurred}), **NAMES)
    assert result.confusable == [(1, 2)]
    np.testing.assert_allclose(
        result.confusion, [[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]], atol=0.12
    )
    assert "1 and 2" in repr(result)


def test_the_summary_warns_of_confusable_classes():
    values = np.random.default_rng(0).normal(size=30)
    warned = " ".join(bl.summary(fit(bl.mixture(values, 3, variance_prior=(20, 20)))).warnings)
    assert "Relabelling is uncertain" in warned


def test_renamed_and_reordered_fits_keep_their_meaning(votes_fit):
    named = bl.relabel.rename(votes_fit, {"Class 1": "left", "Class 2": "right"})
    turned = bl.relabel.reorder(named, ["right", "left"])
    assert list(bl.summary(turned).prevalence.index) == ["right", "left"]
    assert bl.classify(turned).astype(str).equals(bl.classify(named).astype(str))
    assert (turned.posterior["allocation"] == 1 - votes_fit.posterior["allocation"]).all()
    assert list(bl.relabel.reorder(votes_fit, [1, 0]).posterior.latent_class) == [
        "Class 1",
        "Class 2",
    ]
    with pytest.raises(bl.InputError, match="2 different names"):
        bl.relabel.rename(votes_fit, ["same", "same"])
    with pytest.raises(bl.InputError, match="once"):
        bl.relabel.reorder(votes_fit, [0, 0])


def test_a_fit_of_other_rows_and_columns_is_aligned_by_its_profiles():
    first, _ = simulate(300, (0.5, 0.3, 0.2), 9, 0.9)
    second, classes = simulate(200, (0.2, 0.5, 0.3), 9, 0.9, seed=1)
    reference = bl.relabel.rename(fit(bl.lca(first, 3), 100), ["a", "b", "c"])
    aligned = bl.relabel.align(fit(bl.lca(second.iloc[:, :0:-1], 3), 100), reference)
    assert (bl.classify(aligned) == np.array(["a", "b", "c"])[classes]).mean() > 0.9
    with pytest.raises(bl.InputError, match="same number"):
        bl.relabel.align(fit(bl.lca(second, 2), 10), reference)


def test_pinned_labels_are_never_moved():
    table, classes = simulate(200, (0.2, 0.5, 0.3), 9, 0.9)
    idata = fit(bl.lca(table, 3, known_classes=np.where(classes == 0, 0, -1)), 50, permute=True)
    for result in (idata, bl.relabel.order(idata, descending=True), bl.relabel.kl(idata)):
        assert (result.posterior["allocation"].values[:, :, classes == 0] == 0).all()
    with pytest.raises(bl.InputError, match="pin these labels"):
        bl.relabel.reorder(idata, [1, 0, 2])
