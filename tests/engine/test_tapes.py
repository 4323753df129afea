"""A tape repeats only calls of kernels, so it must not be used for a step that does more."""

import numpy as np
import pytest

from bayeslca.engine import state as engine
from bayeslca.models.provenance import examine
from tests.small_models import WEIGHTED, WITH_MOVES, WITHOUT_MOVES

MODELS = WITH_MOVES | WITHOUT_MOVES | WEIGHTED


@pytest.mark.filterwarnings("ignore::bayeslca.FitWarning")
@pytest.mark.parametrize("name", MODELS)
def test_em_steps_are_the_same_on_a_tape(name, monkeypatch):
    made = examine(MODELS[name]())

    def heights(taped_after):
        monkeypatch.setattr(engine, "_TAPED_AFTER", taped_after)
        state, rng = made.description.bind(made.rows), np.random.default_rng(1)
        state.reset()
        for _ in range(4):
            state.maximise(rng.dirichlet(np.ones(state.n_classes), len(state.counts)).T.copy())
            yield state.classify() + sum(np.sum(own) for own in state.values().values())

    np.testing.assert_allclose(list(heights(0)), list(heights(100)), rtol=1e-10)
