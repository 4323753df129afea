"""Settings for the tests and the docstring examples alike."""

import os
import shutil
import sys

import pytest
from hypothesis import settings

# Test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Compiling PyTensor graphs is most of a first run. Unoptimised C compiles soonest,
# and workers that shared a folder would wait for each other's lock.
worker = os.environ.get("PYTEST_XDIST_WORKER")
if worker and shutil.which("g++"):
    folder = os.path.join(sys.prefix, "pytensor-cache", worker)
    flags = f"base_compiledir={folder},cmodule__remove_gxx_opt=True"
    os.environ["PYTENSOR_FLAGS"] = flags

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    """Matplotlib warns when many are open, which would fail whichever test came next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
