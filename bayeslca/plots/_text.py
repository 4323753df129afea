"""The user's labels as text that Matplotlib draws literally, in a space that they fit."""

import re
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import takewhile

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from bayeslca.errors import listing

_BOXES = "Last Resort"  # Matplotlib 3.11 brings this font, which has a box for every letter.
_UNKNOWN = "\N{REPLACEMENT CHARACTER}"
SIZE, SMALL = 9.0, 8.0  # points
_AVERAGE_LETTER = 0.58  # of the font's size


def drawable(text: str) -> str:
    """The text, with a stand-in for each letter that no font has."""
    return "".join(c if c.isascii() or _family_with(c) else _UNKNOWN for c in text)


def add_fallbacks(texts: Sequence[Text]) -> None:
    """Give each text the installed fonts that it needs, and warn once if there is none."""
    lacking = []
    for text in texts:
        needed = {_family_with(c) or _BOXES for c in text.get_text() if not c.isascii()}
        if needed:
            ordered = sorted(needed, key=_preference)
            text.set_fontfamily([*text.get_fontfamily(), *ordered])
            if ordered[-1].startswith(_BOXES) or _UNKNOWN in text.get_text():
                lacking.append(text.get_text())
    if lacking:
        warnings.warn(
            f"No font that Matplotlib knows has all the letters of {listing(lacking[:1])}, so "
            "some are drawn as boxes. Install one that does, such as a Noto font, and delete "
            "the font list in matplotlib.get_cachedir().",
            stacklevel=4,
        )


def _preference(family: str) -> tuple[bool, bool, bool, str]:
    return family.startswith(_BOXES), family != "DejaVu Sans", "Sans" not in family, family


@cache
def _family_with(letter: str) -> str | None:
    fonts = font_manager.fontManager.ttflist
    upright = [f for f in fonts if f.style == "normal" and f.weight in (400, "normal")]
    for font in sorted(upright, key=lambda font: _preference(font.name)):
        if font.name.startswith(_BOXES) or ord(letter) in _code_points(font.fname):
            return str(font.name)
    return None


@cache
def _code_points(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # Matplotlib's list outlives the fonts in it.
        return frozenset()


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
    first, last = text[: most - n_last - 1], text[-n_last:]
    # Whole words, unless that would leave little.
    words = text[: len(first) + 1].rpartition(" ")[0], text[-n_last - 1 :].partition(" ")[2]
    first, last = (
        w if 2 * len(w) >= len(v) else v for w, v in zip(words, (first, last), strict=True)
    )
    return f"{first.rstrip()}…{last.lstrip()}"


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
