"""Numbers written as text, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from bayeslca.errors import InputError


def _pattern(mark: str, separator: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{separator}’\u00a0\u202f][0-9]{{3}})+)"
    return rf"[-+−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


_WITH = {".": re.compile(_pattern(".", ",")), ",": re.compile(_pattern(",", "."))}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", ",’\u00a0\u202f"),
    ",": str.maketrans("−,", "-.", ".’\u00a0\u202f"),
}
_NOT_PLAIN = re.compile(r"\n(?!-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?\n|\Z)")
is_numeral = re.compile("|".join(pattern.pattern for pattern in _WITH.values())).fullmatch


def are_plain(words: Sequence[str]) -> bool:
    """Whether all are numbers as Python writes them. One search is far quicker than many."""
    joined = "\n".join(["", *words, ""])
    return joined.count("\n") == len(words) + 1 and not _NOT_PLAIN.search(joined)


def plain_numerals(numerals: list[str], mark: str) -> list[str]:
    """The same numbers as Python writes them."""
    joined = "\n".join(numerals)
    plain = joined.translate(_TO_PLAIN[mark])
    return numerals if plain == joined else plain.split("\n")


def possible_marks(numerals: Sequence[str]) -> list[str]:
    """The decimal marks under which all of these are numbers. Both fit ``1,234``."""
    if not any("." in numeral or "," in numeral for numeral in numerals):
        return ["."]
    if are_plain(numerals) and not all(map(_WITH[","].fullmatch, numerals)):
        return ["."]
    return [mark for mark, pattern in _WITH.items() if all(map(pattern.fullmatch, numerals))]


@dataclass
class Notation:
    """What is known of one file's decimal mark. A sheet has no ``delimiter``."""

    delimiter: str | None
    decimal: str | None
    seen: set[str] = field(default_factory=set)

    def mark(
        self, name: str, numerals: list[str], marks: list[str], remarks: list[str]
    ) -> str | None:
        """A column's decimal mark, among its possible ``marks``; None if it must stay text."""
        example = next((n for mark in ",." for n in numerals if mark in n), None)
        if example is None:
            return "."
        has = f"Column {name!r} has values such as {example!r}"
        if not marks:
            remarks.append(f"{has} beside decimal points, so it was kept as text. Use one mark.")
            return None
        if self.decimal is not None:
            if self.decimal in marks:
                return self.decimal
            remarks.append(f"{has}, which do not fit decimal={self.decimal!r}: kept as text.")
            return None
        if len(marks) == 2 and (self.delimiter is not None or "," not in example):
            return self._settle(has, example)
        if "," in marks and self.delimiter in (",", None):  # "1,3" may well list two choices.
            way_out = "pass decimal=','" if self.delimiter else "convert the cells to numbers"
            remarks.append(f"{has}, which were kept as text. If they are numbers, {way_out}.")
            return None
        if marks == [","] and self.delimiter != ";" and "," not in self.seen:
            remarks.append(f"{has}, read with a decimal comma. If that is wrong, pass decimal='.'.")
        self.seen.add(marks[0])
        return marks[0]

    def _settle(self, has: str, example: str) -> str:
        if len(self.seen) == 1:
            return next(iter(self.seen))
        if "," not in example and self.delimiter != ";" and not self.seen:
            return "."
        point, comma = (plain_numerals([example], mark)[0] for mark in ".,")
        raise InputError(
            f"{has}, which is {point} with decimal='.' and {comma} with decimal=','. Say which."
        )
