"""Write one page that says what a fit found, whether to trust it, and how it was made."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from bayeslca.arguments import flag
from bayeslca.comparison.result import Comparison
from bayeslca.comparison.sensitivity import Sensitivity
from bayeslca.core.fit import Fit
from bayeslca.errors import InputError
from bayeslca.reporting import page
from bayeslca.reporting.checklist import as_html
from bayeslca.reporting.methods import methods, prior_table
from bayeslca.results import display
from bayeslca.results.checks import predictive
from bayeslca.results.checks.result import Check
from bayeslca.results.summary import summary
from bayeslca.writing import atomically, writable


def report(
    idata: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    ci_prob: float = 0.95,
    reference: Any = None,
    check: Any = True,
    sensitivity: Any = None,
    comparison: Any = None,
    individuals: bool = False,
) -> Path:
    """Write a fit as one HTML page, which needs no other file and no network.

    The profile plot, findings and warnings come first, then tables, plots, predictive checks, and
    a methods paragraph with the priors, sampler, diagnostics, seed and versions. By default it
    shows nobody's own data, so that it can be sent around.

    For people over time, it describes each wave and the attrition. For trajectories, it ends with
    the GRoLTS checklist, which says where each item is answered and what is left to the author.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample` or `load`, for any model.
    path : str or path
        The file. It appears whole or not at all, and replaces any earlier one of that name.
    title : str, optional
        By default, the kind and size of the model.
    ci_prob, reference
        As for `summary`.
    check : bool or Check, default True
        Whether to run `check`; or its result for this fit.
    sensitivity, comparison : optional
        Results of `prior_sensitivity` and `compare_classes`, to be shown too.
    individuals : bool, default False
        Whether to show people's own answers, curves, covariates and labels, and the patterns and
        sum scores of fewer than five. Without it, the plots show each class's means.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import tempfile
    >>> import bayeslca as bl
    >>> model = bl.mixture([0, 1, 0, 2, 1, 1, 30, 33, 29], 2, family="poisson")
    >>> idata = bl.sample(model, 100, progressbar=False, random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     "Poisson mixture: 2 classes" in bl.report(idata, f"{folder}/a.html").read_text("utf-8")
    True
    """
    for name, value, kinds, wanted in (
        ("title", title, str | None, "text"),
        ("check", check, Check | bool, "True, False or the result of bl.check"),
        ("sensitivity", sensitivity, Sensitivity | None, "the result of bl.prior_sensitivity"),
        ("comparison", comparison, Comparison | None, "the result of bl.compare_classes"),
    ):
        if not isinstance(value, kinds):
            raise InputError(
                f"{name} must be {wanted}, not a {type(value).__name__}.", argument=name
            )
    individuals = flag(individuals, "individuals")
    fit, target = Fit(idata), writable(path)
    if isinstance(check, Check) and not set(check.items.index.unique("item")) <= {
        item.name for item in fit.description.asked
    }:
        raise InputError(
            "check is the result for other items. Pass bl.check of this fit.", argument="check"
        )
    if sensitivity is not None and not _is_refit(Fit(sensitivity.fits["weaker"]), fit):
        raise InputError(
            "sensitivity is of another model. Pass bl.prior_sensitivity of this fit.",
            argument="sensitivity",
        )
    result = summary(idata, ci_prob=ci_prob, reference=reference)
    checked = attempt_check(fit, ci_prob) if check is True else check or "None was asked for."
    write_report(target, fit, result, checked, title, sensitivity, comparison, individuals)
    return target


def _is_refit(other: Fit, fit: Fit) -> bool:
    same_rows = np.array_equal(other.table.values, fit.table.values, equal_nan=True)
    return same_rows and other.description.n_parameters == fit.description.n_parameters


def attempt_check(fit: Fit, ci_prob: float) -> Check | str:
    """Return the predictive check, or the reason why this fit cannot have one."""
    try:
        return predictive.check(fit.tree, ci_prob=ci_prob)
    except InputError as error:
        return str(error)


def write_report(
    path: Path,
    fit: Fit,
    result: Any,
    checked: Check | str,
    title: str | None,
    sensitivity: Sensitivity | None,
    comparison: Comparison | None,
    individuals: bool,
) -> None:
    """Write the page, given the fit's summary."""
    from bayeslca import plots  # Matplotlib is slow to import, and many users draw nothing.
    from bayeslca.reporting.disclosure import sharing_notice, without_small_counts
    from bayeslca.reporting.figures import drawn, figures
    from bayeslca.reporting.grolts import grolts
    from bayeslca.reporting.over_time import over_time

    head, *rest = result._sections()
    extras = [extra for extra in (checked, sensitivity) if isinstance(extra, Check | Sensitivity)]
    warnings = [*result.warnings, *(text for extra in extras for text in extra.warnings)]
    found = result._findings()
    caution = page.link("Read the warnings before relying on these.", "Warnings", "caution")
    reference = getattr(result, "reference", None)
    opening, others = figures(fit, individuals, ci_prob=result.ci_prob, reference=reference)
    opening = caution * bool(result.warnings) + opening
    found += [" ".join(extra.verdict) for extra in (*extras, comparison) if extra is not None]
    if isinstance(checked, str):
        checks = page.paragraph(f"There is no predictive check. {checked}")
    else:
        caption = "The data against tables simulated from the model"
        shown = checked if individuals else without_small_counts(checked)
        checks = _shown(shown) + drawn(plots.check, shown, caption)
    checks += _shown(sensitivity)
    checks += drawn(plots.traces, fit.tree, "The chains, which should agree and not drift")
    made = _checks_made(checked, sensitivity, comparison)
    study = over_time(fit, result.ci_prob, comparison)
    text = methods(
        fit, result._diagnostics, result.ci_prob, made, study.sentences() if study else ()
    )
    stated = prior_table(fit)
    stated = stated if any(stated.index.unique("item")) else stated.droplevel("item")
    priors = page.sections([display.Section("Priors", stated)])
    brackets = f"Brackets hold {100 * result.ci_prob:g}% credible intervals."
    compared = _shown(comparison, without="")
    if comparison is not None:
        compared += drawn(plots.comparison, comparison, "The criteria for each number of classes")
    checklist = ""
    if study and study.follow_up.curved:
        others += study.people_by_class() if individuals else ""
        compared += page.sections(study.compared_sections()) + study.compared_curves()
        checklist = as_html(grolts(study, checked, individuals))
    chapters = {
        "Findings": opening + page.bullets(found) + page.paragraph(brackets, "aside"),
        "Warnings": page.bullets(warnings, "warnings") or page.paragraph("None.", "clear"),
        "Tables": page.sections(section for section in rest if section.heading != "Warnings"),
        "Plots": others,
        "Follow-up": page.sections(study.sections() if study else ()),
        "Comparison": compared,
        "Checks": checks,
        "Methods": page.paragraph(text) + priors,
        "Checklist": checklist,
    }
    lines = [head.heading] * bool(title) + list(head.lines)
    lead = "".join(page.paragraph(line, "aside") for line in lines)
    sizes = [n for model in (study.models if study else ()) for n in model.people]
    if notice := sharing_notice(fit, result, individuals, sizes):
        lead += page.paragraph(notice, "clear")
    with atomically(path) as temporary:
        document = page.document(title or head.heading, lead, chapters)
        temporary.write_text(document, encoding="utf-8", errors="backslashreplace")


def _shown(result: display.Shown | None, without: str = "Warnings") -> str:
    return page.sections(s for s in (result._sections() if result else ()) if s.heading != without)


def _checks_made(
    checked: Check | str, sensitivity: Sensitivity | None, comparison: Comparison | None
) -> str:
    made = []
    if comparison is not None:
        *first, last = map(str, comparison.table.index)
        numbers = f"{', '.join(first)} and {last}" if first else last
        made.append(f"We compared {numbers} classes by PSIS-LOO, AIC, BIC and adjusted BIC.")
        if comparison.table["probability"].notna().any():
            made.append("Their marginal likelihoods were estimated by bridge sampling.")
        if comparison._n_replicates:
            made.append(
                "Each was tested against one class fewer by the bootstrap likelihood-ratio test, "
                f"with {comparison._n_replicates:,} replicates."
            )
    if isinstance(checked, Check):
        what = ["item means"] + ["pairwise associations"] * bool(len(checked.pairs))
        what += ["the shapes of numeric items"] * bool(len(checked.shapes))
        what += ["frequent patterns"] * bool(len(checked.patterns))
        made.append(
            f"Fit was checked on {', '.join(what)} and sum scores, against "
            f"{checked.n_replicates:,} predictive replicates, and the check "
            f"{'passed' if checked.passed else 'failed'}."
        )
        if len(checked.pairs) and not checked._prior:
            made.append("The pairs' tests were calibrated by refitting each replicate by EM.")
    if sensitivity is not None:
        made.append(f"We refitted with priors {sensitivity.factor:g} times weaker and stronger.")
    return " ".join(made)
