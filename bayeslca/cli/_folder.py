"""The folder that ``--out`` names."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bayeslca.errors import InputError, listing
from bayeslca.reporting.spreadsheets import CHECK_TABLES, SUMMARY_TABLES
from bayeslca.writing import as_path

REPORT, FIT = "report.html", "fit.nc"
_TABLES = (
    *SUMMARY_TABLES,
    *(f"check_{name}" for name in CHECK_TABLES),
    *("class_probabilities", "comparison", "prior_sensitivity"),
)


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
        names = [REPORT, FIT, *(f"{name}.csv" for name in _TABLES)]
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
