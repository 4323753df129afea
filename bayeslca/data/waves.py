"""Lay out a long or a wide table as visits: who was seen at which wave."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslca.arrays import Array, Bools, Floats, Ints
from bayeslca.data import metadata
from bayeslca.data.dates import calendar_step
from bayeslca.data.items import Item, codes_for, distinct, is_absent
from bayeslca.data.labels import natural_order, plain
from bayeslca.data.rounds import among_fitted, in_rounds, sharing_warnings
from bayeslca.data.rows import Rows
from bayeslca.data.stacking import stack
from bayeslca.data.table import column, columns, is_name, row_values
from bayeslca.data.wave_order import Times, new_times, read_times
from bayeslca.errors import InputError, listing, plural

WAVE = "wave"
_MOST_NAMED = 24  # waves in a note


@dataclass(frozen=True)
class Waves:
    """The layout of a table's waves. A wide table has ``columns``: each variable's, by wave.

    In a model of curves, times are numbers that need not be the same for all people. If they are
    far from that, the ``names`` only count each person's visits.
    """

    id: Hashable
    time: Hashable
    names: tuple[Hashable, ...] = ()
    columns: tuple[tuple[Hashable, tuple[Hashable, ...]], ...] = ()
    is_timed: bool = False
    origin: float | None = None  # If the times are dates: the first, in days since 1970.
    are_shared: bool = True  # False if the names only count visits.
    constant: tuple[tuple[Hashable, str], ...] = ()  # covariates, with the formula that needs it

    @classmethod
    def of(cls, id: Any, time: Any, waves: Any, is_timed: bool) -> "Waves":
        """Check the user's arguments."""
        if id is not None and not is_name(id):
            raise InputError(
                "id must be the name of the one column that says who each row is.", argument="id"
            )
        if waves is None:
            if id is None or not is_name(time):
                raise InputError(
                    "Say how the table holds its waves. With a row for each person and wave, name "
                    "the columns id= and time=. With a row for each person, list each item's "
                    "columns, as in waves={'use': ['use_1', 'use_2']}."
                )
            if plain(id) == plain(time):
                raise InputError(
                    f"id and time both name {id!r}. Name two different columns.", argument="id"
                )
            return cls(plain(id), plain(time), is_timed=is_timed)
        listed = _wide_columns(waves)
        n = len(listed[0][1])
        if time is not None and (is_name(time) or np.shape(time) != (n,) or len(set(time)) < n):
            raise InputError(
                f"With waves=, time must list {n} different times or names, one for each wave, "
                f"and not {time!r}. If times differ between people, use a long table.",
                argument="waves",
            )
        names = tuple(map(plain, range(1, n + 1) if time is None else time))
        return cls(plain(id), WAVE, names, listed, is_timed)

    def as_given(self, times: Floats) -> pd.Index:
        """Return a curve's times as the user has them: dates, whole numbers or other numbers."""
        if self.origin is not None:
            return pd.to_datetime(((self.origin + times) * 86_400).round(), unit="s")
        is_whole = ((times % 1 == 0) & (abs(times) < 2**53)).all()
        return pd.Index(times.astype(np.int64) if is_whole else times)

    def asked(self, items: Sequence[Item]) -> tuple[Item, ...]:
        """Return each item at each wave, in the order of the columns of `Rows.values`.

        A time to an event is the same at all, and keeps its plain name at the first.
        """
        return tuple(
            item
            if item.entry.is_follow_up and wave == self.names[0]
            else replace(
                item, name=f"{item.name} at {wave}", label=item.label and f"{item.label} at {wave}"
            )
            for wave in self.names
            for item in items
        )


