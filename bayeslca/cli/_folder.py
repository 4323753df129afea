"""Manage the folder that ``--out`` names, and write the results there."""

import contextlib
import itertools
import os
import shlex
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeslca.cli._input import remark
from bayeslca.cli._manifest import FIT, MANIFEST, REPORT, compared_fit, record, written_earlier
from bayeslca.cli._messages import in_flags
from bayeslca.cli._privacy import identified_by
from bayeslca.cli._run import Run
from bayeslca.cli._swap import swap, unused_name
from bayeslca.core.fit import Fit
from bayeslca.errors import InputError, listing
from bayeslca.reporting import spreadsheets
from bayeslca.reporting.over_time import over_time
from bayeslca.reporting.paper import write_paper
from bayeslca.reporting.report import attempt_check, write_report
from bayeslca.results.display import as_text
from bayeslca.results.saving import save
from bayeslca.writing import as_path, atomically, cannot_write, signals_deferred


class Folder:
    """A place for one run's results. It is checked at once, so that no fit is made in vain.

    If the fit ``is_unsaved``, so that this run has its only copy, it is kept after a failure.
    """

    def __init__(self, name: str, overwrite: bool, inputs: list[str], is_unsaved: bool) -> None:
        self.path, self._overwrite = as_path(name, "--out"), overwrite
        self._is_unsaved = is_unsaved
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"--out needs a folder, but {nearest} is a file. Choose another.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write in {nearest}: Permission denied. Choose another --out.")
        self._sources = {as_path(source).resolve() for source in inputs}
        for path in (self.path / name for name in self.earlier()):
            try:
                path.rename(path)  # This changes nothing, but fails if Windows has a lock on it.
            except OSError as error:
                raise cannot_write(path, error) from None

    def earlier(self) -> list[str]:
        """Return the names of the results that are to be replaced."""
        try:
            names = sorted(written_earlier(self.path), key=lambda name: (name != REPORT, name))
        except OSError as error:
            raise cannot_write(Path(error.filename or self.path), error) from None
        if names and not self._overwrite:
            raise InputError(
                f"{self.path} holds earlier results: {listing(names, 2)}. Choose another --out, "
                "or pass --overwrite."
            )
        names = [name for name in names if (self.path / name).resolve() not in self._sources]
        for path in (self.path / name for name in (REPORT, FIT) if name not in names):
            if os.path.lexists(path):
                raise InputError(
                    f"{path} has the name of a result, but no earlier run left it so. Move it, or "
                    "choose another --out."
                )
        return names

    @contextlib.contextmanager
    def filled(self) -> Iterator[Path]:
        """Yield a staging folder, whose files then replace every earlier result, or none."""
        staging = unused_name(self.path, ".bayeslca-")
        try:
            staging.mkdir(parents=True)
            yield staging
            self._take_from(staging)
        except Exception as error:
            self._rescue_fits(staging)
            if not isinstance(error, InputError | OSError):
                raise
            cause = cannot_write(self.path, error) if isinstance(error, OSError) else error
            raise InputError(str(cause).replace(str(staging), str(self.path))) from None
        finally:
            with signals_deferred():
                shutil.rmtree(staging, ignore_errors=True)

    def _take_from(self, staging: Path) -> None:
        """Swap the staged files in, under names that none of the user's files has."""
        old = self.earlier()  # Another run may have finished meanwhile.
        names = {path.name: self._free_name(path.name, old) for path in sorted(staging.iterdir())}
        for usual, name in names.items():
            if name != usual:
                (staging / usual).replace(staging / name)
        record(staging, names.values())
        for name in set(old) & set(names.values()):  # A private file stays private.
            shutil.copymode(self.path / name, staging / name)
        # The manifest leaves last and arrives first, so it covers every result in the folder.
        old += [MANIFEST] * os.path.lexists(self.path / MANIFEST)
        swap(self.path, old, staging, [MANIFEST, *names.values()])
        remark(
            [
                f"{self.path / usual} was left as it is, and that result is in {name}."
                for usual, name in names.items()
                if name != usual
            ]
        )

    def _free_name(self, name: str, replaced: list[str]) -> str:
        """Return the name, or another if a file that is to stay has it."""
        stem, suffix = os.path.splitext(name)
        names = (f"{stem}_{n}{suffix}" if n > 1 else name for n in itertools.count(1))
        return next(free for free in names if free in replaced or not _is_taken(self.path / free))

    def _rescue_fits(self, staging: Path) -> None:
        """Keep the draws, which may have taken hours, apart from the folder's results."""
        with contextlib.suppress(OSError):
            if self._is_unsaved and (staging / FIT).exists():
                (kept := unused_name(self.path, "new-fit-")).mkdir()
                for path in list(staging.glob("*.nc")):
                    path.replace(kept / path.name)
                command = ["bayeslca", "report", str(kept), "--out", str(self.path), "--overwrite"]
                remark([f"The new fit is kept in {kept}. To finish, run: {shlex.join(command)}"])


def _is_taken(path: Path) -> bool:
    """Return whether anything has this name. ``os.path.lexists`` would take any error for a no."""
    try:
        path.lstat()
    except FileNotFoundError:
        return False
    return True


def write_results(
    folder: Folder,
    idata: Any,
    result: Any,
    title: str,
    sensitivity: Any,
    run: Run,
    individuals: bool,
) -> list[Any]:
    """Check the fit and write everything. Return what is to be printed."""
    fit, comparison = Fit(idata), run.comparison
    fits = {} if comparison is None else {compared_fit(n): v for n, v in comparison.fits.items()}
    with folder.filled() as staging:
        for name, draws in {FIT: idata, **fits}.items():  # First, so that they can be rescued.
            run.onto(draws)
            save(draws, staging / name)
        checked = attempt_check(fit, result.ci_prob)
        tables = spreadsheets.tables_of(result, spreadsheets.summary_tables())
        tables["class_probabilities"] = spreadsheets.scored_rows(fit, fit.whole_index)
        if not isinstance(checked, str):
            checked = replace(checked, _remedy=in_flags(checked._remedy))
            tables |= spreadsheets.tables_of(checked, spreadsheets.CHECK_TABLES, "check_")
        if study := over_time(fit, result.ci_prob, None):
            tables |= study.tables
        extras = {"comparison": comparison, "prior_sensitivity": sensitivity}
        tables |= {name: extra.table for name, extra in extras.items() if extra is not None}
        for name, table in tables.items():
            with atomically(staging / f"{name}.csv") as temporary:
                spreadsheets.write_csv(table, temporary)
        for suffix in run.tables:
            write_paper(staging / f"tables.{suffix}", fit, result, title, comparison)
        write_report(
            staging / REPORT, fit, result, checked, title, sensitivity, comparison, individuals
        )
    brief = checked if isinstance(checked, str) else as_text(checked._sections()[:2])
    where = f"The fit and its tables are in {folder.path}.\n{identified_by(fit.whole_index)}"
    return [brief, f"{where}\nReport: {folder.path / REPORT}"]
