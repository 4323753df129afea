"""Declare each command's flags."""

import argparse
import re
from collections.abc import Callable
from functools import cache
from typing import Any

from bayeslca.catalogue import FAMILIES

AUTO = "auto"
_FILE = "a text, Excel, SPSS, Stata, SAS, R or Parquet file, with a row for each person"
_FIT = "a saved fit, or the folder that fit --out wrote"

Add = Callable[..., Any]


def flag_of(argument: str) -> str:
    """Return the flag that is named after an argument or a family."""
    return "--" + argument.replace("_", "-")


def add_fit_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``bayeslca fit``."""
    parser.add_argument("file", metavar="FILE", help=_FILE)
    for title, add_flags in _fit_sections().items():
        add_flags(parser.add_argument_group(title).add_argument)


@cache
def declared_flags() -> dict[str, dict[str, Any]]:
    """Return the settings of each flag of ``bayeslca fit``, by its name."""
    flags: dict[str, dict[str, Any]] = {}
    for add_flags in _fit_sections().values():
        add_flags(lambda flag, **settings: flags.update({flag: settings}))
    return flags


def add_report_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``bayeslca report``."""
    parser.add_argument("fit", metavar="FIT", help=_FIT)
    _results(parser.add_argument)
    _reference(parser.add_argument)


