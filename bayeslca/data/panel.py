"""Check and code panel data. Each person becomes one row, which holds all their waves."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arguments import flag
from bayeslca.arrays import Bools
from bayeslca.data import survey
from bayeslca.data.baseline import with_baselines
from bayeslca.data.covariates import incomplete_rows
from bayeslca.data.groups import read_groups
from bayeslca.data.items import COUNT_NAMES, codes_for
from bayeslca.data.known import read_known_classes
from bayeslca.data.labels import plain
from bayeslca.data.levels import levels_by_item
from bayeslca.data.prepare import NO_ANSWERS, Prepared, columns_in_use, formulas_in, prepare
from bayeslca.data.rows import Rows
from bayeslca.data.specification import DataSpec
from bayeslca.data.survival import FORMULA, FollowUp, by_person, checked, late_visits
from bayeslca.data.table import as_frame, column, item_names, read_counts
from bayeslca.data.warnings.over_waves import coding_changes
from bayeslca.data.warnings.replicates import find_replicates
from bayeslca.data.waves import Visits, Waves, lay_out, unanswered
from bayeslca.errors import InputError, listing, plural

LAYOUT = ("id", "time", "waves")
_EQUAL_GAP_RATIO = 1.15  # Gaps within it count as equal, as between yearly visits.


def has_waves(arguments: Mapping[str, Any]) -> bool:
    """Return whether a public function's ``arguments`` describe panel data."""
    return any(arguments.get(name) is not None for name in LAYOUT)


def prepare_given(options: Mapping[str, Any]) -> Prepared:
    """Prepare the table for keyword ``options`` that are to be passed on to some builder."""
    names = options.keys() & {field.name for field in fields(DataSpec)}
    spec, n_classes = DataSpec(**{name: options[name] for name in names}), options["n_classes"]
    if not spec.has_waves:
        return prepare_table(spec, n_classes)
    is_timed, homogeneous = options.get("degree") is not None, options.get("homogeneous", True)
    return prepare_panel(spec, n_classes, is_timed=is_timed, homogeneous=homogeneous)


def prepare_table(spec: DataSpec, n_classes: int, **options: Any) -> Prepared:
    """Check and code a table that has no waves, with any further ``options`` of `prepare`."""
    follow_up = None
    if spec.survival is not None:
        follow_up = FollowUp.read(checked(spec.survival), as_frame(spec.data), spec.missing)
        options |= {"besides": follow_up.columns, "formulas": follow_up.formulas}
    table = prepare(
        spec.data,
        n_classes,
        items=spec.items,
        families=spec.families,
        levels=spec.levels,
        censored={} if spec.censored is None else spec.censored,
        counts=spec.counts,
        missing=spec.missing,
        known_classes=spec.known_classes,
        class_formula=spec.class_formula,
        item_formula=spec.item_formula,
        drop_incomplete=spec.drop_incomplete,
        groups=spec.groups,
        **spec.design,
        **options,
    )
    return follow_up.added_to(table) if follow_up else table


def time_formula(waves: Waves) -> str:
    """Return the formula that puts time among the covariates of a model of curves."""
    return f"`{waves.time}`"


