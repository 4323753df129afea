"""The log-likelihood of each person, with the classes summed out."""

import logging

import numpy as np
import xarray as xr

from bayeslca.fit import LOG_LIKELIHOOD, Fit
from bayeslca.models.description import RESPONSES, ROW
from bayeslca.posterior.scoring import log_likelihoods

_log = logging.getLogger("bayeslca")

MOST_BYTES = 2**30


def add_log_likelihood(fit: Fit, wanted: bool | None, cores: int) -> xr.DataTree:
    """Add each draw's total to the sample statistics, and the pointwise values if ``wanted``.

    By default they are kept unless they would be too large, or wrong for an extended model.
    """
    tree = fit.tree
    if fit.extension == "rows":
        _log.info("No pointwise log-likelihood is stored: the extension depends on the classes.")
        return tree
    if (fit.table.group >= 0).any():
        _log.info("No pointwise log-likelihood is stored: linked rows are not independent.")
        wanted = False
    n_bytes = 8 * fit.n_draws * fit.n_people
    if wanted is None and n_bytes > MOST_BYTES:
        _log.warning(
            f"The pointwise log-likelihood, which az.loo needs, would take {n_bytes / 2**30:.1f} "
            "GB and was left out. Pass log_likelihood=True, or fewer draws, to keep it."
        )
    keep = n_bytes <= MOST_BYTES if wanted is None else wanted
    totals, pointwise = log_likelihoods(fit, keep, cores)
    coords = {dim: fit.posterior[dim].values for dim in ("chain", "draw")}
    total = xr.DataArray(totals.reshape(fit.shape), coords, list(coords))
    tree["sample_stats"] = fit.stats.assign({LOG_LIKELIHOOD: total})
    if keep:
        rows = fit.observed[ROW].values
        coords[ROW] = rows if len(rows) == fit.n_people else np.arange(fit.n_people)
        values = xr.DataArray(pointwise.reshape(*fit.shape, -1), coords, list(coords))
        tree["log_likelihood"] = xr.Dataset({RESPONSES: values})
    return tree
