"""The folder that ``--out`` names, and what is written there."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayeslca.errors import InputError, listing
from bayeslca.fit import Fit
from bayeslca.reporting import spreadsheets
from bayeslca.reporting.report import attempt_check, write_report
from bayeslca.reporting.spreadsheets import CHECK_TABLES, summary_tables
from bayeslca.results.display import as_text
from bayeslca.saving import save
from bayeslca.writing import as_path

REPORT, FIT = "report.html", "fit.nc"
_OTHERS = ("class_probabilities", "comparison", "prior_sensitivity")
_TABLES = (*(f"check_{name}" for name in CHECK_TABLES), *_OTHERS)


class Folder:
    """A place for one run's results. It is checked at once, so that no fit is made in vain."""

    def __init__(self, name: str, overwrite: bool, inputs: list[str]) -> None:
        self.path, self._overwrite = as_path(name, "--out"), overwrite
        nearest = next(own for own in (self.path, *self.path.parents) if own.exists())
        if not nearest.is_dir():
            raise InputError(f"--out needs a folder, but {nearest} is a file. Choose another.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write in {nearest}: Permission denied. Choose another --out.")
        sources = {as_path(own).resolve() for own in inputs}
        for own in self._earlier():
            if own.resolve() in sources or own.is_dir():
                raise InputError(f"{own} has the name of a result. Choose another --out.")
        self._require_free()

    def _earlier(self) -> list[Path]:
        names = [REPORT, FIT, *(f"{name}.csv" for name in (*sorted(summary_tables()), *_TABLES))]
        compared = self.path.glob("fit_[0-9]*_classes.nc")
        return [own for own in (*(self.path / name for name in names), *compared) if own.exists()]

    def _require_free(self) -> None:
        if not self._overwrite and (earlier := [own.name for own in self._earlier()]):
            raise InputError(
                f"{self.path} holds earlier results: {listing(earlier, 2)}. Choose another --out, "
                "or pass --overwrite."
            )

    @contextlib.contextmanager
    def filled(self) -> Iterator[Path]:
        """Give a folder to write in. If all goes well, its files replace every earlier result."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            staging = Path(tempfile.mkdtemp(prefix=".bayeslca-", dir=self.path))
            try:
                yield staging
                self._require_free()  # Another run may have finished meanwhile.
                for own in self._earlier():
                    own.unlink()
                for own in list(staging.iterdir()):
                    own.replace(self.path / own.name)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
        except OSError as error:
            raise InputError(f"Cannot write in {self.path}: {error.strerror}.") from None


def write_results(
    folder: Folder, idata: Any, result: Any, title: str, sensitivity: Any, comparison: Any
) -> list[Any]:
    """Check the fit and write everything. Return what is to be printed."""
    fit = Fit(idata)
    checked = attempt_check(fit, result.ci_prob)
    tables = spreadsheets.tables_of(result, spreadsheets.summary_tables())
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
