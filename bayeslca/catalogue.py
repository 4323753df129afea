"""List the parts by name, without importing them, so that ``--help`` need not wait."""

import math
from typing import Any, NamedTuple


class Support(NamedTuple):
    """The numbers that an answer can be. It may equal an end that it *has*."""

    low: float = -math.inf
    high: float = math.inf
    has_low: bool = False
    has_high: bool = False
    is_whole: bool = False

    def holds(self, values: Any) -> Any:
        """Return whether each of the values lies between the ends."""
        above = values >= self.low if self.has_low else values > self.low
        return above & (values <= self.high if self.has_high else values < self.high)

    def clip(self, values: Any) -> Any:
        """Return an array of draws, with any that were rounded to an open end moved inside."""
        low = (
            self.low if self.has_low else max(math.nextafter(self.low, math.inf), self.low + 1e-300)
        )
        return values.clip(
            low, self.high if self.has_high else math.nextafter(self.high, -math.inf)
        )

    @property
    def words(self) -> str:
        """The ends, in words."""
        low = f"{'at least' if self.has_low else 'above'} {self.low:g}"
        high = f"{'at most' if self.has_high else 'below'} {self.high:g}"
        return " and ".join([low] * math.isfinite(self.low) + [high] * math.isfinite(self.high))


COUNTS, POSITIVE, PROPORTIONS = Support(0, has_low=True, is_whole=True), Support(0), Support(0, 1)


class Entry(NamedTuple):
    """A family of items, and what the data and the command line need to know of its answers."""

    part: str  # as "module:class"
    prose: str
    holds: str  # in the help of its flag
    has_levels: bool = False
    is_ordered: bool = False
    support: Support = Support()
    is_bell_shaped: bool = False  # within a class, so that skew is a misfit
    is_normal_in_logs: bool = False
    censored_part: str = ""  # the part for items that have limits, if they may
    curves: str = ""  # the kind of curve that it follows in `trajectories`, if it can
    is_follow_up: bool = False  # It tells how a person's follow-up ended, and is no answer.

    @property
    def is_count(self) -> bool:
        """Whether the answers are whole numbers, and not levels."""
        return self.support.is_whole


_ITEMS = "bayeslca.models.items"
CUSTOM_PART = f"{_ITEMS}.density.custom:CustomFamily"
OF_LEVELS, OF_COUNTS, OF_MEASUREMENTS = "levels", "counts", "measurements"  # the kinds of curve


FAMILIES = {
    "categorical": Entry(
        f"{_ITEMS}.categorical.logit:CategoricalWithEffects", "categorical", "categories",
        has_levels=True, curves=OF_LEVELS,
    ),
    "ordinal": Entry(
        f"{_ITEMS}.ordinal.family:Ordinal", "ordinal", "ratings",
        has_levels=True, is_ordered=True, curves=OF_LEVELS,
    ),
    "normal": Entry(
        f"{_ITEMS}.normal.family:Normal", "Normal", "measurements", is_bell_shaped=True,
        censored_part=f"{_ITEMS}.normal.censored:CensoredNormal", curves=OF_MEASUREMENTS,
    ),
    "poisson": Entry(
        f"{_ITEMS}.poisson.family:Poisson", "Poisson", "counts", support=COUNTS, curves=OF_COUNTS
    ),
    "negative_binomial": Entry(
        f"{_ITEMS}.negative_binomial:NegativeBinomial", "negative binomial",
        "overdispersed counts", support=COUNTS,
    ),
    "zero_inflated_poisson": Entry(
        f"{_ITEMS}.zero_inflated_poisson:ZeroInflatedPoisson", "zero-inflated Poisson",
        "counts with excess zeros", support=COUNTS,
    ),
    "zero_inflated_negative_binomial": Entry(
        f"{_ITEMS}.zero_inflated_negative_binomial:ZeroInflatedNegativeBinomial",
        "zero-inflated negative binomial", "overdispersed counts with excess zeros", support=COUNTS,
    ),
    "lognormal": Entry(
        f"{_ITEMS}.lognormal:LogNormal", "lognormal", "positive, skewed measurements",
        support=POSITIVE, is_normal_in_logs=True, censored_part=f"{_ITEMS}.lognormal:LogNormal",
    ),
    "student_t": Entry(f"{_ITEMS}.student_t:StudentT", "Student t", "measurements with outliers"),
    "beta": Entry(f"{_ITEMS}.beta:Beta", "Beta", "proportions", support=PROPORTIONS),
}  # fmt: skip
EVENT_TIME, EVENT = "event_time", "event"
_SURVIVAL = f"{_ITEMS}.survival.report:EventTimes"
ENTRIES = FAMILIES | {
    EVENT_TIME: Entry(
        _SURVIVAL, "survival time", "times", support=Support(0, has_low=True), is_follow_up=True
    ),
    EVENT: Entry(_SURVIVAL, "event", "events", has_levels=True, is_follow_up=True),
}
"""The `FAMILIES`, and the two items that ``survival=`` makes."""

INSTEAD = {
    "normal": {"skew": "lognormal", "tails": "student_t"},
    "poisson": {"dispersion": "negative_binomial", "zeros": "zero_inflated_poisson"},
    "negative_binomial": {"zeros": "zero_inflated_negative_binomial"},
    "zero_inflated_poisson": {"dispersion": "zero_inflated_negative_binomial"},
}
"""For a family, the one to suggest in its place for each kind of misfit."""

FOR_LEVELS, FOR_NUMBERS = "categorical", "normal"  # The families of columns that are given none.


def has_levels(family: str) -> bool:
    """Return whether a family's answers are levels. Those of a user's own family are not."""
    return family in FAMILIES and FAMILIES[family].has_levels
