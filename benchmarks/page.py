"""Rewrites the figures in docs/performance.md.

The output of ``python -m benchmarks.X ...`` goes between ``<!-- X ... -->`` and ``<!-- end -->``.
Under PyMC 6 it rewrites the blocks that begin ``<!-- pymc6 X``, and under PyMC 5 the others.
"""

import argparse
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs/performance.md"
SIX = "pymc6 "
BLOCK = re.compile(r"<!-- (?!end)(.+?) -->\n.*?<!-- end -->", re.DOTALL)


def rewrite(command):
    module, *arguments = command.removeprefix(SIX).split()
    words = [sys.executable, "-m", f"benchmarks.{module}", *arguments]
    output = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
    new = f"<!-- {command} -->\n{output.strip()}\n\n<!-- end -->"
    text = BLOCK.sub(lambda old: new if old[1] == command else old[0], PAGE.read_text("utf-8"))
    PAGE.write_text(text, "utf-8")
    print(new, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], help="the starts of the commands to run")
    only = tuple(parser.parse_args().only)
    for command in BLOCK.findall(PAGE.read_text("utf-8")):
        is_ours = command.startswith(SIX) != version("pymc").startswith("5.")
        if is_ours and command.removeprefix(SIX).startswith(only):
            rewrite(command)