def add_predict_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``bayeslca predict``."""
    _prediction(parser.add_argument)
    _reading(parser.add_argument_group("reading the file").add_argument)


def _fit_sections() -> dict[str, Callable[[Add], None]]:
    return {
        "model": _model,
        "results": _results,
        "columns": _columns,
        "covariates": _covariates,
        "a time to an event": _survival,
        "survey design": _design,
        "groups": _groups,
        "waves: transitions, or with --degree trajectories": _waves,
        "restricted models, in place of --classes": _restricted,
        "reading the file": _reading,
    }


def _model(add: Add) -> None:
    classes = "the number of classes; several to compare, such as 1-6 or 2,4; or auto"
    add("--classes", type=_classes, metavar="K", help=classes)
    test = "when comparing, the replicates for the bootstrap likelihood-ratio test, such as 100"
    add("--bootstrap", type=int, metavar="N", help=test)
    add("--select-items", action="store_true", help="find the items that carry the classes")
    add("--known-classes", metavar="COLUMN", help="a column with the class of some rows")
    sets = "sets of items that depend on each other within classes, such as a,b c,d; auto; or all"
    add("--dependent", nargs="+", action="extend", metavar="SET", help=sets)
    trait = "a continuous trait within classes, with one loading or one for each class or item"
    add("--trait", choices=("shared", "class", "item"), help=trait)
    variances = "whether an item has one variance or dispersion (default), or one for each class"
    add("--variances", choices=("item", "class"), help=variances)
    add("--draws", type=int, default=1000, metavar="N", help="draws a chain (default: 1000)")
    add("--chains", type=int, default=4, metavar="N", help="number of chains (default: 4)")
    add("--solution", type=int, metavar="N", help="fit another than the likeliest solution")
    add("--seed", type=int, metavar="N", help="makes the result repeatable")


def _results(add: Add) -> None:
    add("--out", metavar="DIR", help="a folder for report.html, the fit and the tables")
    add("--overwrite", action="store_true", help="replace earlier results in that folder")
    people = "show individuals' answers, curves and labels in the report, and not only summaries"
    add("--individuals", action="store_true", help=people)
    several = {"nargs": "+", "action": "extend"}
    paper = "also write the main tables there for a paper, for Word or LaTeX"
    add("--tables", **several, choices=("docx", "tex"), help=paper)
    names = "a name for each class, in the summary's order; or for some, as in 2=Anxious"
    add("--class-names", **several, metavar="NAME", help=names)
    add("--prior-sensitivity", action="store_true", help="refit with weaker and stronger priors")


def _columns(add: Add) -> None:
    several = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
    add("--id", **several, help="the columns that identify a row; they are not items")
    add("--items", **several, help="the columns to model (default: all others)")
    add("--exclude", **several, help="columns to leave out of the model and of all output")
    for family, entry in FAMILIES.items():
        about = f"items to take as {entry.holds}; with none named, all others"
        add(flag_of(family), **several | {"nargs": "*"}, help=about)
    limits = "limits of measurement of Normal or lognormal items, as in --censored a,b: 0.5 none"
    add("--censored", nargs=3, action="append", metavar=("COLUMNS:", "LOW", "HIGH"), help=limits)
    order = "the answers from lowest to highest; begin with 'a,b:' to give them for those columns"
    add("--levels", nargs="+", action="append", metavar="ANSWER", help=order)
    add("--keep-case", **several, help="columns in which Aa and AA are different answers")
    add("--counts", metavar="COLUMN", help="the column of counts in a frequency table")
    codes = "further codes for no answer; begin with 'a,b:' to give them for those columns"
    add("--missing", nargs="+", action="append", metavar="CODE", help=codes)
    add("--tick-all", **several, help="tick-all questions, to be made into binary items")
    skipped = "whether a row with no tick chose nothing (default) or skipped the question"
    add("--tick-blank", choices=("no", "missing"), help=skipped)
    add("--tick-separator", metavar="TEXT", help="what parts the choices, if it is not detected")


def _covariates(add: Add) -> None:
    add("--class-formula", metavar="TEXT", help="what predicts the class, such as 'age + sex'")
    add("--item-formula", metavar="TEXT", help="what acts directly on every item")
    add("--effect-sd", type=float, metavar="SD", help="the prior on log odds (default: 1.5)")
    add("--drop-incomplete", action="store_true", help="leave out rows that lack a covariate")
    _reference(add)


def _reference(add: Add) -> None:
    add("--reference", metavar="CLASS", help="the odds ratios' base: a name, or 2 for Class 2")


def _survival(add: Add) -> None:
    columns = "the columns of the time, and of 1 for an event or 0 for a censored time"
    add("--survival", nargs=2, metavar=("TIME", "EVENT"), help=columns)
    add("--entry", metavar="COLUMN", help="when each person came under observation, if not at 0")
    add("--survival-formula", metavar="TEXT", help="what multiplies the hazard in every class")


def _design(add: Add) -> None:
    add("--weights", metavar="COLUMN", help="survey weights; estimates are then for the population")
    add("--strata", metavar="COLUMN", help="the design's strata")
    add("--psu", metavar="COLUMN", help="its primary sampling units, or clusters")
    subgroup = "analyse only these rows, within the whole design: a column of 1 and 0, or sex=f"
    add("--subgroup", metavar="COLUMN[=VALUE]", help=subgroup)


def _groups(add: Add) -> None:
    add("--groups", metavar="COLUMN", help="groups that each have their own prevalences")
    shared = "the items that all groups share: all (default), none, auto, or their names"
    add("--invariant", nargs="+", action="extend", metavar="ITEM", help=shared)
    add("--pooling", choices=("none", "partial"), help="whether groups shrink together (3+ do)")
    add("--group-classes", type=int, metavar="T", help="sort the groups into so many hidden types")


def _waves(add: Add) -> None:
    several = {"nargs": "+", "action": "extend"}
    time = "each row's wave, where --id says who it is; or with --waves their times, as 0,6,12"
    add("--time", metavar="COLUMN", help=time)
    wide = "with a row for each person: each item's columns in order, as use=use_1,use_2"
    add("--waves", **several, metavar="ITEM=COLUMNS", help=wide)
    add("--initial-formula", metavar="TEXT", help="what predicts the first class")
    add("--transition-formula", metavar="TEXT", help="what changes the odds of each move")
    same = "whether one transition matrix serves all steps (default), or each has its own"
    add("--homogeneous", action=argparse.BooleanOptionalAction, help=same)
    moves = "moves that cannot happen, such as 2:1 for Class 2 to Class 1; or backward"
    add("--forbidden", **several, metavar="FROM:TO", help=moves)
    alike = "the items that are alike at all waves: all (default), none, auto, or their names"
    add("--wave-invariant", **several, metavar="ITEM", help=alike)
    add("--degree", type=int, metavar="D", help="fit trajectories: curves of this degree in time")
    add("--knots", **several, type=float, metavar="TIME", help="make them splines that bend here")
    either = {"action": argparse.BooleanOptionalAction}
    level = "whether each person has a lasting level of their own (default: with --degree)"
    add("--random-intercept", **either, help=level)
    slopes = "the highest power of time that varies by person (default: as the visits identify)"
    add("--random-slopes", type=int, choices=(0, 1, 2), help=slopes)
    serial = "whether errors are correlated over time (default: if the visits identify that)"
    add("--autocorrelation", **either, help=serial)
    add("--variances-by-wave", action="store_true", help="give each wave its residual variance")
    add("--curve-formula", metavar="TEXT", help="what changes each class's level and slope")


def _restricted(add: Add) -> None:
    add("--one-state", action="store_true", help="every item tests for the same condition")
    add("--q", metavar="FILE", help="items by states, of 0, 1 and blank for unknown")
    add("--max-states", type=int, metavar="M", help="the bound on states, for an unknown Q")
    add("--identifiable", action="store_true", help="allow only an identifiable Q")
    rule = "whether an item needs any state (default) or all, or gains from each"
    add("--rule", choices=("or", "and", "general", "additive"), help=rule)
    add("--profiles", metavar="FILE", help="the possible profiles by states; or all, or auto")
    add("--positive", metavar="ANSWER", help="the answer that counts as positive")
    for name in ("sensitivity", "specificity"):
        prior = f"the Beta prior on each {name} (default: 1 1 if Q is known, else 9 1)"
        add(f"--{name}", nargs=2, type=float, metavar=("A", "B"), help=prior)
    add("--shared", action="store_true", help="give all items the same error rates")
    known = "columns, named after states, that give those of some rows"
    add("--known-states", nargs="+", action="extend", metavar="COLUMN", help=known)
    add("--count-known", action="store_true", help="count wholly known rows in the prevalences")
    add("--must-link", metavar="COLUMN", help="rows with one value here share a cluster")


def _reading(add: Add) -> None:
    add("--encoding", metavar="NAME", help="the text encoding, if it is not detected")
    add("--delimiter", metavar="CHAR", help="what parts the columns, if it is not detected")
    add("--decimal", metavar="CHAR", help="the decimal mark, if it is ambiguous")
    add("--no-labels", action="store_true", help="use SPSS, Stata or R codes, not their labels")
    add("--sheet", metavar="NAME", help="a workbook's sheet or an R table, or its position from 0")
    header = "whether a row names the columns, if it is not detected; if none does, V1, V2, ..."
    add("--header", action=argparse.BooleanOptionalAction, help=header)
    add("--names", nargs="+", action="extend", metavar="NAME", help="the columns' names")
    add("--skip", type=int, metavar="N", help="leave out the first N lines")
    lines = "leave out these lines, numbered from 1"
    add("--skip-lines", nargs="+", action="extend", type=_line, metavar="N", help=lines)
    kept = "NA and N/A are answers in these columns; with none named, in every column of text"
    add("--keep-na", nargs="*", metavar="COLUMN", help=kept)
    absent = "NA and N/A are missing in every column"
    add("--no-keep-na", dest="keep_na", action="store_const", const=False, help=absent)


def _prediction(add: Add) -> None:
    add("fit", metavar="FIT", help=_FIT)
    add("file", metavar="FILE", help=_FILE)
    identifier = "the columns that identify a row (default: as in the fit)"
    add("--id", nargs="+", action="extend", metavar="COLUMN", help=identifier)
    times = {"action": "extend", "metavar": "TIME"}
    ahead = "in place of the classes, forecast people's answers at these times, or their next visit"
    add("--forecast", nargs="*", **times, help=ahead)
    add("--risk", nargs="+", type=float, **times, help="or give their risk of the event by these")
    add("--since", metavar="TIME", help="with --risk: a time or column until which they had none")
    add("--out", metavar="CSV", help="the file to write (default: standard output)")
    add("--overwrite", action="store_true", help="replace that file if it exists")


def _classes(text: str) -> int | list[int] | str:
    """Parse ``--classes``: a number to fit, a list to compare, or `AUTO` to learn the number."""
    if text.strip().casefold() == AUTO:
        return AUTO
    if re.fullmatch(r"\s*-?[0-9]+\s*", text):
        return int(text)
    counts: set[int] = set()
    for piece in text.split(","):
        ends = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:[-–]\s*([0-9]{1,3})\s*)?", piece)
        if not ends or not 1 <= int(ends[1]) <= int(ends[2] or ends[1]):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a number, auto, or a rising range from 1 or more such as 1-6"
            )
        counts.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return sorted(counts)


def _line(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a line's number, from 1")
    return int(text)
