"""One sheet of an Excel or OpenDocument workbook, as cells."""

import io
import numbers
import zipfile
from collections.abc import Iterator
from typing import Any

from bayeslca.data.files.failures import protected, reading
from bayeslca.data.files.grid import Grid, Record
from bayeslca.errors import InputError, choices, listing


def read_sheet(raw: bytes, sheet: str | int | None, remarks: list[str]) -> Grid:
    """The cells of the sheet that was named, or of the only one that shows any."""
    import python_calamine as calamine

    with reading("Excel"):
        _require_workbook(raw)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        visible = {
            own.name: own.visible == calamine.SheetVisibleEnum.Visible
            for own in book.sheets_metadata
            if own.typ == calamine.SheetTypeEnum.WorkSheet
        }
        names = list(visible) if sheet is None else [_named(sheet, list(visible))]
        used = {name: own for name in names if (own := book.get_sheet_by_name(name)).height}
        if not used:
            what = "workbook" if sheet is None else f"sheet {names[0]!r}"
            raise InputError(f"The {what} is empty. Check that it was saved completely.")
        name, *others = [name for name in used if visible[name]] or used
        if others:
            raise InputError(
                f"The workbook has several sheets: {listing([name, *others], 12)}. Choose one, as "
                f"in sheet={name!r}."
            )
        if hidden := [other for other in used if other != name]:
            remarks.append(f"Read sheet {name!r}, not the hidden {listing(hidden)}; see sheet=.")
        return Grid.of(_records(used[name]))


def _require_workbook(raw: bytes) -> None:
    if not raw.startswith(b"PK"):
        if "EncryptedPackage".encode("utf-16-le") in raw:
            raise protected("Excel")
        return
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
    if not any(name.startswith("xl/") or name in ("content.xml", "mimetype") for name in names):
        raise InputError(
            f"This is a ZIP archive of {listing(names, 3)}, not a workbook. Unpack the table first."
        )


def _named(sheet: object, names: list[str]) -> str:
    if isinstance(sheet, str) and sheet.isdecimal() and sheet not in names:
        sheet = int(sheet)
    if isinstance(sheet, numbers.Integral) and not isinstance(sheet, bool):
        if 0 <= int(sheet) < len(names):
            return names[int(sheet)]
        raise InputError(
            f"There is no sheet={sheet}: positions count from 0, among {listing(names, 12)}."
        )
    if sheet not in names:
        raise InputError(f"There is no sheet={sheet!r}. {choices(sheet, names)}")
    return str(sheet)


def _records(sheet: Any) -> Iterator[Record]:
    margin = [""] * sheet.start[1]  # The library leaves out empty columns on the left.
    for number, row in enumerate(sheet.iter_rows(), 1):
        yield number, margin + [cell if type(cell) is str else _written(cell) for cell in row]


def _written(cell: object) -> str:
    """A number, date or truth value as a CSV file would hold it."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e21 else repr(cell)
    return str(cell)
