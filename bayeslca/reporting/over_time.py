"""Word and tabulate what a report adds for people who were followed over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.comparison.result import Comparison
from bayeslca.core.fit import Fit
from bayeslca.core.report.wording import intervals, number, some_of
from bayeslca.errors import plural
from bayeslca.plots import _curve_panels
from bayeslca.plots._cells import FEWEST_PEOPLE
from bayeslca.reporting.figures import drawn
from bayeslca.results.attrition import MOST_LEVELS, attrition
from bayeslca.results.class_sizes import Classified
from bayeslca.results.display import Section
from bayeslca.results.follow_up import ANSWERED, SHARE, FollowUp, Moments, curved_families
from bayeslca.results.solutions import Record

_MOST_ACROSS = 12  # waves in the table of answers; more go down the page
_PATTERNS = {
    "complete": "answered at every wave",
    "late": "joined after the first wave",
    "returned": "missed a wave and came back",
    "left": "left before the last wave",
}


def over_time(fit: Fit, ci_prob: float, comparison: Comparison | None) -> "OverTime | None":
    """Return the additions for this fit, or None if it has no waves."""
    if not fit.description.waves:
        return None
    return OverTime(FollowUp(fit, FEWEST_PEOPLE), ci_prob, comparison)


@dataclass(frozen=True)
class OverTime:
    """The description of a fit's visits and attrition, and of any compared models' curves."""

    follow_up: FollowUp
    ci_prob: float
    comparison: Comparison | None

    @cached_property
    def attrition(self) -> pd.DataFrame:
        """The table that `attrition` returns."""
        return attrition(self.follow_up, self.ci_prob)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The unrounded tables behind the `sections` by name, without any that are empty."""
        tables = {"waves": self.follow_up.waves, "answers_by_wave": self.follow_up.answers_by_wave}
        tables["attrition"] = self.attrition
        return {name: table for name, table in tables.items() if not table.empty}

    @cached_property
    def models(self) -> list[Classified]:
        """The comparison's fits that have curves for the same answers, the fewest classes first."""
        if self.comparison is None or not self.follow_up.curved:
            return []
        fits = (Fit(idata) for _, idata in sorted(self.comparison.fits.items()))
        return [Classified.of(fit) for fit in fits if _has_same_answers(fit, self.follow_up.fit)]

    def sentences(self) -> Iterator[str]:
        """Yield the sentences on time and on missed visits, for a methods paragraph."""
        follow_up, layout = self.follow_up, self.follow_up.layout
        if not follow_up.has_own_times:
            yield f"There were {len(layout.names):,} waves."
        if follow_up.curved:
            days = ", in days since the first date" * (layout.origin is not None)
            if follow_up.has_own_times:
                values = "each person had their own times"
            elif len(follow_up.described) == len(layout.names) <= _MOST_ACROSS:
                values = f"the waves were at {', '.join(self._times)}"
            else:
                values = "each wave had one time"
            yield f"The time variable was {layout.time}{days}, and {values}."
            start = follow_up.curved[0].start(follow_up.fit)
            yield f"The growth coefficients count time from {start:.12g}."
        if follow_up.is_complete:
            yield f"Everyone who was analysed gave every answer at every {self._unit}."
            return
        yield from self._visits()
        yield (
            "Each person contributed the likelihood of the answers that they gave, and no answer "
            "was imputed. This takes missed visits and dropout as missing at random: they may "
            "depend on the observed data in the model, but not further on the unseen answers."
        )

    def sections(self) -> list[Section]:
        """Return the tables of the waves, the answers and the attrition."""
        if not len(self.follow_up.described):
            return [Section("Waves", lines=[f"No wave has {FEWEST_PEOPLE} people to describe."])]
        return [self._waves(), self._answers(), self._attrition()]

    def compared_sections(self) -> list[Section]:
        """Return the table of each compared model's classes, if there are any such `models`."""
        rows = {len(model.people): _model_cells(model) for model in self.models}
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="classes")).fillna("")
        lines = [
            "Each cell has the people whose likeliest class it is, and the estimated prevalence. "
            "The best starts are those of the search that reached its highest mode."
        ]
        return [Section("The classes of each model", table, lines)] if rows else []

    def compared_curves(self) -> str:
        """Return as HTML the plot of each compared model's curves, if there are any."""
        if not self.models:
            return ""
        plot = partial(_curve_panels.curves_by_model, self.follow_up)
        return drawn(plot, self.models, "Each class's curve, for each number of classes")

    def people_by_class(self) -> str:
        """Return as HTML the plot of people's own answers, with a panel for each class."""
        plot = partial(_curve_panels.people_by_class, self.follow_up)
        return drawn(plot, Classified.of(self.follow_up.fit), "People's own answers, by class")

    @property
    def _unit(self) -> str:
        return "visit" if self.follow_up.has_own_times else "wave"

    @property
    def _times(self) -> list[str]:
        return [f"{time:z.10g}" for time in self.follow_up.waves["time_mean"].round(9)]

    @property
    def _weighting(self) -> list[str]:
        is_weighted = self.follow_up.fit.table.weight is not None
        return ["Numbers of people are the sample's, and all else is weighted."] * is_weighted

    def _visits(self) -> Iterator[str]:
        follow_up = self.follow_up
        if not len(follow_up.described):
            return
        if not follow_up.visits.sd:
            yield f"Each person had {plural(round(follow_up.visits.mean), 'visit')}."
        else:
            yield f"The mean number of visits was {_mean_and_sd(follow_up.visits)}."
        if follow_up.has_own_times:
            yield f"The mean time from first to last visit was {_mean_and_sd(follow_up.duration)}."
        wanted = ({} if follow_up.has_own_times else _PATTERNS) | {"once": "had only one visit"}
        found = follow_up.patterns
        texts = [f"{_count(found[name])} {text}" for name, text in wanted.items() if found[name]]
        if texts and not follow_up.is_complete:
            yield f"Of {plural(follow_up.n_people, 'person')}, {'; '.join(texts)}."
            if not follow_up.has_own_times and len(follow_up.described) < follow_up.seen.shape[1]:
                yield f"These patterns leave out waves of under {FEWEST_PEOPLE} people."

    def _waves(self) -> Section:
        follow_up, table = self.follow_up, self.follow_up.waves
        cells = {
            "people": [f"{n:,}" for n in table["people"]],
            "of all": [f"{n / follow_up.n_people:.0%}" for n in table["people"]],
            "seen for the last time": list(map(_count, table["last_seen"])),
        }
        lines = [" ".join(self._visits())]
        if follow_up.has_own_times:
            size, days = table["time_sd"].max(), ", in days" * (follow_up.layout.origin is not None)
            for name in ("mean", "sd"):
                times = table[f"time_{name}"]
                cells[f"{name} of {follow_up.layout.time}{days}"] = [number(t, size) for t in times]
            lines.append("People have their own times, so each one's rows are numbered in order.")
        elif follow_up.curved:
            cells["time in the model"] = self._times
        if n_small := len(follow_up.layout.names) - len(table):
            small = plural(n_small, self._unit)
            lines.append(f"Left out here and below: {small} with under {FEWEST_PEOPLE} people.")
        frame = pd.DataFrame(cells, table.index.rename(self._unit))
        return Section(f"Who answered at each {self._unit}", frame, [*lines, *self._weighting])

    def _answers(self) -> Section:
        table, people = self.follow_up.answers_by_wave, self.follow_up.waves["people"].to_numpy()
        binary = {
            i.name: str(i.shown_levels[0]) for i in self.follow_up.items if len(i.levels) == 2
        }
        labels, rows = [], []
        for (item, statistic, level), values in zip(table.index, table.to_numpy(), strict=True):
            is_implied = statistic == SHARE and item in binary and level == binary[item]
            if not (is_implied or (statistic == ANSWERED and (values == people).all())):
                labels.append((item, f"{SHARE} of {level}" if statistic == SHARE else statistic))
                rows.append(_answer_cells(statistic, values))
        index = pd.MultiIndex.from_tuples(labels, names=["item", "statistic"])
        cells = pd.DataFrame(rows, index, table.columns.rename(self._unit))
        lines = ["A dash stands where too few answered, or all alike."] * any(
            "-" in r for r in rows
        )
        if cells.shape[1] > max(_MOST_ACROSS, len(cells)):
            cells = cells.set_axis([f"{item}: {statistic}" for item, statistic in labels]).T
        return Section(f"The answers at each {self._unit}", cells, [*lines, *self._weighting])

    def _attrition(self) -> Section:
        table = self.attrition
        if table.empty:
            text = "Too few people left early, or stayed, to compare them."
            nobody_left = not self.follow_up.is_last[:, :-1].any()
            return Section("Attrition", lines=["Nobody left." if nobody_left else text])
        is_clear = table["lower"] * table["upper"] > 0
        sizes = table[["lower", "upper"]].abs().max(axis=1)
        cells = pd.DataFrame(index=table.index)
        for name, heading in (("last_seen", "at the last visit"), ("seen_again", "if seen again")):
            cells[heading] = list(map(number, table[name], sizes))
        gaps = intervals(table.rename(columns={"difference": "mean"}))
        heading = f"difference [{100 * self.ci_prob:g}% confidence interval]"
        cells[heading] = gaps.to_numpy() + np.where(is_clear, " *", "  ").astype(object)
        lines = [
            " ".join(_related(table.loc[is_clear, "difference"])),
            "Means or shares of people at their last visit, and of those who were seen again after "
            f"the same {self._unit}; * the interval excludes 0. A last visit may be dropout, death "
            "or the planned end. Each variable is taken alone, and the class probabilities as "
            f"known. Left out are any with over {MOST_LEVELS} categories or too few people. No "
            "such table can show that answers are missing at random.",
        ]
        return Section("Attrition", cells, [*lines, *self._weighting])


