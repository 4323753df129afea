"""The user's labels as text that Matplotlib draws literally, in a space that they fit."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from itertools import takewhile

from bayeslca.plots._fonts import drawable

SIZE, SMALL = 9.0, 8.0  # points
_AVERAGE_LETTER = 0.58  # of the font's size


def literal(text: object) -> str:
    """Escape dollar signs. Unlike ``parse_math=False``, that reaches ticks that are made later."""
    return drawable(str(text)).replace("$", r"\$")


def letters(inches: float, size: float = SMALL) -> int:
    """About how many letters fit in a width."""
    return max(int(inches * 72 / (size * _AVERAGE_LETTER)), 1)


def wrapped(text: str, width: int) -> str:
    """Literal text in lines of at most ``width`` letters."""
    return literal(textwrap.fill(text, width))


def fitted(labels: Iterable[object], width: int = 32, lines: int = 1) -> list[str]:
    """Literal labels, shortened to about so many lines and wrapped."""
    short = shortened(labels, width * lines)
    return [wrapped(text, width + 4) if lines > 1 else literal(text) for text in short]


def shortened(labels: Iterable[object], most: int) -> list[str]:
    """Cut long labels to about ``most`` letters. Labels that differed still do."""
    whole = [str(label) for label in labels]
    tidy = {text: re.sub(r"[\s\x00-\x1f]+", " ", text) for text in whole}
    short = {text: _ends(own, most) for text, own in tidy.items()}
    for alike in _clashes(short):
        columns = zip(*(tidy[text] for text in alike), strict=False)
        n_shared = len(list(takewhile(lambda own: len(set(own)) == 1, columns)))
        short |= {text: _around(tidy[text], n_shared, most) for text in alike}
    for alike in _clashes(short):
        short |= {text: f"{short[text]} [{n}]" for n, text in enumerate(alike, start=1)}
    return [short[text] for text in whole]


def _ends(text: str, most: int) -> str:
    if len(text) <= most:
        return text
    n_last = most // 3
    return f"{text[: most - n_last - 1].rstrip()}…{text[-n_last:].lstrip()}"


def _around(text: str, position: int, most: int) -> str:
    """The start of a text, and the part near ``position``."""
    if len(text) <= most:
        return text
    n_first = most // 3
    start = max(position - n_first // 2, n_first)
    end = start + most - n_first - 2
    return text[:n_first] + "…" * (start > n_first) + text[start:end] + "…" * (end < len(text))


def _clashes(short: dict[str, str]) -> list[list[str]]:
    groups = defaultdict(list)
    for text, own in short.items():
        groups[own].append(text)
    return [alike for alike in groups.values() if len(alike) > 1]
