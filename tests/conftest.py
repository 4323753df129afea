import pytest

import bayeslca as bl
from tests.helpers import fit


@pytest.fixture(scope="session")
def votes():
    return bl.datasets.load("house_votes").drop(columns="party")


@pytest.fixture(scope="session")
def votes_fit(votes):
    return fit(bl.lca(votes, 2), 500)