def _wide_columns(waves: Any) -> tuple[tuple[Hashable, tuple[Hashable, ...]], ...]:
    is_listed = isinstance(waves, Mapping) and all(
        isinstance(names, Iterable) and not isinstance(names, str | set) for names in waves.values()
    )
    if not (is_listed and waves):
        raise InputError(
            "waves must give each item's columns in their order, as in "
            "{'use': ['use_1', 'use_2']}.",
            argument="waves",
        )
    listed = tuple((plain(name), tuple(map(plain, names))) for name, names in waves.items())
    (first, usual), seen = listed[0], pd.Series([c for _, names in listed for c in names]).dropna()
    for name, names in listed:
        if len(names) != len(usual):
            raise InputError(
                f"In waves, {name!r} has {plural(len(names), 'column')} ({listing(names)}) and "
                f"{first!r} has {len(usual)}. Put None for a wave at which an item was not asked."
            )
        if not any(c is not None for c in names):
            raise InputError(
                f"In waves, {name!r} has no column. List its columns, or leave it out."
            )
    if seen.duplicated().any():
        raise InputError(
            f"waves lists {listing(seen[seen.duplicated()])} twice. Name each once.",
            argument="waves",
        )
    return listed


class Visits(NamedTuple):
    """A ``long`` table sorted by person and wave, with each row's source, person and wave."""

    long: pd.DataFrame
    source: Ints  # in the user's table
    person: Ints  # in the index
    wave: Ints  # among the names
    index: pd.Index
    waves: Waves
    positions: Floats | None  # of the waves, in time
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    def take(self, kept: Array) -> "Visits":
        """Return the ``kept`` visits. The index keeps all the people."""
        source, person, wave = self.source[kept], self.person[kept], self.wave[kept]
        return self._replace(long=self.long.iloc[kept], source=source, person=person, wave=wave)

    def first(self, values: pd.Series, use: str) -> pd.Series:
        """Return each person's one value, which some of their rows may leave blank."""
        position, found = distinct(values, values.name)
        is_blank = is_absent(values, values.name, ())
        _, start, which = np.unique(self.person, return_index=True, return_inverse=True)
        start = np.lexsort([is_blank, self.person])[start]
        if (differs := (position != position[start][which]) & ~is_blank).any():
            row = int(differs.argmax())
            both = [found[position[i]] for i in (start[which[row]], row)]
            raise InputError(
                f"{'The value' if values.name is None else f'Column {values.name!r}'} is in {use}, "
                f"so it must be constant within a person, but {self.who(row)} has both "
                f"{both[0]!r} and {both[1]!r}. Give each person one value, such as the first."
            )
        return values.iloc[start].set_axis(self.index[self.person[start]])

    def require_constant(self, covariates: Iterable[tuple[Hashable, str]]) -> None:
        """Refuse a change within a person in these columns, each given with its formula's name."""
        for name, argument in covariates:
            self.first(column(self.long, name, argument), argument)

    def of_people(self, frame: pd.DataFrame, given: Any, argument: str) -> Any:
        """Return a value for each person, from an argument given by person or by ``frame`` row."""
        named = self.waves.id
        if isinstance(given, Mapping) or (
            isinstance(given, pd.Series) and named is not None and given.index.name == named
        ):
            if isinstance(given, Mapping) or given.index.is_unique:
                return row_values(pd.DataFrame(index=self.index), given, argument)
        return self.first(row_values(frame, given, argument).iloc[self.source], argument)

    def who(self, row: int) -> str:
        """Return a row's person in words, for a message."""
        return f"{self.waves.id or 'row'} {plain(self.index[self.person[row]])!r}"

    def spread(self, people: Ints, rows: Rows, *others: Array) -> tuple[Rows, list[Array]]:
        """Return the visits' answers, terms and ``others`` with one row for each of ``people``.

        A wave that someone missed has the covariates of the visit before, or else of the first.
        """
        row = np.full((len(self.index), len(self.waves.names)), -1)
        row[self.person, self.wave] = np.arange(len(self.person))
        visited = (row := row[people]) >= 0
        first = row[np.arange(len(row)), visited.argmax(axis=1)]
        row = np.maximum(np.maximum.accumulate(row, axis=1), first[:, None])
        values = rows.values[row]
        values[~visited] = np.nan if values.dtype.kind == "f" else -1
        values, terms, *rest = (
            array.reshape(len(row), row.shape[1] * array.shape[2])
            for array in (values, *(by_visit[row] for by_visit in (rows.covariates, *others)))
        )
        return replace(Rows.of(values, covariates=terms), visited=visited), rest


