"""Say where a report of trajectories answers each item of GRoLTS, and what the author must add.

An entry claims only what is on this page. That other models were tried, the page cannot know.
"""

from collections.abc import Iterable, Iterator

from bayeslca.core.fit import Fit
from bayeslca.core.report.wording import some_of
from bayeslca.errors import plural
from bayeslca.plots._curve_panels import MOST_ITEMS, MOST_PEOPLE
from bayeslca.reporting.checklist import Checklist, Entry
from bayeslca.reporting.over_time import OverTime
from bayeslca.results.checks.result import Check
from bayeslca.results.follow_up import FollowUp
from bayeslca.results.solutions import Record

_SOURCE = (
    "The Guidelines for Reporting on Latent Trajectory Studies (van de Schoot, Sijbrandij, Winter, "
    "Depaoli and Vermunt 2017, Structural Equation Modeling 24:451-467)."
)
_FINDINGS, _TABLES, _PLOTS, _FOLLOW_UP = ("Findings",), ("Tables",), ("Plots",), ("Follow-up",)
_COMPARISON, _CHECKS, _METHODS = ("Comparison",), ("Checks",), ("Methods",)
_COMPARED = {
    "10": "Tools for comparing models",
    "11": "Number of models, with one class",
    "12": "Class sizes in each model",
    "14b": "Plot of each model's curves",
}


def grolts(study: OverTime, checked: Check | str, individuals: bool) -> Checklist:
    """Return the checklist for a report of a model with curves."""
    follow_up = study.follow_up
    entries = [
        *_time(follow_up),
        *_missing(study),
        _distribution(follow_up, checked),
        *_model(follow_up),
        _starts(follow_up.fit),
        *_compared(study),
        *_solution(follow_up, individuals),
    ]
    entries.sort(key=lambda entry: (int(entry.number.rstrip("abc")), entry.number))
    return Checklist("GRoLTS", _SOURCE, entries)


def _time(follow_up: FollowUp) -> Iterator[Entry]:
    unit = f"The unit of {follow_up.layout.time}, and what its zero means."
    wanted = unit if follow_up.layout.origin is None else ""
    yield Entry("1", "Metric of time", _METHODS, "the time variable and its origin.", wanted)
    entry = Entry("2", "Time within a wave")
    if not len(follow_up.described):
        yield entry._replace(wanted="The mean and variance of the times at each wave.")
    elif follow_up.has_own_times:
        yield entry._replace(chapters=_FOLLOW_UP, given="its mean and sd at each visit.")
    else:
        yield entry._replace(
            chapters=_FOLLOW_UP,
            given="each wave has one time for everyone.",
            wanted="How much the real times varied. A long table can give each person their own.",
        )


def _missing(study: OverTime) -> Iterator[Entry]:
    topics = "Missing-data mechanism", "What attrition is related to", "Handling of missing data"
    excluded = "Anyone who was excluded before the fit."
    if study.follow_up.is_complete:
        for letter, topic in zip("abc", topics, strict=True):
            given = "nobody who was analysed lacks a repeated answer."
            yield Entry(f"3{letter}", topic, _METHODS, given, excluded * (letter == "c"))
        return
    why = "Why that is plausible, and why people left."
    yield Entry("3a", topics[0], _METHODS, "missing at random is assumed.", why)
    if study.attrition.empty:
        wanted = "What goes with missed answers. Too few people left, or stayed, for a table."
        yield Entry("3b", topics[1], wanted=wanted)
    else:
        wanted = "Variables outside the model, and what goes with gaps before the last visit."
        yield Entry("3b", topics[1], _FOLLOW_UP, "leavers against those who stayed.", wanted)
    yield Entry("3c", topics[2], _METHODS, "the likelihood of the answers given.", excluded)


def _distribution(follow_up: FollowUp, checked: Check | str) -> Entry:
    entry = Entry("4", "Distribution of the answers")
    if not len(follow_up.described):
        return entry._replace(wanted="Each item's distribution at each wave.")
    if isinstance(checked, Check) and len(checked.shapes):
        given = "each item over time, and its shape against the model's."
        return entry._replace(chapters=_FOLLOW_UP + _CHECKS, given=given)
    return entry._replace(chapters=_FOLLOW_UP, given="each item over time.")


