"""Describe the data of people who were followed over time: who answered when, and what.

Numbers of people are the sample's. Means and shares are weighted, if there are survey weights.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslca.arrays import Bools, Floats, Ints
from bayeslca.core.fit import Fit
from bayeslca.core.parts.waves import Curved

ANSWERED, SHARE = "answered", "share"


class Moments(NamedTuple):
    """A variable's number of people, mean, sd and skew, the last two adjusted as pandas does."""

    people: Any
    mean: Any
    sd: Any
    skew: Any


def curved_families(fit: Fit) -> list[Any]:
    """Return the families in which each class has a curve in time."""
    return [family for family in fit.description.families if isinstance(family, Curved)]


class FollowUp:
    """A fit's repeated answers. No statistic is given for fewer than ``fewest`` people.

    If the model has curves, only their items count as answers. A *visit* is a wave at which a
    person gave any.
    """

    def __init__(self, fit: Fit, fewest: int) -> None:
        description, table = fit.description, fit.table
        assert description.waves
        self.fit, self.fewest, self.layout = fit, fewest, description.waves
        self.curved = curved_families(fit)
        columns = sorted(
            m for family in self.curved or description.families for m in family.columns
        )
        self.items = [description.items[m] for m in columns]
        self._counts, self._mass = table.counted, table.counted_mass
        occasions, shape = table.occasions(), (len(table), table.n_waves)
        answered = occasions.answered[:, columns] & (self._counts > 0).repeat(shape[1])[:, None]
        self.answers = np.where(answered, occasions.values[:, columns], np.nan).reshape(*shape, -1)
        self.seen: Bools = np.reshape(answered.any(axis=1), shape)
        self.times: Floats | None = None
        if self.curved:
            coding, term = description.covariates, self.curved[0].time
            times = coding.centre[term] + coding.scale[term] * occasions.covariates[:, term]
            self.times = np.where(self.seen, times.reshape(shape), np.nan)

    def count(self, people: Bools | np.bool) -> Any:
        """Return the number of people in a mask, which may have a column for each wave."""
        return self._counts @ people

    def moments(self, values: Floats) -> Moments:
        """Return the moments of people × columns values, leaving out those that are NaN."""
        given = ~np.isnan(values)
        n, weights = self.count(given), given * self._mass[:, None]
        # From one of the values, so that a constant has no spread even after rounding.
        origin = np.take_along_axis(values, given.argmax(axis=0)[None], axis=0)[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = weights / weights.sum(axis=0)
            shift = np.nansum(weights * (values - origin), axis=0)
            second, third = (
                np.nansum(weights * (values - origin - shift) ** power, axis=0) for power in (2, 3)
            )
            sd = np.sqrt(second * n / (n - 1))
            skew = third / second**1.5 * np.sqrt(n * (n - 1.0)) / (n - 2)
        return Moments(n, *np.where(n >= self.fewest, [origin + shift, sd, skew], np.nan))

    @property
    def n_people(self) -> int:
        """The number of people who have a visit."""
        return int(self.count(self.seen.any(axis=1)))

    @cached_property
    def described(self) -> Ints:
        """The waves that have enough people. Even the name of another may be someone's own time."""
        return np.flatnonzero(self.count(self.seen) >= self.fewest)

    @cached_property
    def has_own_times(self) -> bool:
        """Whether times differ within a wave, which then only counts each person's visits."""
        if self.times is None:
            return False
        return bool((np.fmax.reduce(self.times) > np.fmin.reduce(self.times)).any())

    @cached_property
    def is_last(self) -> Bools:
        """The people × waves mask of each person's last visit."""
        return np.asarray(self.seen & (self.seen[:, ::-1].cumsum(axis=1)[:, ::-1] == 1))

    @property
    def is_complete(self) -> bool:
        """Whether everyone who counts answered every item at every wave."""
        return not np.isnan(self.answers[self._counts > 0]).any()

    @property
    def visits(self) -> Moments:
        """The moments of a person's number of visits."""
        n_visits = self.seen.sum(axis=1)
        return self._of_people(np.where(n_visits > 0, n_visits, np.nan))

    @property
    def duration(self) -> Moments:
        """The moments of the time from a person's first visit to their last."""
        assert self.times is not None
        return self._of_people(np.fmax.reduce(self.times, 1) - np.fmin.reduce(self.times, 1))

    def _of_people(self, values: Floats) -> Moments:
        return Moments(*(moment[0] for moment in self.moments(values[:, None])))

    @property
    def patterns(self) -> dict[str, int]:
        """How many people have each pattern of visits to the `described` waves. These overlap."""
        seen = self.seen[:, self.described]
        is_seen, n_runs = (
            seen.any(axis=1),
            (np.diff(seen, axis=1, prepend=False) & seen).sum(axis=1),
        )
        masks = {
            "complete": seen.all(axis=1),
            "late": is_seen & ~seen[:, 0],
            "returned": n_runs > 1,
            "left": is_seen & ~seen[:, -1],
            "once": self.seen.sum(axis=1) == 1,
        }
        return {name: int(self.count(mask)) for name, mask in masks.items()}

    @cached_property
    def waves(self) -> pd.DataFrame:
        """By wave: the people seen, those seen for the last time, and any times' mean and sd."""
        columns = {"people": self.count(self.seen), "last_seen": self.count(self.is_last)}
        if self.times is not None:
            time = self.moments(self.times)
            columns |= {"time_mean": time.mean, "time_sd": time.sd}
        return pd.DataFrame(columns).iloc[self.described].set_axis(self._wave_index)

    @cached_property
    def answers_by_wave(self) -> pd.DataFrame:
        """A column for each wave, and rows by ``item``, ``statistic`` and a share's ``level``."""
        rows: list[tuple[Any, str, Any, Floats]] = []
        for m, item in enumerate(self.items):
            values = self.answers[:, self.described, m]
            n, *moments = self.moments(values)
            rows.append((item.name, ANSWERED, "", n))
            codes = {level: item.levels.index(level) for level in item.shown_levels}
            if not codes:
                named = zip(Moments._fields[1:], moments, strict=True)
                rows += [(item.name, name, "", moment) for name, moment in named]
                codes = {0: 0} if item.entry.is_count else {}
            rows += [
                (item.name, SHARE, str(level), self.moments(indicator(values, code)).mean)
                for level, code in codes.items()
            ]
        index = pd.MultiIndex.from_tuples(
            [row[:3] for row in rows], names=["item", "statistic", "level"]
        )
        return pd.DataFrame(np.array([row[3] for row in rows], float), index, self._wave_index)

    @property
    def _wave_index(self) -> pd.Index:
        names = [self.layout.names[wave] for wave in self.described]
        names = [float(f"{name:.12g}") if isinstance(name, float) else name for name in names]
        return pd.Index(names, name="wave", dtype=object, tupleize_cols=False)


def indicator(values: Floats, code: int) -> Floats:
    """Return 1 where the values equal ``code`` and otherwise 0, but NaN where they are missing."""
    return np.where(np.isnan(values), np.nan, values == code)
