from functools import cache
from pathlib import Path

import arviz as az
import pytest

import bayeslca as bl
from bayeslca.plots._canvas import detached
from tests.helpers import fit, simulate


@pytest.fixture(autouse=True)
def without_pyplot():
    with detached():
        yield


@pytest.fixture(scope="session")
def saved():
    """Opens a small saved fit by its kind."""
    return cache(
        lambda kind: az.from_netcdf(Path(__file__).parents[1] / f"saved/format1_{kind}.nc")
    )


@pytest.fixture(scope="session")
def wide_fit():
    """205 binary items, of which the first five are noise."""
    accuracy = [0.5] * 5 + [0.9] * 200
    data = bl.simulate.lca(60, 205, 2, accuracy=accuracy, random_seed=1).data
    return fit(bl.lca(data, 2), 10, tune=10, chains=1)


@pytest.fixture(scope="session")
def mfm_fit():
    return fit(bl.lca(simulate(40)[0], bl.MFM(5)), 30, tune=10)
