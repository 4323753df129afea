"""Write a fit's tables for a paper."""

import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from bayeslca.comparison.result import Comparison
from bayeslca.core.fit import Fit
from bayeslca.errors import InputError
from bayeslca.reporting.layout import Exhibit, Paper, panels, plain
from bayeslca.results import display
from bayeslca.results.summary import summary
from bayeslca.writing import atomically, writable

_WRITERS = {".docx": "word", ".tex": "latex"}  # Each is imported only when it is needed.


def write_tables(
    idata: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    ci_prob: float = 0.95,
    reference: Any = None,
    comparison: Any = None,
) -> Path:
    """Write a fit's tables for a paper, as a Word or LaTeX document.

    They are the tables that `summary` prints, each with a caption and a note, and with an estimate
    and its interval in one cell. Items go by their labels, if they have any. The fit's warnings
    and notes come before the tables. For people over time, the last tables describe each wave and
    the attrition.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample` or `load`, for any model.
    path : str or path
        A name that ends in ``.docx`` or ``.tex``. The file appears whole or not at all, and
        replaces any earlier one of that name.
    title : str, optional
        By default, the kind and size of the model.
    ci_prob, reference
        As for `summary`.
    comparison : optional
        The result of `compare_classes`, whose tables then come first.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import tempfile
    >>> import bayeslca as bl
    >>> votes = bl.datasets.load("house_votes").drop(columns="party")
    >>> idata = bl.sample(bl.lca(votes, 2), 200, progressbar=False, random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bl.write_tables(idata, f"{folder}/tables.docx").name
    'tables.docx'
    """
    for name, value, kinds, wanted in (
        ("title", title, str | None, "text"),
        ("comparison", comparison, Comparison | None, "the result of bl.compare_classes"),
    ):
        if not isinstance(value, kinds):
            raise InputError(
                f"{name} must be {wanted}, not a {type(value).__name__}.", argument=name
            )
    fit, target = Fit(idata), writable(path)
    if target.suffix.lower() not in _WRITERS:
        raise InputError(
            f"path must end in .docx for Word or .tex for LaTeX, not {target.name!r}.",
            argument="path",
        )
    write_paper(
        target, fit, summary(idata, ci_prob=ci_prob, reference=reference), title, comparison
    )
    return target


def write_paper(
    path: Path, fit: Fit, result: Any, title: str | None, comparison: Comparison | None
) -> None:
    """Write the document, given the fit's summary."""
    from bayeslca.reporting.over_time import over_time  # This imports Matplotlib, which is slow.

    head, *sections = result._sections()
    warnings = list(result.warnings)
    if study := over_time(fit, result.ci_prob, comparison):
        sections = [*study.compared_sections(), *sections, *study.sections()]
    if comparison is not None:
        sections[:0] = comparison._sections()
        warnings += comparison.warnings
    paper = Paper(
        plain(title or head.heading),
        [plain(line) for line in [head.heading] * bool(title) + list(head.lines)],
        list(map(plain, dict.fromkeys(warnings))),
        list(_exhibits(sections, fit, result.ci_prob)),
        list(map(plain, dict.fromkeys([*result.notes, *(comparison.notes if comparison else ())]))),
    )
    writer = import_module(f"bayeslca.reporting.{_WRITERS[path.suffix.lower()]}")
    with atomically(path) as temporary:
        writer.write(paper, temporary)


def _exhibits(sections: list[display.Section], fit: Fit, ci_prob: float) -> Iterator[Exhibit]:
    user_names = {*fit.classes, *fit.description.covariates.terms}
    user_names |= set(fit.description.waves.names if fit.description.waves else ())
    for section in sections:
        if (table := section.table) is None or table.empty:
            continue
        for level in {"item", "variable"} & set(table.index.names):
            table = table.rename(index=fit.captions, level=level)
        table = table.rename(columns={k: _capital(k) for k in table if k not in user_names})
        caption, notes = _captioned(section.heading, ci_prob)
        note = " ".join([*notes, *section.lines, *section.bullets])
        yield Exhibit(plain(caption), panels(table), plain(note))


def _capital(heading: object) -> str:
    text = str(heading)
    return text if "_" in text else text[:1].upper() + text[1:]


def _captioned(heading: str, ci_prob: float) -> tuple[str, list[str]]:
    """Split a heading into a caption, and a note for under the table on what its cells hold."""
    brackets = f"with {100 * ci_prob:g}% credible intervals in brackets."
    for ending, note in (
        (display.interval_heading(ci_prob), f"Posterior means, {brackets}"),
        (display.ratio_heading(ci_prob), f"Odds ratios, {brackets} * The interval excludes 1."),
    ):
        if heading.endswith(f": {ending}"):
            return heading.removesuffix(f": {ending}"), [note]
    return heading, []
