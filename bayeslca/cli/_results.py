"""What ``--out`` writes."""

from typing import Any

from bayeslca.cli._folder import FIT, REPORT, Folder
from bayeslca.fit import Fit
from bayeslca.posterior.display import as_text
from bayeslca.reporting import spreadsheets
from bayeslca.reporting.report import attempt_check, write_report
from bayeslca.saving import save


def write_results(
    folder: Folder, idata: Any, result: Any, title: str, sensitivity: Any, comparison: Any
) -> list[Any]:
    """Check the fit and write everything. Return what is to be printed."""
    fit = Fit(idata)
    checked = attempt_check(fit, result.ci_prob)
    tables = spreadsheets.tables_of(result, spreadsheets.SUMMARY_TABLES)
    tables["class_probabilities"] = spreadsheets.scored_rows(fit, fit.whole_index)
    if not isinstance(checked, str):
        tables |= spreadsheets.tables_of(checked, spreadsheets.CHECK_TABLES, "check_")
    extras = {"comparison": comparison, "prior_sensitivity": sensitivity}
    tables |= {name: own.table for name, own in extras.items() if own is not None}
    with folder.filled() as staging:
        save(idata, staging / FIT)
        for n_classes, own in comparison.fits.items() if comparison is not None else ():
            save(own, staging / f"fit_{n_classes}_classes.nc")
        for name, table in tables.items():
            spreadsheets.write_csv(table, staging / f"{name}.csv")
    # Last, so that the fit is kept whatever happens here.
    write_report(folder.path / REPORT, fit, result, checked, title, sensitivity, comparison)
    brief = checked if isinstance(checked, str) else as_text(checked._sections()[:2])
    return [brief, f"The fit and its tables are in {folder.path}.\nReport: {folder.path / REPORT}"]
