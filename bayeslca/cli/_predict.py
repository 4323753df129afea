"""Run ``bayeslca predict``."""

import argparse
import sys

import pandas as pd

from bayeslca.cli import _input
from bayeslca.cli._manifest import saved_fit
from bayeslca.cli._privacy import identified_by, remarks_on
from bayeslca.cli._waves import number_or_text
from bayeslca.core.fit import Fit
from bayeslca.errors import InputError, plural
from bayeslca.reporting.spreadsheets import scored_rows, write_csv
from bayeslca.results.forecast import forecast
from bayeslca.results.risk import risk
from bayeslca.results.saving import load
from bayeslca.writing import as_path, atomically, writable


def run(arguments: argparse.Namespace) -> None:
    """Score a file's rows from a saved fit."""
    saved = saved_fit(arguments.fit)
    out = None if arguments.out is None else writable(arguments.out)
    if out and out.exists():
        if out.resolve() in (saved.resolve(), as_path(arguments.file).resolve()):
            raise InputError(f"{out} is one of this command's inputs. Choose another --out.")
        if not arguments.overwrite:
            raise InputError(f"{out} exists. Choose another --out, or pass --overwrite.")
    fit = Fit(load(saved))
    as_fitted = [name for name in fit.whole_index.names if isinstance(name, str)]
    frame, remarks = _input.read(arguments, arguments.id or as_fitted)
    as_fitted = [name for name in as_fitted if name in frame.columns]
    used = (*fit.description.items, *fit.description.covariates.columns)
    used += (fit.description.groups,) if fit.description.groups else ()
    modelled = {name for column in used for name in (column.name, *column.tick[:1])}
    waves = fit.description.waves
    modelled |= (
        {name for _, wave_columns in waves.columns for name in wave_columns} if waves else set()
    )
    is_long = waves and not waves.columns
    if is_long and arguments.id:
        raise InputError("This fit finds its people by the column that it had. Leave out --id.")
    ids = _input.names(frame, arguments.id) or as_fitted
    # No other column is taken unasked, since it may be one that the fit was told to exclude.
    index = frame.index + 1 if is_long else _input.identifiers(frame, ids, frame.columns)
    needed = {*map(str, modelled), *ids} | ({str(waves.time)} if waves else set())
    remarks = remarks_on(remarks, frame, needed, ids)
    # A file's column names are text, whatever the fitted table's were.
    frame = frame.rename(columns={str(name): name for name in modelled})
    what, table = _predicted(fit, index, frame, arguments)
    if n_blank := int(table.iloc[:, 1].isna().sum()):
        remarks.append(f"Left blank, for lack of a covariate: {plural(n_blank, 'row')}.")
    _input.remark(remarks)
    if out is None:
        write_csv(table, sys.stdout)
        return
    with atomically(out) as temporary:
        write_csv(table, temporary)
    print(f"{what} of {plural(len(table), 'row')}: {out}")
    print(identified_by(fit.whole_index if is_long else index))


def _predicted(
    fit: Fit, index: pd.Index, frame: pd.DataFrame, arguments: argparse.Namespace
) -> tuple[str, pd.DataFrame]:
    """Return the name and the table of what the flags ask for."""
    labelled = frame.set_axis(index)
    if arguments.risk:
        since = arguments.since and number_or_text(arguments.since)
        return "Risks", risk(fit.tree, labelled, times=arguments.risk, since=since)
    if arguments.forecast is not None:
        times = [number_or_text(time) for time in arguments.forecast] or None
        return "Forecasts", forecast(fit.tree, labelled, times)
    return "Class probabilities", scored_rows(
        fit, index, labelled if fit.description.waves else frame
    )
