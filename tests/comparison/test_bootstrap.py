from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import bayeslca as bl
from bayeslca.cli import main
from bayeslca.comparison.bootstrap import RatioTest, p_values
from tests.helpers import mixed_study, simulate

QUICK = {"draws": 50, "chains": 1, "cores": 1, "n_starts": 8, "random_seed": 1}


def ratio_test(table, n_classes, seed=0, **options):
    fits = (bl.cluster.em(table, n, n_starts=8, random_seed=seed, **options) for n in n_classes)
    return RatioTest.of(*fits, (seed,))


@pytest.mark.slow
def test_it_rejects_too_few_classes_and_no_more(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # Only a terminal gets the bar.
    table = simulate(300)[0]
    result = bl.compare_classes(table, [2, 3], bootstrap=24, **QUICK)
    assert result.table["blrt_p"][2] == 1 / 25
    assert result.table["blrt_p"][3] > 0.05
    assert "stops at 2 classes" in result.verdict[-1]
    assert "48/48" in capsys.readouterr().err
    page = bl.report(result.fits[2], tmp_path / "a.html", check=False, comparison=result)
    assert "likelihood-ratio test, with 24 replicates" in page.read_text("utf-8")


def test_its_p_values_are_uniform_under_a_true_null():
    found = []
    for seed in range(40):
        table = simulate(150, n_items=5, strength=0.5, seed=seed)[0].astype(float)
        table.iloc[::4, 1] = np.nan
        found.append(p_values({2: ratio_test(table, (1, 2), seed)}, 9, None, lambda n: None)[2])
    assert abs(np.mean(found) - 0.55) < 4 * stats.randint(1, 11).std() / 10 / np.sqrt(40)


def test_replicates_keep_covariates_and_families_and_are_the_same_on_an_executor():
    options = {"families": {"visits": "poisson"}, "class_formula": "age + sex"}
    test = ratio_test(mixed_study(120), (1, 2), **options)
    gains = test.gains(range(6))
    assert gains[4:] == test.gains(range(4, 6))
    assert 0 < min(gains) < max(gains) < test.gain
    with ThreadPoolExecutor(2) as pool:
        assert p_values({2: test}, 6, pool, lambda n: None) == {2: 1 / 7}


def test_a_null_that_cannot_be_fitted_loses_nothing():
    table, classes = simulate(100)
    known = dict(enumerate(classes[:10]))
    result = bl.compare_classes(table, [2], known_classes=known, bootstrap=5, **QUICK)
    assert np.isnan(result.table["blrt_p"][2])
    assert any("no bootstrap test of 1 against 2" in text for text in result.warnings)


@pytest.mark.parametrize("value", [True, -1, 2.5])
def test_a_bad_number_of_replicates_is_refused(value):
    with pytest.raises(bl.InputError, match="bootstrap must be a whole number"):
        bl.compare_classes(simulate(50)[0], [1, 2], bootstrap=value)


def test_the_command_takes_it(tmp_path, capsys):
    simulate(100)[0].to_csv(file := tmp_path / "a.csv", index=False)
    flags = ["--draws", "50", "--chains", "1", "--seed", "1", "--bootstrap", "19"]
    main(["fit", str(file), "--classes", "1-2", *flags])
    assert "bootstrap test rejects 1 class" in " ".join(capsys.readouterr().out.split())
    with pytest.raises(SystemExit):
        main(["fit", str(file), "--classes", "2", *flags])
    assert "--bootstrap needs numbers of classes" in capsys.readouterr().err
