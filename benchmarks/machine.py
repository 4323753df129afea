"""What the benchmarks ran on."""

import contextlib
import os
import platform
from importlib.metadata import version
from pathlib import Path

if __name__ == "__main__":
    cpu = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        cpu = next(line.split(": ")[1] for line in lines if line.startswith("model name"))
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("pymc", "numba", "nutpie", "stepmix")
    )
    print(f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}.")
