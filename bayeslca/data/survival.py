"""Check and code a time to an event. It becomes the table's last two items: time, and event.

A person who is seen at several waves has the same two values at each.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Bools, Floats
from bayeslca.catalogue import EVENT, EVENT_TIME
from bayeslca.data import metadata
from bayeslca.data.cleaning import as_numbers
from bayeslca.data.items import Item, codes_for, is_absent
from bayeslca.data.labels import plain
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.data.table import column, is_name
from bayeslca.data.waves import Visits
from bayeslca.errors import InputError, plural

_ARGUMENT, FORMULA = "survival", "survival's formula"


@dataclass(frozen=True)
class Survival:
    """A time to an event, such as death, to pass as ``survival=`` to a builder.

    Each class has its own Weibull hazard, which the covariates in ``formula`` multiply alike. With
    `trajectories` this is the joint latent class model (Proust-Lima et al. 2014).

    Parameters
    ----------
    time : column name
        When the event happened, or else when the person was last known to be free of it.
    event : column name
        1 if the event happened then, and 0 if the time is censored. Leave both columns blank for a
        person who was not followed up.
    entry : column name, optional
        When the person came under observation, if that was after time 0, as it is when the time
        is an age. The prevalences and the survival curves are then those of people who are free of
        the event at the earliest entry.
    formula : str, optional
        Covariates with proportional effects on the hazard, such as ``"age + sex"``.

    Examples
    --------
    >>> import bayeslca as bl
    >>> men = bl.datasets.load("nlsy")
    >>> single = men[men["married"].eq("yes").groupby(men["man"]).cumsum() == 0]
    >>> last = single.groupby("man")["year"].transform("max")
    >>> single = single.assign(years=(last - 1979).clip(upper=7), wed=last < 1987)
    >>> model = bl.trajectories(
    ...     single, 2, id="man", time="year", items=["log_wage"], degree=1,
    ...     survival=bl.Survival("years", "wed", formula="school"),
    ... )
    >>> model.coords["survival_term"]
    ('school',)
    """

    time: Hashable
    event: Hashable
    entry: Hashable = None
    formula: str | None = None

    def __post_init__(self) -> None:
        given = {"time": self.time, "event": self.event}
        given |= {} if self.entry is None else {"entry": self.entry}
        for role in (role for role, name in given.items() if not is_name(name)):
            raise InputError(
                f"The {role} of bl.Survival must be a column's name. Put the values in the table.",
                argument=_ARGUMENT,
            )
        if len(set(map(plain, given.values()))) < len(given):
            raise InputError(
                f"bl.Survival names one column twice, in {given}. Name a different one for each.",
                argument=_ARGUMENT,
            )

    @property
    def columns(self) -> list[Hashable]:
        """The names of the time, the event and any entry."""
        return [plain(name) for name in (self.time, self.event, self.entry) if name is not None]


def checked(survival: Any) -> Survival:
    """Return a builder's ``survival`` argument, or raise an error if it is of another type."""
    if not isinstance(survival, Survival):
        raise InputError(
            f"survival must be a bl.Survival, such as bl.Survival('years', 'died'), not "
            f"{survival!r:.60}.",
            argument=_ARGUMENT,
        )
    return survival


def entry_formula(time: Item) -> str | None:
    """Return the formula that puts the times of entry among the covariates, if they vary."""
    return None if time.entered[0] is None else f"`{time.entered[0]}`"


