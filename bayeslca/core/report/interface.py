"""The third job of a part: tables, warnings and sentences, as plain data from the draws."""

from collections.abc import Iterable, Mapping
from functools import singledispatch
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats, Ints
from bayeslca.core.description import Description
from bayeslca.core.fit import Fit
from bayeslca.core.parts.base import Part
from bayeslca.core.parts.statements import Figure, Quantity
from bayeslca.errors import plural


class Report:
    """What a part says beyond the prevalences and profiles of every fit: by default, nothing."""

    table_names: ClassVar[tuple[str, ...]] = ()  # all that `estimates` and `tables` may give
    headings: ClassVar[Mapping[str, str]] = {}  # for those `tables` that the summary prints
    all_table_names: ClassVar[list[str]] = []  # of every kind of report

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Report.all_table_names += cls.table_names

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        """Return the summary's estimates by name, from relabelled draws and a reference class."""
        return {}

    def tables(self, fit: Fit) -> dict[str, Any]:
        """Return the summary's tables that are ready-made probabilities, from all of the draws."""
        return {}

    def shown(self, tables: Mapping[str, Any]) -> Iterable[tuple[str, pd.DataFrame]]:
        """Return headings and extracts that the summary prints in place of overlong tables."""
        return ()

    def findings(self, tables: Mapping[str, pd.DataFrame]) -> Iterable[str]:
        """Return a report's opening sentences about this part's summary tables."""
        return ()

    def cautions(self, fit: Fit) -> Iterable[str]:
        """Return warnings about a fit. A family sees the reported draws, and other parts all."""
        return ()

    def facts(self, fit: Fit) -> Iterable[str]:
        """Return lines for the head of the summary."""
        return ()

    def notes(self, fit: Fit) -> Iterable[str]:
        """Return remarks for the summary."""
        return ()

    def sentences(self, fit: Fit) -> Iterable[str]:
        """Return this part's sentences for a methods paragraph."""
        return ()

    def figures(self, fit: Fit) -> Iterable[Figure]:
        """Return the plots that a report shows for this part."""
        return ()

    def remedies(self, description: Description) -> Iterable[str]:
        """Return arguments to try, besides listing sets, if items are dependent within classes."""
        return ()

    def remedies_across_waves(self, description: Description) -> Iterable[str]:
        """Return a membership's arguments to try first, if the dependence is between waves."""
        return ()

    def label_free(self, fit: Fit) -> dict[str, Quantity]:
        """Return quantities that are comparable between fits whose classes cannot be matched."""
        return {}

    def learnt(self, fit: Fit) -> dict[str, Any]:
        """Return the builder's arguments that would fix any learnt structure at its likeliest."""
        return {}

    def aligned(self, fit: Fit) -> Any:
        """Return the draws with any part-specific labels aligned. Classes are relabelled later."""
        return None

    def merge_twins(self, fit: Fit, draws: Ints, labels: Ints) -> None:
        """In these draws' ``labels``, give one label to any classes that count as one."""

    def size(self, fit: Fit) -> str:
        """Return a membership's number of classes, in words."""
        return plural(len(fit.classes), "class")

    def distinguishing_values(self, fit: Fit) -> Floats:
        """Return chain × draw × class × values that tell classes apart, besides the profile."""
        return np.empty((*fit.shape, len(fit.classes), 0))


@singledispatch
def report_of(part: Part) -> Report:
    """Return a part's report. One that needs the package's results is registered from there."""
    return part if isinstance(part, Report) else Report()


def part_tables(fit: Fit) -> dict[str, Any]:
    """Return all of the parts' `Report.tables`, by name."""
    reports = map(report_of, fit.description.parts)
    return {name: table for report in reports for name, table in report.tables(fit).items()}
