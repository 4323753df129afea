"""Writes api.md from the docstrings: ``python docs/make_api.py``."""

import inspect
import re
from pathlib import Path

import bayeslca as bl

HEAD = """# API reference

These are all the public names. `help(bl.lca)`, or `bl.lca?` in Jupyter, gives each one's arguments,
results and an example. `python docs/make_api.py` writes this page.
"""


def entry(module, name):
    value = getattr(module, name)
    summary = " ".join(inspect.getdoc(value).split("\n\n")[0].split())
    return f"| `{name}` | {re.sub('`+', '`', summary)} |"


def page():
    names = [name for name in bl.__all__ if inspect.ismodule(getattr(bl, name))]
    lines = [HEAD]
    for title, module in {"bl": bl, **{f"bl.{name}": getattr(bl, name) for name in names}}.items():
        lines += [f"## `{title}`", "", "| name | does |", "|---|---|"]
        lines += [entry(module, name) for name in module.__all__ if callable(getattr(module, name))]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