@dataclass(frozen=True)
class FollowUp:
    """The two items, and each person's ``values`` of them, with NaN for no follow-up."""

    items: tuple[Item, Item]
    values: Floats
    entry: Hashable
    formula: str | None

    @classmethod
    def read(cls, survival: Survival, people: pd.DataFrame, missing: Any) -> "FollowUp":
        """Check and code the columns of a table that has a row for each person."""
        time, event = (
            Item(plain(name), family, levels, codes_for(missing, values), metadata.label_of(values))
            for name, family, levels in (
                (survival.time, EVENT_TIME, ()),
                (survival.event, EVENT, (0, 1)),
            )
            for values in [column(people, name, _ARGUMENT)]
        )
        entries = np.zeros(1)
        if survival.entry is not None:
            entry = column(people, survival.entry, _ARGUMENT)
            entries = known_times(entry, codes_for(missing, entry))
        varies = plain(survival.entry) if np.ptp(entries) else None
        time = replace(time, entered=(varies, float(entries.min())))
        values = _coded(people, time, event, entries)
        return cls((time, event), values, survival.entry, survival.formula)

    @property
    def columns(self) -> dict[str, Hashable]:
        """The columns that are no items, by the words for their roles."""
        time, event = (item.name for item in self.items)
        return {"survival's time": time, "survival's event": event, "survival's entry": self.entry}

    @property
    def formulas(self) -> dict[str, str | None]:
        """The formulas whose terms the model needs, by the words for their roles."""
        return {FORMULA: self.formula, _ARGUMENT: entry_formula(self.items[0])}

    def added_to(self, table: Prepared) -> Prepared:
        """Return the table with the two items, for the people that it has kept."""
        values = np.delete(self.values, list(table.dropped or ()), axis=0)
        (times, events), (time, event) = values[table.rows.mass > 0].T, self.items
        if not (events == 1).any():
            raise InputError(
                f"Nobody has the event: {event.name!r} is never 1. Recode it, or leave out "
                "survival.",
                argument=_ARGUMENT,
            )
        if np.nanmin(times) == np.nanmax(times):
            raise InputError(
                f"Everyone has the same time in {time.name!r}, so no hazard can be fitted. Leave "
                f"out survival, and take {event.name!r} as an item.",
                argument=_ARGUMENT,
            )
        n_lost = int(table.rows.counts[np.isnan(values[:, 0])].sum())
        lost = f"No follow-up for {plural(n_lost, 'person')}, whose other answers still count."
        return replace(
            table,
            items=(*table.items, *self.items),
            rows=with_follow_up(table.rows, values),
            item_terms=table.item_terms
            | {len(table.items): table.covariates.terms_of(self.formula)},
            notes=(*table.notes, *[lost] * bool(n_lost)),
        )


def by_person(visits: Visits, names: list[Hashable]) -> pd.DataFrame:
    """Return these columns with a row for each person, within whom they must not change."""
    each = (visits.first(column(visits.long, name, _ARGUMENT), _ARGUMENT) for name in names)
    index = visits.index[np.unique(visits.person)]
    people = pd.concat([pd.DataFrame(index=index), *each], axis=1)
    people.attrs = visits.long.attrs
    return people


def with_follow_up(rows: Rows, values: Floats) -> Rows:
    """Return the rows with their times and events after each wave's answers."""
    answers = np.where(rows.answered, rows.values, np.nan)
    waves = np.split(answers, rows.n_waves, axis=1)
    return replace(rows, values=np.hstack([part for wave in waves for part in (wave, values)]))


def answers_only(table: Prepared) -> Prepared:
    """Return the table without any time to an event."""
    if not table.items[-1].entry.is_follow_up:
        return table
    rows = table.rows
    answers = rows.values.reshape(len(rows), rows.n_waves, -1)[..., :-2].reshape(len(rows), -1)
    terms = {m: found for m, found in table.item_terms.items() if m < len(table.items) - 2}
    return replace(
        table, items=table.items[:-2], rows=replace(rows, values=answers), item_terms=terms
    )


def new_follow_up(table: Prepared, people: pd.DataFrame) -> Floats:
    """Return new people's times and events, which are missing if the table has neither column."""
    (time, event), present = table.items[-2:], set(map(plain, people.columns))
    if not {time.name, event.name} & present:
        return np.full((len(people), 2), np.nan)
    name, earliest = time.entered
    entries = earliest if name is None else known_times(column(people, name, _ARGUMENT), ())
    return _coded(people, time, event, entries)


