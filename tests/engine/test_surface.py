"""The compiled density and its gradient against the PyMC model's; and tapes against Python."""

import numpy as np
import pytest

from bayeslca.models.build import build
from bayeslca.models.graphs import uncompiled
from bayeslca.models.provenance import examine
from bayeslca.numerics.random import new_stream
from bayeslca.numerics.regression import TUNE
from tests.small_models import WITH_MOVES, WITHOUT_MOVES

MODELS = WITH_MOVES | WITHOUT_MOVES

pytestmark = pytest.mark.filterwarnings("ignore::bayeslca.FitWarning")


@pytest.mark.parametrize("name", MODELS)
def test_the_density_is_the_pymc_models_and_the_gradient_is_its_slope(name):
    model = build(*examine(MODELS[name]()).recipe[:3], marginalize=True)
    made, rng = examine(model), np.random.default_rng(1)
    surface = made.description.bind(made.rows).surface
    theirs = uncompiled(model.value_vars, [model.logp()])
    surface.take()
    start, gaps = surface.position.copy(), []
    for _ in range(3):
        surface.position[:] = start + 0.4 * surface.scales * rng.normal(size=len(start))
        point = surface.point(surface.position)
        gaps.append(surface.evaluate() - theirs(*(point[v.name] for v in model.value_vars))[0])
    assert np.ptp(gaps) < 1e-6

    gradient, slopes = surface.gradient * surface.scales, []
    for step in np.diag(1e-5 * surface.scales):
        surface.position += step
        higher = surface.evaluate()
        surface.position -= 2 * step
        slopes.append((higher - surface.evaluate()) / 2e-5)
        surface.position += step
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", WITH_MOVES)
def test_taped_sweeps_equal_the_same_calls_made_one_by_one(name):
    made, results = examine(MODELS[name]()), []
    for is_taped in (True, False):
        state = made.description.bind(made.rows)
        assert state.is_taped
        state.is_taped = is_taped
        state.sweep(new_stream(np.random.default_rng(1)), 10, TUNE)
        results.append(state.values())
    np.testing.assert_equal(*results)
