"""Run ``bayeslca fit``."""

import argparse
import logging
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import bayeslca as bl
from bayeslca.cli import _input, _models
from bayeslca.cli._arguments import given
from bayeslca.cli._flags import AUTO
from bayeslca.cli._names import new_names, reference_position
from bayeslca.cli._privacy import remarks_on
from bayeslca.cli._results import present
from bayeslca.cli._run import Run
from bayeslca.errors import InputError


def run(arguments: argparse.Namespace) -> None:
    """Fit a model, print its results and, if asked, write them."""
    frame, remarks = _input.read(arguments, arguments.id or [])
    table, used = _models.modelled_table(frame, arguments)
    remarks = remarks_on(remarks, frame, used, _input.names(frame, arguments.id))
    folder = None
    if arguments.out is not None:
        from bayeslca.cli._folder import Folder

        inputs = [path for path in (arguments.file, arguments.q, arguments.profiles) if path]
        folder = Folder(arguments.out, arguments.overwrite, inputs, is_unsaved=True)
    idata, comparison = _sampled(table, arguments)
    _input.remark(remarks)
    if comparison is not None and folder is None and not arguments.prior_sensitivity:
        print(comparison)
        return
    present(
        idata, Run(Path(arguments.file).name, remarks, comparison=comparison), arguments, folder
    )


def _sampled(table: pd.DataFrame, arguments: argparse.Namespace) -> tuple[Any, Any]:
    """Return the fit to report, and the comparison that it was chosen from, if any."""
    sample, classes = bl.sample, arguments.classes
    from bayeslca.core.numerics.notice import log as compiling
    from bayeslca.sampling.sample import uninterrupted

    logging.getLogger("pymc").setLevel(logging.ERROR)
    compiling.setLevel(logging.INFO if sys.stderr.isatty() else logging.NOTSET)
    sampling = {
        "draws": arguments.draws,
        "chains": arguments.chains,
        "random_seed": arguments.seed,
        "log_likelihood": False,
        "progressbar": sys.stderr.isatty(),
        "compute_convergence_checks": False,  # The summary reports them.
    }
    if classes is None:
        model = bl.rlcm(table, **_models.state_options(table, arguments))
    else:
        from bayeslca.cli._waves import wave_options

        has_waves = arguments.time is not None or arguments.waves
        options = (wave_options if has_waves else _models.class_options)(table, arguments)
        if isinstance(classes, list):
            if arguments.reference is not None:
                raise InputError("--reference needs one number of classes. Leave it out.")
            options["bootstrap"] = arguments.bootstrap
            sampling["progressbar"] = True  # It may take minutes, so a log gets a line for each.
            comparison = bl.compare_classes(table, classes, **options, **sampling)
            return comparison.fits[comparison.best.get("bic", min(comparison.fits))], comparison
        of_regression = options.keys() & {"class_formula", "item_formula", "effect_sd"}
        builder: Any = bl.rlca if of_regression else bl.lca
        if has_waves:
            builder = bl.trajectories if "degree" in options else bl.lta
        model = builder(table, bl.MFM() if classes == AUTO else classes, **options)
        # Check the names now, so that no fit is made in vain.
        names = new_names(arguments.class_names, model.coords["latent_class"])
        if arguments.reference is not None:
            reference_position(arguments.reference, names)
    return uninterrupted(sample(model, **sampling, **given(arguments, ["solution"]))), None
