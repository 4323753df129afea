import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayeslca as bl

PROGRAM = """
import numpy as np
from bayeslca.numerics import random
assert random.__file__.startswith({folder!r})
draw = random.uniform(np.zeros(1, np.uint64))
print(sum(random.uniform.stats.cache_hits.values()), draw)
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="moves Linux's user cache")


@pytest.fixture
def install(tmp_path):
    """Permissions do not stop root, so a file takes the place of each cache folder."""
    copy = tmp_path / "site" / "bayeslca"
    shutil.copytree(Path(bl.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(copy.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    return copy.parent


def run(install, user_cache):
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env["XDG_CACHE_HOME"] = str(user_cache)
    command = [sys.executable, "-c", PROGRAM.format(folder=str(install))]
    done = subprocess.run(command, cwd=install, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    hits, draw = done.stdout.split()
    return int(hits), float(draw)


def test_a_read_only_install_compiles_once(install, tmp_path):
    first, second = (run(install, tmp_path / "cache") for _ in range(2))
    assert (first[0], second[0]) == (0, 1)
    assert first[1] == second[1]


def test_kernels_run_with_no_writable_cache(install, tmp_path):
    (tmp_path / "cache").touch()
    hits, draw = run(install, tmp_path / "cache")
    assert hits == 0
    assert 0 < draw < 1
