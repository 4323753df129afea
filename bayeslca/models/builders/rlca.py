"""The regression extension of the latent class model (Huang and Bandeen-Roche 2004)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pymc as pm

from bayeslca.data.specification import Censored, DataSpec, Families
from bayeslca.data.survival import Survival
from bayeslca.documentation import documented_like
from bayeslca.models.builders.choices import class_model
from bayeslca.models.builders.lca import lca
from bayeslca.models.builders.specification import DEFAULT_EFFECT_SD, GroupSpec, ItemSpec, ModelSpec
from bayeslca.models.membership.mfm.prior import MFM


@documented_like(lca)
def rlca(
    data: Any,
    n_classes: int | MFM,
    *,
    class_formula: str | None = None,
    item_formula: str | Mapping[Any, str] | None = None,
    drop_incomplete: bool = False,
    items: Sequence[Hashable] | None = None,
    families: Families = None,
    censored: Censored = None,
    levels: Sequence[Hashable] | Mapping[Any, Sequence[Hashable]] | None = None,
    counts: Any = None,
    missing: Any = None,
    known_classes: Any = None,
    survival: Survival | None = None,
    select_items: bool = False,
    marginalize: bool | None = None,
    variances: str | None = None,
    effect_sd: float = DEFAULT_EFFECT_SD,
    prevalence_prior: float | Sequence[float] | None = None,
    item_prior: float | Mapping[Any, Any] | None = None,
    location_prior: float | None = None,
    mean_prior: Any = None,
    variance_prior: Any = None,
    rate_prior: Any = None,
    inclusion_prior: Any = None,
    dependent: Any = None,
    trait: str | None = None,
    loading_prior: float | None = None,
    weights: Any = None,
    strata: Any = None,
    psu: Any = None,
    subgroup: Any = None,
    groups: Any = None,
    invariant: bool | str | Sequence[Hashable] = True,
    pooling: str | None = None,
    group_classes: int | None = None,
) -> pm.Model:
    """Build a latent class model with covariates on the prevalences, on the items, or both.

    The class probabilities are a multinomial logit in ``class_formula``. A direct effect from
    ``item_formula`` is the same in every class, and shifts a categorical or ordinal item's log
    odds, a Normal or Student t item's mean, a Beta item's logit mean, or the log mean of a count or
    a lognormal item.

    Codes in ``missing`` apply to the covariates too. ``prevalence_prior`` and ``item_prior`` apply
    only where there is no formula, and an `MFM` only without ``class_formula``. The log odds of
    items with direct effects are centred on those in all rows, or with ``item_prior=1`` on 0.
    Parameters
    ----------
    class_formula : str, optional
        What predicts the class, such as ``"age + C(sex)"``. Text and categorical columns are
        categories; put backticks around names with spaces.
    item_formula : str or mapping by item, optional
        What acts on the answers besides the class: one formula for all items, or one for each
        item named.
    drop_incomplete : bool, default False
        Leave out rows that lack a covariate, where otherwise they are an error. Results keep the
        other rows' own labels. Missing answers never cost a row.
    effect_sd : float, default 1.5
        The prior standard deviation of a log odds ratio or log rate ratio for one standard
        deviation of a term, or half the step of an indicator, and of the log odds at the
        covariates' means. For a Normal item it is in units of the item's standard deviation.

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
    spec = ModelSpec(
        table=DataSpec(
            data=data, items=items, families=families, levels=levels, censored=censored,
            counts=counts, survival=survival,
            missing=missing, known_classes=known_classes, class_formula=class_formula,
            item_formula=item_formula, drop_incomplete=drop_incomplete, weights=weights,
            strata=strata, psu=psu, subgroup=subgroup, groups=groups,
        ),
        items=ItemSpec(
            variances=variances, item_prior=item_prior, location_prior=location_prior,
            mean_prior=mean_prior, variance_prior=variance_prior, rate_prior=rate_prior,
            dependent=dependent, trait=trait, loading_prior=loading_prior,
            select_items=select_items, inclusion_prior=inclusion_prior,
        ),
        groups=GroupSpec(invariant=invariant, pooling=pooling, group_classes=group_classes),
        prevalence_prior=prevalence_prior,
        effect_sd=effect_sd,
    )  # fmt: skip
    return class_model("Latent class regression", n_classes, spec, marginalize)
