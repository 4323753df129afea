"""A short form of simulation-based calibration, and the statistics that judge it."""

import itertools
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from calibration.__main__ import main
from calibration.bands import p_value
from calibration.ranks import Result, rank, run
from calibration.samplers import Schedule
from calibration.studies import CONTROL, STUDIES
from calibration.verdict import failures, judge


@pytest.mark.slow
def test_every_model_stays_inside_its_bands_and_a_wrong_prior_does_not():
    sizes = dict.fromkeys(STUDIES, 8) | {"lca": 50, CONTROL: 50}
    table, _ = judge({k: run(k, STUDIES[k], n, Schedule(), seed=1) for k, n in sizes.items()})
    assert list(table.index[table["outside"] > 0]) == [CONTROL], table.to_string()
    assert failures(table) == []


class FromThePrior:
    """Only a quantity that depends on the answers can tell this from a right sampler."""

    def __init__(self, build, joint, names):
        self.joint, self.names = joint, names

    def __call__(self, answers, rng, schedule):
        draws = [self.joint.draw(rng)[0] for _ in range(schedule.kept)]
        return {name: [draw[name] for draw in draws] for name in self.names}


@pytest.mark.parametrize("name", STUDIES)
def test_a_sampler_that_ignores_the_answers_is_caught(name):
    result = run(name, STUDIES[name]._replace(sampler=FromThePrior), 15, Schedule(), seed=1)
    assert result.p_values()["log-likelihood"] < 1e-6


def test_the_exit_status_says_whether_the_run_passed(monkeypatch, capsys):
    def status(name, n_replications):
        return main(["--models", name, "--replications", str(n_replications)])

    assert status("mixture-poisson", 5) == 0
    assert "| `mixture-poisson` | 6 | 0 |" in capsys.readouterr().out
    assert status(CONTROL, 1) == 1
    assert f"{CONTROL} was not caught" in capsys.readouterr().out
    monkeypatch.setitem(STUDIES, "lca", STUDIES["lca"]._replace(sampler=FromThePrior))
    assert status("lca", 10) == 1
    assert "lca left its bands" in capsys.readouterr().out


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.parametrize("name", ["lca", "lca-table"])
def test_any_executor_gives_the_serial_result(name, pool):
    serial = run(name, STUDIES[name], 2, Schedule(), seed=1)
    with pool(2) as executor:
        spread = run(name, STUDIES[name], 2, Schedule(), seed=1, executor=executor, batch=1)
    np.testing.assert_array_equal(spread.values, serial.values)
    assert spread.ranks.equals(serial.ranks)


def test_p_values_match_the_enumeration_of_all_ranks():
    every = np.array(list(itertools.product(range(4), repeat=6)))
    below, chance = (every[:, :, None] <= np.arange(3)).sum(axis=1), np.arange(1, 4) / 4
    tails = np.minimum(stats.binom.cdf(below, 6, chance), stats.binom.sf(below - 1, 6, chance))
    least = tails.min(axis=1).round(12)
    for case in np.unique(least, return_index=True)[1]:
        assert p_value(every[case], 4) == pytest.approx((least <= least[case]).mean())


def test_ties_are_broken_evenly():
    draws = np.tile([[0.0], [0.3], [0.1 + 0.2], [1.0]], 9000)
    ranks = rank(np.random.default_rng(1), np.full(9000, 0.3), draws)
    np.testing.assert_allclose(np.bincount(ranks) / 9000, [0, 1 / 3, 1 / 3, 1 / 3], atol=0.02)


def test_autocorrelation_tells_independent_draws_from_repeated_ones():
    values = np.random.default_rng(1).normal(size=(2000, 20, 1))
    assert Result(values, None, 0).autocorrelation() == pytest.approx(0, abs=0.02)
    assert Result(values.repeat(2, axis=1), None, 0).autocorrelation() > 0.4
