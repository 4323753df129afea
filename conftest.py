"""Settings for the tests and the docstring examples alike."""

import os
import sys

from hypothesis import settings

# Test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Compiling is most of a first run. Workers that shared a folder would wait for each other's lock.
worker = os.environ.get("PYTEST_XDIST_WORKER")
if worker:
    folder = os.path.join(sys.prefix, "pytensor-cache", worker)
    flags = f"base_compiledir={folder},cmodule__remove_gxx_opt=True"
    os.environ.setdefault("PYTENSOR_FLAGS", flags)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
