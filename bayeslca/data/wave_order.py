"""The order of a study's waves, and where each is in time."""

import re
import warnings
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats, Ints
from bayeslca.data.labels import natural_order, plain
from bayeslca.errors import InputError, listing

_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_MONTH = r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b"
_DATE = re.compile(rf"^[0-9]{{1,4}}[-/.][0-9]{{1,2}}[-/.][0-9]{{1,4}}\b|{_MONTH}", re.I)
_PLACES = {
    **dict.fromkeys(("baseline", "base", "bl", "pre", "pretest", "before"), -1),
    **dict.fromkeys(("mid", "midline", "during"), 1),
    **dict.fromkeys(("post", "posttest", "after", "endline"), 2),
    "followup": 3,
}  # Numbered waves are at 0.
_DAY = pd.Timedelta(days=1)


class Times(NamedTuple):
    """Each row's ``wave`` among the ``names`` in their order; and any ``positions`` of those."""

    wave: Ints
    names: tuple[Hashable, ...]
    positions: Floats | None
    are_dates: bool  # If so, the positions are days since 1970.


def read_times(values: pd.Series) -> Times:
    """Of a column without gaps."""
    code, uniques = pd.factorize(values)
    labels, dates = [plain(own) for own in uniques], _as_dates(pd.Index(uniques), values.name)
    positions: Floats | None
    if dates is not None:
        keys = positions = np.asarray((dates - pd.Timestamp(0)) / _DAY, float)
        labels = [str(own.date()) if own == own.normalize() else str(own) for own in dates]
    elif values.dtype.kind == "m":
        keys = positions = np.asarray(uniques / _DAY, float)
        labels = list(map(plain, positions))
    else:
        positions = _positions(labels)
        if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
            keys = np.asarray(pd.Categorical(uniques, dtype=values.dtype).codes)
        else:
            keys = _ranks(labels, values.name) if positions is None else positions
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    names = tuple(labels[at] for at in first)
    return Times(
        place[code], names, None if positions is None else positions[first], dates is not None
    )


def _as_dates(uniques: pd.Index, name: Hashable) -> pd.DatetimeIndex | None:
    uniques = pd.Index(list(uniques))
    if isinstance(uniques, pd.PeriodIndex):
        return uniques.to_timestamp()
    if uniques.inferred_type in ("datetime64", "datetime", "date"):
        return pd.to_datetime(uniques, utc=True).tz_localize(None)
    if not all(isinstance(own, str) and _DATE.search(own) for own in uniques):
        return None
    readings = []
    for day_first in (False, True)[: 1 if all(re.match("[0-9]{4}", own) for own in uniques) else 2]:
        with warnings.catch_warnings(action="ignore"):
            read = pd.to_datetime(uniques, dayfirst=day_first, errors="coerce", utc=True)
        readings += [] if read.hasnans else [read.tz_localize(None)]
    if len(readings) == 2 and not readings[0].equals(readings[1]):
        raise InputError(
            f"The dates in {name!r}, such as {uniques[(readings[0] != readings[1]).argmax()]!r}, "
            "could have the day or the month first. Write them as year-month-day, or convert them "
            "with pandas.to_datetime."
        )
    return readings[0] if readings else None


def _positions(labels: Sequence[Hashable]) -> Floats | None:
    """Numbers, or the one number in each of such names as w2 and w10."""
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    if np.isfinite(numbers).all():
        return np.asarray(numbers)
    found = [re.findall(_NUMBER, str(own)) for own in labels]
    if len(set(map(_skeleton, labels))) == 1 and all(len(own) == 1 for own in found):
        return np.array([float(own[0]) for own in found])
    return None


def _skeleton(label: Hashable) -> str:
    return re.sub(r"s?[\s_]+|s$", "", re.sub(_NUMBER, "#", str(label).casefold()))


def _ranks(labels: Sequence[Hashable], name: Hashable) -> Ints:
    places = [_PLACES.get(re.sub(r"[\W_]", "", str(own).casefold()), 0) for own in labels]
    numbered = [own for own, place in zip(labels, places, strict=True) if place == 0]
    worded, skeletons = [place for place in places if place], set(map(_skeleton, numbered))
    if len(set(worded)) < len(worded) or len(skeletons) > 1 or not all("#" in s for s in skeletons):
        raise InputError(
            f"The waves in {name!r} have no order that can be read from their names: "
            f"{listing(labels)}. Number them, or make the column an ordered pandas Categorical."
        )

    def key(at: int) -> tuple[object, ...]:  # A year counts before a quarter or a month.
        years = re.findall(r"(?<![0-9])(?:19|20)[0-9]{2}(?![0-9])", str(labels[at]))
        return places[at], years, natural_order(labels[at])

    return np.argsort(sorted(range(len(labels)), key=key))
