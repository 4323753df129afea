"""Rewrites the figures in docs/performance.md.

The output of ``python -m benchmarks.X ...`` goes between ``<!-- X ... -->`` and ``<!-- end -->``.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs/performance.md"
BLOCK = re.compile(r"<!-- (?!end)(.+?) -->\n.*?<!-- end -->", re.DOTALL)


def rewrite(command):
    module, *arguments = command.split()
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
        if command.startswith(only):
            rewrite(command)