def _model(follow_up: FollowUp) -> Iterator[Entry]:
    fit, only = follow_up.fit, "only this model's."
    yield Entry("5", "Software", _METHODS, "with versions.")
    for number, topic, arguments in (
        (
            "6a",
            "Other variation within classes",
            "random_intercept= and, for Normal items, random_slopes= and autocorrelation=",
        ),
        (
            "6b",
            "Other variances between classes",
            "variances= and variances_by_wave=, for Normal items",
        ),
        ("7", "Other shapes of curve", "degree= and knots="),
    ):
        yield Entry(number, topic, _METHODS, only, f"Those that you tried. See {arguments}.")
    columns = fit.description.covariates.columns
    if names := [str(column.name) for column in columns if column.name != follow_up.layout.time]:
        given = f"{some_of(names)}. Any effects were estimated in one step with the classes."
        yield Entry("8", "Covariates", _METHODS + _TABLES, given, "How they were measured.")
    else:
        later = "Any later analysis of the classes, as by bl.outcome."
        yield Entry("8", "Covariates", given="No formula has any.", wanted=later)
    wanted = "Your script or command"
    wanted += ", with your changes to the model in PyMC." if fit.extension != "none" else "."
    yield Entry("16", "Syntax", wanted=wanted)


def _starts(fit: Fit) -> Entry:
    entry, record = Entry("9", "Starts and iterations", _METHODS), Record.of(fit)
    chains = f"{plural(fit.shape[0], 'chain')} of {fit.shape[1]:,} draws"
    if len(fit.classes) == 1:
        return entry._replace(given=f"{chains}. One class needs no search.")
    if record is None:
        wanted = "How the chains were started. bl.sample searches, unless it is given initvals."
        return entry._replace(given=f"{chains}. No search is recorded.", wanted=wanted)
    starts = plural(record.n_starts, "start")
    if record.n_at_highest is None:
        wanted = "How many starts reached the highest mode, which a new fit records."
        return entry._replace(given=f"{starts}; {chains}.", wanted=wanted)
    wanted = "No second start confirmed that mode. Try other seeds." * (record.n_at_highest == 1)
    given = f"{record.n_at_highest:,} of {starts} reached the highest mode; {chains}."
    return entry._replace(given=given, wanted=wanted)


def _compared(study: OverTime) -> Iterator[Entry]:
    comparison, fit = study.comparison, study.follow_up.fit
    shown = {len(model.people): model.fit for model in study.models}
    if comparison is None or not shown:
        wanted = "Pass comparison=, from bl.compare_classes."
        if comparison is not None:
            wanted = "The comparison holds no fits of curves to these answers. Pass one that does."
        for number, topic in _COMPARED.items():
            yield Entry(number, topic, wanted=wanted if number == "10" else "As for item 10.")
        return
    fitted = [n for n in comparison.table.index if n not in comparison.failures]
    count = f"{plural(len(fitted), 'model')}; the numbers of classes are {_listed(fitted)}."
    count += f" The fit failed for {_listed(comparison.failures)}." * bool(comparison.failures)
    others = "Any other models that you fitted."
    if (same := shown.get(len(fit.classes))) is None or not _is_same_model(same, fit):
        others = f"This report's model is not among those shown. {others}"
    others = "The model with one class is lacking. " * (1 not in fitted) + others
    absent = [n for n in fitted if n not in shown]
    rest = f"Those for {_listed(absent)}, whose fits were not at hand." * bool(absent)
    why = "Why you chose this number of classes, and the n_starts of maximum likelihood."
    for number, chapters, given, wanted in (
        ("10", _COMPARISON + _METHODS, "the criteria, and what each chooses.", why),
        ("11", _COMPARISON, count, others),
        ("12", _COMPARISON, "people and prevalences.", rest),
        ("14b", _COMPARISON, _plotted(study.follow_up, "a panel for each model"), rest),
    ):
        yield Entry(number, _COMPARED[number], chapters, given, wanted)


def _is_same_model(other: Fit, fit: Fit) -> bool:
    packed = [[part.pack() for part in each.description.parts] for each in (other, fit)]
    return packed[0] == packed[1] and other.description.covariates == fit.description.covariates


def _solution(follow_up: FollowUp, individuals: bool) -> Iterator[Entry]:
    if len(follow_up.fit.classes) > 1:
        yield Entry("13", "Entropy", _FINDINGS, "relative entropy.")
    else:
        yield Entry("13", "Entropy", given="One class has none.")
    yield Entry("14a", "Plot of the final curves", _FINDINGS, _plotted(follow_up, "with intervals"))
    topic = "Plot of people's own curves"
    if individuals:
        given = _plotted(follow_up, f"up to {MOST_PEOPLE} people of each class")
        yield Entry("14c", topic, _PLOTS, given)
    else:
        wanted = "Pass individuals=True, or --individuals. The page then shows people's own data."
        yield Entry("14c", topic, wanted=wanted)
    given = "prevalences, curves and coefficients with intervals, and the people in each class."
    yield Entry("15", "The final solution in numbers", _TABLES, given)


def _plotted(follow_up: FollowUp, text: str) -> str:
    return text + f", for the first {MOST_ITEMS} items" * (len(follow_up.items) > MOST_ITEMS) + "."


def _listed(numbers: Iterable[int]) -> str:
    return ", ".join(map(str, numbers))