def _related(differences: pd.Series) -> Iterator[str]:
    """Yield sentences on the clear differences between leavers and stayers."""
    for word, chosen in (("higher", differences > 0), ("lower", differences < 0)):
        labels = differences.index[chosen]
        if names := [f"{name} ({level})" if level else str(name) for name, level in labels]:
            yield f"Those who left were {word} on: {some_of(names)}."
    if differences.empty:
        yield "None of these variables was clearly related to leaving."


def _has_same_answers(other: Fit, fit: Fit) -> bool:
    """Return whether another fit has curves for the same items and answers."""
    curved = [
        {each.description.items[m].name for family in curved_families(each) for m in family.columns}
        for each in (other, fit)
    ]
    same_rows = np.array_equal(other.table.values, fit.table.values, equal_nan=True)
    return same_rows and curved[0] == curved[1]


def _model_cells(model: Classified) -> dict[str, str]:
    record = Record.of(model.fit)
    starts = "-"
    if record and record.n_starts > 1:
        starts = f"{record.n_at_highest or 'unknown'} of {record.n_starts:,}"
    sizes = enumerate(zip(model.people, model.prevalence, strict=True), 1)
    return {"best starts": starts} | {
        f"Class {k}": f"{n:,} ({share:.1%})" for k, (n, share) in sizes
    }


def _answer_cells(statistic: str, values: Any) -> list[str]:
    if statistic == ANSWERED:
        return list(map(_count, values))
    size, form = np.nanmax(abs(values), initial=0), {SHARE: ".1%", "skew": "z.2f"}.get(statistic)
    return ["-" if np.isnan(v) else f"{v:{form}}" if form else number(v, size) for v in values]


def _count(n: float) -> str:
    return f"under {FEWEST_PEOPLE}" if 0 < n < FEWEST_PEOPLE else f"{n:,.0f}"


def _mean_and_sd(moments: Moments) -> str:
    form = ".1f" if moments.mean >= 1 else ".2g"
    return f"{moments.mean:,{form}} (sd {moments.sd:,{form}})"
