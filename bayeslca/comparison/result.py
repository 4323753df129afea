"""The table of a comparison, and what its criteria say."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslca.comparison.loo import Loo
from bayeslca.errors import plural
from bayeslca.results import display

_CLEAR = 2.0  # standard errors
_CRITERIA = {"loo": "LOO", "aic": "AIC", "bic": "BIC", "adjusted_bic": "adjusted BIC"}
_BAYESIAN = {
    "elpd_loo": ("elpd_loo", ",.1f"),
    "elpd_diff": ("difference", ",.1f"),
    "diff_se": ("its se", ",.1f"),
    "entropy": ("entropy", ".3f"),
    "smallest_class": ("smallest class", ".1%"),
    "r_hat": ("R-hat", ".3f"),
    "ess_bulk": ("ESS", ",.0f"),
}
_CLASSICAL = {
    "log_likelihood": ("log-likelihood", ",.2f"),
    "n_parameters": ("parameters", ",.0f"),
    "aic": ("AIC", ",.1f"),
    "bic": ("BIC", ",.1f"),
    "adjusted_bic": ("adjusted BIC", ",.1f"),
}


class Candidate(NamedTuple):
    """What one number of classes gave."""

    idata: Any
    loo: Loo
    figures: dict[str, Any]
    warnings: list[str]
    notes: list[str]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(display.Shown):
    """The result of `compare_classes`, whose docstring lists the attributes."""

    table: pd.DataFrame
    fits: dict[int, Any]
    best: pd.Series
    verdict: list[str]
    failures: dict[int, str]
    warnings: list[str]
    notes: list[str]

    def _sections(self) -> list[display.Section]:
        bayesian = self._cells(_BAYESIAN)
        bayesian["converged"] = [
            "failed" if n in self.failures else "yes" if converged else "no"
            for n, converged in self.table["converged"].items()
        ]
        return [
            display.Section("Number of classes", lines=self.verdict),
            display.Section(
                "Bayesian fits: higher elpd_loo is better; * marks the choice", bayesian
            ),
            display.Section(
                "Maximum likelihood: lower criteria are better", self._cells(_CLASSICAL)
            ),
            display.Section("Warnings", bullets=self.warnings),
            display.Section("Notes", bullets=self.notes),
        ]

    def _cells(self, columns: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
        cells = pd.DataFrame(index=self.table.index.rename("classes"))
        for name, (heading, form) in columns.items():
            text = ["-" if np.isnan(value) else f"{value:{form}}" for value in self.table[name]]
            if (chosen := self.best.get(name.removeprefix("elpd_"))) is not None:
                marks = [" *" if n == chosen else "  " for n in cells.index]
                text = [t + mark for t, mark in zip(text, marks, strict=True)]
            cells[heading] = text
        return cells


def assemble(
    candidates: Mapping[int, Candidate],
    failures: dict[int, str],
    notes: list[str],
    cautions: Sequence[str] = (),
) -> Comparison:
    """Set the candidates beside each other, with an empty row for each failure."""
    top = max(candidates.values(), key=lambda candidate: candidate.loo.total).loo
    rows = {
        n: {
            "elpd_loo": own.loo.total,
            "elpd_diff": own.loo.total - top.total,
            "diff_se": own.loo.difference_error(top),
            **own.figures,
        }
        for n, own in candidates.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(sorted([*rows, *failures]))
    table = table.rename_axis("n_classes").assign(converged=table["converged"].eq(True))
    near = table.index[table["elpd_diff"] >= -_CLEAR * table["diff_se"]]
    best = {name: near[0] if name == "loo" else table[name].idxmin() for name in _CRITERIA}
    warnings = list(cautions)
    warnings += [f"{plural(n, 'class')} failed: {cause}" for n, cause in failures.items()]
    for n, own in candidates.items():
        warnings += [f"With {plural(n, 'class')}: {warning}" for warning in own.warnings]
    chosen = pd.Series(best, name="n_classes").rename_axis("criterion")
    return Comparison(
        table,
        {n: own.idata for n, own in candidates.items()},
        chosen,
        list(_verdict(table.dropna(subset="elpd_loo"), chosen)),
        failures,
        warnings,
        [*dict.fromkeys(note for own in candidates.values() for note in own.notes), *notes],
    )


def _verdict(table: pd.DataFrame, best: pd.Series) -> Iterator[str]:
    if len(table) == 1:
        yield "Only one number of classes was fitted, so there is nothing to compare."
        return
    if best.nunique() == 1:
        yield f"All four criteria choose {plural(best['loo'], 'class')}."
    else:
        votes = [
            f"{plural(n, 'class')} by {' and '.join(_CRITERIA[name] for name in own.index)}"
            for n, own in best.groupby(best)
        ]
        yield f"The criteria disagree: {'; '.join(votes)}."
        yield (
            "BIC leans towards few, distinct classes; LOO and AIC towards whatever predicts best. "
            "Read the profiles of these fits before you choose."
        )
    if (highest := table["elpd_loo"].idxmax()) != best["loo"]:
        yield (
            f"LOO is highest at {plural(highest, 'class')}, but its choice is the fewest within "
            f"two standard errors of that: {best['loo']}."
        )
    if best.max() == table.index.max():
        yield f"No more than {best.max()} were fitted, so more classes might do better still."