def prepare_panel(spec: DataSpec, n_classes: int, *, is_timed: bool, homogeneous: bool) -> Prepared:
    """Check and code panel data, as `prepare` does other tables.

    A table that ``is_timed`` is for curves. Any other is for transitions, which if ``homogeneous``
    assume equal gaps between the waves.
    """
    frame, missing = as_frame(spec.data), spec.missing
    waves = Waves.of(spec.id, spec.time, spec.waves, is_timed)
    if frame.empty:
        raise InputError("The table is empty. There is nothing to fit.")
    levels, order = _without_time(spec.levels, waves)
    visits = lay_out(frame, waves, missing, order=order)
    waves, everyone = visits.waves, pd.DataFrame(index=visits.index)
    if len(waves.names) < 2 or np.bincount(visits.person).max() < 2:
        where = "waves lists" if waves.columns else f"column {waves.time!r} has"
        raise InputError(
            f"There is a single wave: {where} only one for each person, such as "
            f"{waves.names[0]!r}. Check id and time, or for one wave use bl.lca."
        )
    roles = {**spec.design, "groups": spec.groups, "counts": spec.counts}
    roles |= {"known_classes": spec.known_classes}
    roles = {name: value for name, value in roles.items() if value is not None}
    of_people = {name: visits.of_people(frame, value, name) for name, value in roles.items()}
    formulas = {
        "class_formula": spec.class_formula,
        "initial_formula": spec.initial_formula,
        "transition_formula": spec.transition_formula,
        "curve_formula": spec.curve_formula,
    }
    formulas |= {"time": time_formula(waves)} if waves.is_timed else {}
    follow_up = None
    if spec.survival is not None:
        people = by_person(visits, checked(spec.survival).columns)
        follow_up = FollowUp.read(spec.survival, people, missing)
        formulas |= follow_up.formulas
    used = formulas_in(visits.long, formulas, spec.item_formula)
    covariates = {name: "a formula" for names in used.values() for name in names}
    others = columns_in_use(frame, **roles) | {waves.id: "id", waves.time: "time"}
    others |= columns_in_use(frame, **follow_up.columns if follow_up else {})
    listed = spec.items
    if waves.columns and listed is None:
        listed = [name for name, _ in waves.columns if name not in covariates]
    items = item_names(visits.long, listed, others | covariates)
    for name in (name for name in items if waves.columns and name not in dict(waves.columns)):
        raise InputError(
            f"items names {name!r}, which waves lacks. List its columns there.", argument="items"
        )
    weights = None if waves.columns else spec.weights
    source = visits.long if waves.columns else frame
    replicates = find_replicates(source, items, weights, listed, spec.families)
    left_out, items = set(items) - set(replicates.items), replicates.items
    others |= dict.fromkeys(left_out, "weights")
    later = _used_after_start(visits.long, formulas, spec.item_formula)
    visits, filled = with_baselines(visits, covariates, missing, covariates.keys() - later)
    visits, dropped = complete_visits(
        visits, items, covariates, missing, _way_out(spec.drop_incomplete)
    )
    lasting = (use for use in ("class_formula", "curve_formula", FORMULA) if use in formulas)
    constant = tuple((name, use) for use in lasting for name in used.get(formulas[use], ()))
    visits.require_constant(constant)

    counts = np.ones(len(everyone), np.int64)
    counts = read_counts(everyone, of_people["counts"]) if "counts" in of_people else counts
    long = visits.long.loc[:, [plain(c) in {*items, *covariates} for c in visits.long.columns]]
    codes = missing
    if isinstance(missing, Mapping):
        codes = {k: v for k, v in missing.items() if plain(k) not in others.keys() - covariates}
    table = prepare(
        long,
        n_classes,
        items=None if spec.items is None else items,
        counts=counts[visits.person],
        missing=codes,
        class_formula=formulas.pop("class_formula") or formulas.pop("initial_formula"),
        formulas=formulas,
        families=spec.families,
        levels=levels,
        censored={} if spec.censored is None else spec.censored,
        item_formula=spec.item_formula,
    )
    kept = np.flatnonzero(~dropped)
    rows, (numbers,) = visits.spread(kept, table.rows, table.covariate_columns)
    rows, cautions = replace(rows, counts=counts[kept]), list(table.cautions)
    cautions += [*visits.cautions, *(replicates.cautions if left_out else ())]
    settled = levels_by_item(levels, {item.name: item.family for item in table.items})
    declared = set(map(plain, long.select_dtypes("category")))
    cautions += coding_changes(table.items, rows, waves, settled, declared)
    sampled = survey.read_design(
        everyone, {k: of_people.get(k) for k in survey.ARGUMENTS}, counts, missing
    )
    if sampled:
        rows = sampled.onto(rows, ~dropped)
        cautions += sampled.design.cautions(rows)
    if "groups" in of_people:
        grouping, group = read_groups(everyone, of_people["groups"], missing, ~dropped)
        table, rows = replace(table, groups=grouping), replace(rows, group=group)
    if (labels := of_people.get("known_classes")) is not None:
        n_classes = len(table.classes)
        known, classes, _ = read_known_classes(
            everyone, labels, n_classes, codes_for(missing, labels)
        )
        table, rows = replace(table, classes=classes), replace(rows, known=known[kept])
    unused = [
        plain(c) for c in visits.long.columns if plain(c) not in {*items, *others, *covariates}
    ]
    unused = unused if waves.columns and spec.items is None else []
    cautions += [
        f"Column {name!r} looks like counts, but each row is taken as one person. If it is, pass "
        f"counts={name!r}."
        for name in unused
        if str(name).casefold() in COUNT_NAMES and "counts" not in of_people
    ]
    notes = [note for note in table.notes if NO_ANSWERS not in note]
    notes += [f"Not in waves, and so not used: {listing(unused)}."] * bool(unused)
    notes += [*visits.notes, *_notes(visits, rows, homogeneous)]
    if terms := (coding := table.covariates).terms_of(spec.curve_formula):
        means = ", ".join(f"{coding.terms[c]} = {coding.centre[c]:.6g}" for c in terms)
        notes.append(
            f"The curves, their coefficients and the profiles are at {means}: the mean over all "
            "visits. An effect on a curve is for one unit of its term."
        )
    if filled:
        notes.append(
            f"Where a wave has no value of {listing(filled)}, the person's first value was used."
        )
    if dropped.any():
        n_dropped = plural(int(counts[dropped].sum()), "person")
        notes.insert(0, f"Dropped {n_dropped} with missing covariates, of {counts.sum():,}.")
    table = replace(
        table,
        rows=rows,
        index=visits.index,
        dropped=None if _way_out(spec.drop_incomplete) else tuple(np.flatnonzero(dropped).tolist()),
        is_frequency_table="counts" in of_people,
        covariate_columns=numbers,
        notes=tuple(notes),
        cautions=tuple(cautions),
        design=sampled.design if sampled else None,
        waves=replace(waves, constant=constant),
    )
    if not follow_up:
        return table
    table, (time,) = follow_up.added_to(table), table.covariates.terms_of(time_formula(waves))
    return replace(table, cautions=(*table.cautions, *late_visits(table, time)))


