"""The regression extension of the latent class model (Huang and Bandeen-Roche 2004)."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pymc as pm

from bayeslca.data.prepare import prepare
from bayeslca.errors import FitWarning, InputError
from bayeslca.families.catalogue import item_families
from bayeslca.families.mfm import MFM
from bayeslca.families.prevalence import Prevalence
from bayeslca.families.regression import ClassRegression
from bayeslca.families.selection import read_selection
from bayeslca.families.settings import Settings
from bayeslca.models.build import build


def rlca(
    data: Any,
    n_classes: int,
    *,
    class_formula: str | None = None,
    item_formula: str | Mapping[Any, str] | None = None,
    drop_incomplete: bool = False,
    items: Sequence[Hashable] | None = None,
    families: str | Mapping[Any, str] | None = None,
    counts: Any = None,
    missing: Any = None,
    known_classes: Any = None,
    select_items: bool = False,
    marginalize: bool | None = None,
    variances: str | None = None,
    effect_sd: float = 1.5,
    prevalence_prior: float | Sequence[float] | None = None,
    item_prior: float | Mapping[Any, Any] | None = None,
    mean_prior: Any = None,
    variance_prior: Any = None,
    rate_prior: Any = None,
    inclusion_prior: Any = None,
) -> pm.Model:
    """Build a latent class model with covariates on the prevalences, on the items, or both.

    The class probabilities are a multinomial logit in ``class_formula``. A direct effect from
    ``item_formula`` is the same in every class, and shifts a categorical item's log odds, a Normal
    item's mean or a Poisson item's log rate.

    Parameters
    ----------
    data, n_classes
        As for `lca`. By default, the items are the columns that no formula or argument uses.
    class_formula : str, optional
        What predicts the class, such as ``"age + C(sex)"``. Text and categorical columns are
        categories; put backticks around names with spaces.
    item_formula : str or mapping by item, optional
        What acts on the answers besides the class: one formula for all items, or one for each
        item named.
    drop_incomplete : bool, default False
        Leave out rows that lack a covariate, where otherwise they are an error. Results keep the
        other rows' own labels. Missing answers never cost a row.
    items, families, counts, missing, known_classes, select_items, marginalize, variances
        As for `lca`. Codes in ``missing`` apply to the covariates too.
    effect_sd : float, default 1.5
        The prior standard deviation of a log odds ratio or log rate ratio for one standard
        deviation of a term, and of the log odds at the covariates' means. For a Normal item it
        is in units of the item's standard deviation.
    prevalence_prior, item_prior, mean_prior, variance_prior, rate_prior, inclusion_prior
        As for `lca`. The first two apply only where there is no formula.

    Returns
    -------
    pymc.Model
        Its ``prevalence`` is the average over the rows. Item parameters are at the covariates'
        means.

    Examples
    --------
    >>> import bayeslca as bl
    >>> health = bl.datasets.load("nhefs")
    >>> model = bl.rlca(health, 2, items=health.columns[:10], class_formula="age + sex")
    >>> model.coords["term"]
    ('Intercept', 'age', 'sex[T.male]')
    """
    if isinstance(n_classes, MFM):
        raise InputError(
            "Covariates need a fixed number of classes. Find it with bl.lca(items, bl.MFM())."
        )
    if class_formula is None and item_formula is None and effect_sd != 1.5:
        raise InputError("effect_sd needs class_formula or item_formula. Leave it out.")
    table = prepare(
        data,
        n_classes,
        items=items,
        families=families,
        counts=counts,
        missing=missing,
        known_classes=known_classes,
        class_formula=class_formula,
        item_formula=item_formula,
        drop_incomplete=drop_incomplete,
    )
    settings = Settings.of(
        table,
        effect_sd,
        variances=variances,
        item_prior=item_prior,
        mean_prior=mean_prior,
        variance_prior=variance_prior,
        rate_prior=rate_prior,
    )
    if table.class_terms and n_classes > 1:
        if prevalence_prior is not None:
            raise InputError("With class_formula the prior is effect_sd, not prevalence_prior.")
        membership: Any = ClassRegression(n_classes, table.class_terms, settings.effect_sd)
    else:
        membership = Prevalence.of(n_classes, prevalence_prior)
    for caution in table.cautions:
        warnings.warn(caution, FitWarning, stacklevel=2)
    parts = item_families(table, settings)
    selection = read_selection(select_items, inclusion_prior, parts)
    return build("Latent class regression", table, membership, parts, marginalize, selection)