def lay_out(
    frame: pd.DataFrame, waves: Waves, missing: Any, is_new: bool = False, order: Any = None
) -> Visits:
    """Return the visits in a table, whose waves may have a given ``order``.

    New rows keep to the waves of the fit.
    """
    if waves.columns:
        return _from_wide(frame, waves, is_new)
    person, index = _people(_present(frame, waves.id, "id", missing))
    when = _present(frame, waves.time, "time", missing)
    if not is_new:
        times = read_times(when, order)
        times = times if waves.is_timed else in_rounds(times, person)
    elif waves.is_timed:
        times = new_times(when, waves.names, waves.origin is not None)
    else:
        times = among_fitted(when, waves.names)
    source = np.lexsort([times.wave, person])
    long, wave = frame.iloc[source], times.wave[source]
    visits = Visits(long, source, person[source], wave, index, waves, times.positions)
    if (again := (np.diff(visits.person) == 0) & (np.diff(wave) == 0)).any():
        row = int(again.argmax())
        raise InputError(
            f"There are two rows for {visits.who(row)} at {waves.time} {times.names[wave[row]]!r}: "
            f"{listing(map(plain, long.index[row : row + 2]))}; in all, "
            f"{plural(int(again.sum()), 'row')} too many. Keep one row for each person and time."
        )
    if waves.is_timed:
        return _timed(visits, times, int(np.bincount(person).max()), is_new)
    if is_new:
        return visits
    return visits._replace(
        waves=replace(waves, names=times.names),
        notes=(_order_note(times, waves.time),),
        cautions=tuple(sharing_warnings(times, person, waves.time)),
    )


def _order_note(times: Times, name: Hashable) -> str:
    names = list(map(repr, times.names))
    shown = names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 2], "…", names[-1]]
    return f"The waves of {name!r} were put in order {times.source}: {', '.join(shown)}."


def _step_warnings(positions: Floats, name: Hashable) -> tuple[str, ...]:
    if not (step := calendar_step(np.sort(positions))):
        return ()
    return (
        f"The times in {name!r} look like a year and its quarter, month or week, but are taken as "
        f"plain numbers, so the curves jump from {step[0]} to {step[1]}. If so, convert them to "
        "dates, or count them from the first.",
    )


def _present(frame: pd.DataFrame, name: Hashable, argument: str, missing: Any) -> pd.Series:
    if name in frame.index.names and name not in frame.columns:
        values = frame.index.get_level_values(name).to_series(frame.index)
        values.attrs = frame.attrs
    else:
        values = column(frame, name, argument)
    codes = codes_for(missing if isinstance(missing, Mapping) else None, values)
    absent = (
        values.isna().to_numpy() if values.dtype.kind in "Mm" else is_absent(values, name, codes)
    )
    if absent.any():
        raise InputError(
            f"The {argument} column {name!r} is missing in {plural(int(absent.sum()), 'row')}, the "
            f"first {plain(frame.index[absent.argmax()])!r}. Fill it in, or leave those rows out."
        )
    return values


def _people(ids: pd.Series) -> tuple[Ints, pd.Index]:
    """Return each row's person, and the ids, sorted so that the rows' order does not matter."""
    position, found = distinct(ids, ids.name)
    order = sorted(range(len(found)), key=lambda i: natural_order(found[i]))
    return np.argsort(order)[position], pd.Index([found[i] for i in order], name=ids.name)


