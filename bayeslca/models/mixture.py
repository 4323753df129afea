"""Mixtures of Poisson, Normal and multivariate Normal distributions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayeslca.data.items import by_item
from bayeslca.data.prepare import Prepared, prepare
from bayeslca.data.table import within_limits
from bayeslca.errors import InputError, choices
from bayeslca.families.catalogue import item_families, prevalence_of
from bayeslca.families.mfm import MFM, n_slots
from bayeslca.families.multivariate import MultivariateNormal
from bayeslca.families.prevalence import FixedPrevalence
from bayeslca.families.settings import Settings
from bayeslca.models.build import build

_TITLES = {
    "poisson": "Poisson mixture",
    "normal": "Normal mixture",
    "multivariate_normal": "Multivariate Normal mixture",
}


def mixture(
    values: Any,
    n_classes: int | MFM,
    *,
    family: str = "normal",
    prevalence: Sequence[float] | None = None,
    marginalize: bool | None = None,
    prevalence_prior: float | Sequence[float] | None = None,
    rate_prior: Any = None,
    mean_prior: Any = None,
    variance_prior: Any = None,
    priors: str | None = None,
) -> pm.Model:
    """Build a finite mixture model for counts or measurements.

    Parameters
    ----------
    values : array, Series or DataFrame
        One value for each row, or rows × items.
    n_classes : int or MFM
        The number of components.
    family : {"normal", "poisson", "multivariate_normal"}, default "normal"
        The components' distribution. Each class has its own ``item_rate``; or ``item_mean`` and
        ``item_variance``; or ``item_mean`` and a full ``item_covariance``. In the first two,
        several items are independent within a class, and values may be missing.
    prevalence : sequence of float, optional
        Fixes the weights, which must sum to one.
    marginalize, prevalence_prior, rate_prior, mean_prior, variance_prior
        As for `lca`. A full covariance has the inverse Wishart prior under which each variance
        has ``variance_prior``.
    priors : {"pan2015"}, optional
        Take the priors of the simulations in Pan, Liu, Hwu and Huang (2015) as the defaults;
        see docs/mixtures.md.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.mixture([0, 1, 0, 2, 1, 1, 20, 23, 19], 2, family="poisson")
    >>> result = bl.summary(bl.sample(model, progressbar=False, random_seed=1))
    >>> result.profiles["mean"].round().tolist()
    [1.0, 21.0]
    """
    if family not in _TITLES:
        raise InputError(f"There is no family {family!r}. {choices(family, _TITLES)}")
    if priors not in (None, "pan2015"):
        raise InputError(f"priors must be 'pan2015' or None, not {priors!r}.")
    if prevalence is not None and prevalence_prior is not None:
        raise InputError("prevalence fixes the weights, so leave out prevalence_prior.")
    values = within_limits(values)
    if not isinstance(values, pd.Series | pd.DataFrame) and np.ndim(values) == 1:
        values = pd.Series(values)
    if isinstance(values, pd.Series):
        values = values.to_frame("value" if values.name is None else values.name)
    joint = family == "multivariate_normal"
    table = prepare(values, n_slots(n_classes), families="normal" if joint else family)
    given = {"rate_prior": rate_prior, "mean_prior": mean_prior, "variance_prior": variance_prior}
    chosen = _published_priors(family, table) if priors else {}
    for name, value in given.items():
        if isinstance(value, Mapping) and name in chosen:  # The other items keep the paper's.
            chosen[name] = by_item(chosen[name], [item.name for item in table.items], name)
            chosen[name] |= dict(value)
        elif value is not None:
            chosen[name] = value
    unknown_scale = joint and priors and variance_prior is None
    chosen |= {} if family == "poisson" else {"variances": "class"}
    settings = Settings(chosen, scale_prior=(2, 1 / 36) if unknown_scale else ())
    if joint:
        if len(table.items) == 1:
            raise InputError(
                "A multivariate mixture needs two or more columns. Use family='normal'."
            )
        families: list[Any] = [MultivariateNormal.of(table, range(len(table.items)), settings)]
        settings.refuse_unused()
    else:
        families = item_families(table, settings)
    if prevalence is None:
        membership = prevalence_of(n_classes, prevalence_prior, table, families)
    elif isinstance(n_classes, MFM):
        raise InputError("prevalence fixes the number of classes too. Pass that number.")
    else:
        membership = FixedPrevalence.of(n_classes, prevalence)
    return build(_TITLES[family], table, membership, families, marginalize)


def _published_priors(family: str, table: Prepared) -> dict[str, Any]:
    if family == "poisson":
        return {"rate_prior": (1.2, 0.2)}
    values, names = table.rows.values, [item.name for item in table.items]
    low, span = np.nanmin(values, axis=0), np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
    if family == "normal":
        centre = np.nanmean(values, axis=0)
        variance = {name: (2, r**2 / 200) for name, r in zip(names, span, strict=True)}
    else:
        centre, variance = low + span / 2, {}
    means = dict(zip(names, zip(centre, span, strict=True), strict=True))
    return {"mean_prior": means, "variance_prior": variance}