def _without_time(levels: Any, waves: Waves) -> tuple[Any, Any]:
    """Return the ``levels`` of the items; and those of the time column, which order its waves."""
    if not isinstance(levels, Mapping) or waves.columns:
        return levels, None
    of_items = {plain(name): listed for name, listed in levels.items()}
    order = of_items.pop(waves.time, None)
    return of_items or None, order


def _used_after_start(long: pd.DataFrame, formulas: Mapping[str, Any], of_items: Any) -> set[Any]:
    """Return the covariates of all formulas but that of the first class."""
    others = {name: formula for name, formula in formulas.items() if name != "initial_formula"}
    return {name for names in formulas_in(long, others, of_items).values() for name in names}


def _way_out(drop_incomplete: bool) -> str | None:
    may_drop = flag(drop_incomplete, "drop_incomplete")
    return None if may_drop else "Fill them in, or pass drop_incomplete=True to drop those people."


def complete_visits(
    visits: Visits, items: list[Hashable], covariates: Any, missing: Any, way_out: str | None
) -> tuple[Visits, Bools]:
    """Return the visits that have their covariates, and a mask of people dropped for lack of one.

    A row with neither answers nor covariates is a missed wave. With a ``way_out``, dropping
    anyone is an error.
    """
    long, n_people = visits.long, len(visits.index)
    codes = {name: codes_for(missing, column(long, name, "a formula")) for name in covariates}
    if not (lacking := incomplete_rows(long, codes, None)).any():
        return visits, np.zeros(n_people, bool)
    has_visit = np.bincount(visits.person, ~lacking, n_people) > 0
    needed = lacking & (~unanswered(long, items, missing) | ~has_visit[visits.person])
    if way_out and needed.any():
        first = int(needed.argmax())
        where = f"{visits.who(first)} at {visits.waves.names[visits.wave[first]]!r}"
        incomplete_rows(long.iloc[needed], codes, f"The first is {where}. {way_out}")
    dropped = np.bincount(visits.person, needed, n_people) > 0
    if dropped.all():
        raise InputError("Everyone lacks a covariate. Fill it in, or take it out of the formulas.")
    return visits.take(~lacking & ~dropped[visits.person]), dropped


def _notes(visits: Visits, rows: Rows, homogeneous: bool) -> Iterator[str]:
    assert rows.visited is not None
    waves = visits.waves
    if n_blank := int(rows.counts[~rows.answered.any(axis=1)].sum()):
        yield f"{plural(n_blank, 'person')} with no answers at any wave: kept in the output."
    if waves.origin is not None:
        yield f"Time is in days since {(pd.Timestamp(0) + pd.Timedelta(days=waves.origin)).date()}."
    if waves.is_timed:
        return
    by_wave = rows.covariates.reshape(
        len(rows), rows.n_waves, rows.covariates.shape[1] // rows.n_waves
    )
    if (by_wave != by_wave[:, :1]).any():
        yield (
            "Some covariates change over time. The first class takes them from the first wave, and "
            "a transition from the wave that it leads to."
            + " A missed wave has those of the visit before, or else of the first."
            * (not rows.visited.all())
        )
    if visits.positions is not None and homogeneous:
        if (gaps := abs(np.diff(visits.positions))).max() > _EQUAL_GAP_RATIO * gaps.min():
            yield (
                f"The gaps between the waves of {waves.time!r} are unequal, from {gaps.min():g} to "
                f"{gaps.max():g}, but one transition matrix serves all. For one matrix for each "
                "step, pass homogeneous=False."
            )