def _timed(visits: Visits, times: Times, most: int, is_new: bool) -> Visits:
    """Return the visits with times as numbers, for a model of curves.

    Each person's visits are counted in place of waves, unless a few times serve everyone.
    """
    waves, wave = visits.waves, visits.wave
    if times.positions is None or (is_new and times.are_dates != (waves.origin is not None)):
        form = "they were in the fit" if is_new else "numbers or dates"
        raise InputError(
            f"A curve needs the times in {waves.time!r} as {form}, "
            f"and they are {listing(times.names)}. Convert the column."
        )
    if times.are_dates and not is_new:
        waves = replace(waves, origin=float(times.positions.min()))
    long = visits.long.copy(deep=False)
    label = next((label for label in long.columns if plain(label) == waves.time), waves.time)
    long[label] = times.positions[wave] - (waves.origin or 0)
    names, notes = times.names, tuple[str, ...]()
    if len(names) <= _MOST_NAMED and any(isinstance(name, str) for name in names):
        shown = listing(map(plain, times.positions - (waves.origin or 0)), _MOST_NAMED)
        notes = (f"{_order_note(times, waves.time)} Their times are {shown}.",)
    cautions = () if times.are_dates else _step_warnings(times.positions, waves.time)
    if not (are_shared := len(names) <= 2 * most):
        wave = np.arange(len(wave)) - np.searchsorted(visits.person, visits.person)
        names = tuple(f"visit {n + 1}" for n in range(most))
    waves = replace(waves, names=names, are_shared=are_shared)
    return visits._replace(long=long, wave=wave, waves=waves, notes=notes, cautions=cautions)


def _from_wide(frame: pd.DataFrame, waves: Waves, is_new: bool) -> Visits:
    index, n_waves, present = frame.index, len(waves.names), set(map(plain, frame.columns))
    if waves.id is not None and (waves.id in present or not is_new):
        index = pd.Index(_present(frame, waves.id, "id", None), name=waves.id)
        if index.has_duplicates:
            raise InputError(
                f"There are two rows for {waves.id} {plain(index[index.duplicated()][0])!r}, and "
                "waves= needs one for each person. For a long table, pass id= and time= alone."
            )
    person, wave = np.divmod(np.arange(len(frame) * n_waves), n_waves)
    listed = {label for _, names in waves.columns for label in names}
    taken = {*listed, *dict(waves.columns), waves.time}
    long = frame.iloc[person, [plain(label) not in taken for label in frame.columns]].copy(
        deep=False
    )
    notes, cautions = tuple[str, ...](), tuple[str, ...]()
    for name, names in waves.columns:
        # New people may not have come to the later waves yet.
        asked = [label for label in names if label is not None and (label in present or not is_new)]
        stacked = stack(name, columns(frame, asked or filter(None, names), f"waves, for {name!r}"))
        position = np.array([asked.index(label) if label in asked else -1 for label in names])[wave]
        values = stacked.values.iloc[np.maximum(position, 0) * len(frame) + person]
        long[name] = (values if (position >= 0).all() else values.where(position >= 0)).array
        if stacked.labels:
            metadata.attach(long, metadata.VALUE_LABELS, {name: stacked.labels})
        notes, cautions = (*notes, *stacked.notes), (*cautions, *stacked.cautions)
    are_packed = waves.is_timed and (not is_new or waves.origin is not None)
    times = read_times(pd.Series(waves.names, name="time"), waves.names, are_packed)
    positions = None if times.positions is None else times.positions[times.wave]
    if waves.is_timed and positions is None:
        raise InputError(
            f"A curve needs time as numbers or dates that run one way, not {listing(waves.names)}."
        )
    if waves.is_timed and positions is not None:
        waves = replace(waves, origin=float(positions.min()) if times.are_dates else None)
        cautions += () if times.are_dates else _step_warnings(positions, "time")
    if waves.time not in long:
        numbers = np.arange(1, n_waves + 1) if positions is None else positions
        long[waves.time] = numbers[wave] - (waves.origin or 0)
    notes += (_order_note(times, waves.time),) * (not waves.is_timed)
    visits = Visits(long, person, person, wave, index, waves, positions, notes, cautions)
    is_held = np.array(
        [any(names[k] in present for _, names in waves.columns) for k in range(n_waves)]
    )
    return visits.take(is_held[wave]) if is_new else visits


def unanswered(long: pd.DataFrame, names: Sequence[Hashable], missing: Any) -> Bools:
    """Return a mask of the rows in which all of these items are missing."""
    pairs = zip(names, columns(long, names, "items"), strict=True)
    return np.asarray(np.all([is_absent(v, k, codes_for(missing, v)) for k, v in pairs], axis=0))
