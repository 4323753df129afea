"""Parameters that several public functions take are described once, and inherited."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
_ENTRY = re.compile(r"^\*{0,2}(\w[\w, ]*?)(?: : .*)?\n(?:    .*\n)*", re.M)


def documented_like(source: Callable[..., Any]) -> Callable[[Function], Function]:
    """Fill a docstring from that of ``source``: parameters that it lacks, and what is returned."""

    def decorate(function: Function) -> Function:
        (lead, own), theirs = _sections(function), _sections(source)[1]
        texts = theirs.get("Parameters", "") + own.pop("Parameters", "")
        entries = {name: e[0] for e in _ENTRY.finditer(texts) for name in e[1].split(", ")}
        listed = dict.fromkeys(entries.get(k, "") for k in inspect.signature(function).parameters)
        whole = {"Parameters": "".join(listed), "Returns": theirs.get("Returns", "")} | own
        function.__doc__ = "\n\n".join(
            [lead.rstrip(), *(f"{k}\n{'-' * len(k)}\n{v.rstrip()}" for k, v in whole.items())]
        )
        return function

    return decorate


def _sections(function: Callable[..., Any]) -> tuple[str, dict[str, str]]:
    lead, *pieces = re.split(r"^(\w+)\n-+\n", inspect.getdoc(function) or "", flags=re.M)
    return lead, dict(zip(pieces[::2], pieces[1::2], strict=True))
