"""The folder that ``--out`` names, and what is written there."""

import contextlib
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeslca.cli._arguments import in_flags
from bayeslca.cli._input import remark
from bayeslca.cli._manifest import FIT, MANIFEST, REPORT, compared_fit, record, written_earlier
from bayeslca.cli._run import Run
from bayeslca.errors import InputError, listing
from bayeslca.fit import Fit
from bayeslca.reporting import spreadsheets
from bayeslca.reporting.paper import write_paper
from bayeslca.reporting.report import attempt_check, write_report
from bayeslca.results.display import as_text
from bayeslca.saving import save
from bayeslca.writing import as_path


class Folder:
    """A place for one run's results. It is checked at once, so that no fit is made in vain."""

    def __init__(self, name: str, overwrite: bool, inputs: list[str]) -> None:
        self.path, self._overwrite = as_path(name, "--out"), overwrite
        nearest = next(own for own in (self.path, *self.path.parents) if own.exists())
        if not nearest.is_dir():
            raise InputError(f"--out needs a folder, but {nearest} is a file. Choose another.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write in {nearest}: Permission denied. Choose another --out.")
        self._sources = {as_path(own).resolve() for own in inputs}
        self._written: list[str] = []
        earlier = self.earlier()
        for own in (self.path / name for name in (REPORT, FIT) if name not in earlier):
            if os.path.lexists(own):
                raise InputError(
                    f"{own} has the name of a result, but no earlier run left it so. Move it, or "
                    "choose another --out."
                )

    def earlier(self) -> list[str]:
        """The results that are to be replaced."""
        names = sorted(written_earlier(self.path), key=lambda name: (name != REPORT, name))
        if names and not self._overwrite:
            raise InputError(
                f"{self.path} holds earlier results: {listing(names, 2)}. Choose another --out, "
                "or pass --overwrite."
            )
        return [name for name in names if (self.path / name).resolve() not in self._sources]

    @contextlib.contextmanager
    def filled(self) -> Iterator[Path]:
        """Give a folder to write in. If all goes well, its files replace every earlier result."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            staging = Path(tempfile.mkdtemp(prefix=".bayeslca-", dir=self.path))
            try:
                yield staging
                for name in self.earlier():  # Another run may have finished meanwhile.
                    (self.path / name).unlink()
                targets = {own: self._free_name(own.name) for own in sorted(staging.iterdir())}
                for own, name in targets.items():
                    own.replace(staging / name)
                record(staging, targets.values())
                for name in (MANIFEST, *targets.values()):
                    (staging / name).replace(self.path / name)
                self._written = list(targets.values())
            finally:
                shutil.rmtree(staging, ignore_errors=True)
        except OSError as error:
            raise InputError(f"Cannot write in {self.path}: {error.strerror}.") from None

    def _free_name(self, name: str) -> str:
        """The name, or another if a file that is not ours has it."""
        stem, suffix = os.path.splitext(name)
        names = (f"{stem}_{n}{suffix}" if n > 1 else name for n in itertools.count(1))
        free = next(own for own in names if not os.path.lexists(self.path / own))
        if free != name:
            remark([f"{self.path / name} was left as it is, and that result is in {free}."])
        return free

    def add(self, name: str) -> None:
        """List a file that was written afterwards."""
        record(self.path, [*self._written, name])


def write_results(
    folder: Folder, idata: Any, result: Any, title: str, sensitivity: Any, run: Run
) -> list[Any]:
    """Check the fit and write everything. Return what is to be printed."""
    fit, comparison = Fit(idata), run.comparison
    checked = attempt_check(fit, result.ci_prob)
    if not isinstance(checked, str):
        checked = replace(checked, _remedy=in_flags(checked._remedy))
    tables = spreadsheets.tables_of(result, spreadsheets.summary_tables())
    tables["class_probabilities"] = spreadsheets.scored_rows(fit, fit.whole_index)
    if not isinstance(checked, str):
        tables |= spreadsheets.tables_of(checked, spreadsheets.CHECK_TABLES, "check_")
    extras = {"comparison": comparison, "prior_sensitivity": sensitivity}
    tables |= {name: own.table for name, own in extras.items() if own is not None}
    compared = {} if comparison is None else comparison.fits
    with folder.filled() as staging:
        for name, own in {FIT: idata, **{compared_fit(n): v for n, v in compared.items()}}.items():
            run.onto(own)
            save(own, staging / name)
        for suffix in run.tables:
            write_paper(staging / f"tables.{suffix}", fit, result, title, comparison)
        for name, table in tables.items():
            spreadsheets.write_csv(table, staging / f"{name}.csv")
    # Last, so that the fit is kept whatever happens here.
    write_report(folder.path / REPORT, fit, result, checked, title, sensitivity, comparison)
    folder.add(REPORT)
    brief = checked if isinstance(checked, str) else as_text(checked._sections()[:2])
    return [brief, f"The fit and its tables are in {folder.path}.\nReport: {folder.path / REPORT}"]