def _coded(people: pd.DataFrame, time: Item, event: Item, entries: Any) -> Floats:
    time_column, event_column = (column(people, item.name, _ARGUMENT) for item in (time, event))
    times, events = _times(time_column, time.missing), _events(event_column, event.missing)
    for blank, given, lacks in (
        (time_column, event_column, np.isnan(times) & ~np.isnan(events)),
        (event_column, time_column, np.isnan(events) & ~np.isnan(times)),
    ):
        _refuse(
            lacks,
            blank,
            f"is missing where {plain(given.name)!r} is not",
            "Fill it in, or leave both blank for a person who was not followed up.",
        )
    entries = np.broadcast_to(entries, times.shape)
    is_early = (times < entries) | ((times == entries) & (events == 1))
    entry = "the entry" + (f" in {time.entered[0]!r}" if time.entered[0] is not None else "")
    _refuse(
        is_early,
        time_column,
        f"has a time before {entry}, or an event at it" if entries.any() else "has an event at 0",
        f"That person entered at {entries[is_early.argmax()]:g}. Leave out people who had the "
        "event before they were followed. If the time was rounded down, add half a unit to it.",
    )
    return np.column_stack([times, events])


def _times(values: pd.Series, codes: tuple[Hashable, ...]) -> Floats:
    if values.dtype.kind in "mM":
        raise InputError(
            f"Column {plain(values.name)!r} holds dates or durations, and survival needs numbers. "
            "Count from the start of follow-up, as in (end - start).dt.days.",
            argument=_ARGUMENT,
        )
    absent, numbers = is_absent(values, values.name, codes), as_numbers(values)
    is_time = np.isfinite(numbers) & (numbers >= 0)
    way_out = "Times are numbers, 0 or more. Correct it, or list it in missing=."
    _refuse(~is_time & ~absent, values, "has a value that is no time", way_out)
    return np.where(absent, np.nan, numbers)


def known_times(values: pd.Series, codes: tuple[Hashable, ...]) -> Floats:
    """Return a column of times, such as those of entry, of which none may be missing."""
    times = _times(values, codes)
    _refuse(np.isnan(times), values, "is missing", "Fill it in, or leave those people out.")
    return times


def _events(values: pd.Series, codes: tuple[Hashable, ...]) -> Floats:
    absent = is_absent(values, values.name, codes)
    numbers = as_numbers(values.astype(object).map(lambda v: +v if v is True or v is False else v))
    _refuse(
        ~np.isin(numbers, (0, 1)) & ~absent,
        values,
        "has an event code other than 0 and 1",
        "Recode it as 1 for the event, and 0 for a censored time or any other cause.",
    )
    return np.where(absent, np.nan, numbers)


def _refuse(is_wrong: Bools, values: pd.Series, problem: str, way_out: str) -> None:
    if is_wrong.any():
        first = int(is_wrong.argmax())
        value = "" if pd.isna(values.iloc[first]) else f" ({plain(values.iloc[first])!r})"
        raise InputError(
            f"Column {plain(values.name)!r} {problem} for {plural(int(is_wrong.sum()), 'person')}, "
            f"the first at {values.index.name or 'row'} {plain(values.index[first])!r}{value}. "
            + way_out,
            argument=_ARGUMENT,
        )


def visit_times(table: Prepared, rows: Rows, term: int) -> Floats:
    """Return people × waves times on the user's scale, with NaN where no item was answered."""
    by_wave = (len(rows), rows.n_waves, -1)
    times = rows.covariates.reshape(by_wave)[..., term]
    times = table.covariates.centre[term] + table.covariates.scale[term] * times
    return np.where(rows.answered.reshape(by_wave)[..., :-2].any(axis=2), times, np.nan)


def late_visits(table: Prepared, term: int) -> Iterator[str]:
    """Yield a warning of visits after the event, if the covariate ``term`` is on its scale."""
    assert table.waves
    visits, (times, events) = visit_times(table, table.rows, term), table.rows.values[:, -2:].T
    is_after = visits > (times * (1 + 1e-6))[:, None]
    is_late = is_after.any(axis=1) & (events == 1)
    # If hardly any visit comes before the end of follow-up, the two have different origins.
    if is_late.any() and is_after.sum() < 0.9 * np.isfinite(visits[~np.isnan(times)]).sum():
        first, index = int(is_late.argmax()), table.index.delete(list(table.dropped or ()))
        yield (
            f"There are visits after the event for {plural(int(is_late.sum()), 'person')}: "
            f"{index.name or 'row'} {plain(index[first])!r} has one at {table.waves.time} "
            f"{np.nanmax(visits[first]):.6g}, and {table.items[-2].name!r} is {times[first]:.6g}. "
            "They count in the curves, so the classes will predict the event better than earlier "
            "visits could. Leave them out, unless the two times are in different units."
        )
