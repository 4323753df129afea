"""The latent class model."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pymc as pm

from bayeslca.data.specification import Censored, DataSpec, Families
from bayeslca.data.survival import Survival
from bayeslca.models.builders.choices import class_model
from bayeslca.models.builders.specification import GroupSpec, ItemSpec, ModelSpec
from bayeslca.models.membership.mfm.prior import MFM


def lca(
    data: Any,
    n_classes: int | MFM,
    *,
    items: Sequence[Hashable] | None = None,
    families: Families = None,
    censored: Censored = None,
    levels: Sequence[Hashable] | Mapping[Any, Sequence[Hashable]] | None = None,
    counts: Any = None,
    missing: Any = None,
    known_classes: Any = None,
    survival: Survival | None = None,
    drop_incomplete: bool = False,
    select_items: bool = False,
    marginalize: bool | None = None,
    variances: str | None = None,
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
    """Build a latent class model.

    Each row belongs to one hidden class, and by default the items are independent within it::

        prevalence                    ~ Dirichlet(prevalence_prior)
        item_probability[class, item] ~ Dirichlet(item_prior)
        allocation[row]               ~ Categorical(prevalence)
        responses[row, item]          ~ Categorical(item_probability[allocation[row], item])

    Items may also be ordinal, with an ``item_location`` for each class on a cumulative logit;
    Normal, with an ``item_mean``; Poisson, with an ``item_rate``; or of the other ``families``.

    Parameters
    ----------
    data : DataFrame or two-dimensional array
        One row for each person. Answers may be numbers, text, booleans or pandas categoricals,
        which keep their own order. NaN, None and blank text are missing, and are taken to be
        missing at random. The table is not changed.
    n_classes : int or MFM
        The number of classes, 1 or more; or `MFM` to learn it from the data.
    items : list of column names, optional
        The columns to model. By default, all that no other argument or formula uses.
    families : str, Family or mapping, optional
        For all items or by item: ``"categorical"`` or ``"ordinal"``; for measurements,
        ``"normal"``, ``"lognormal"``, ``"student_t"`` or ``"beta"``; for counts, ``"poisson"``,
        ``"negative_binomial"``, ``"zero_inflated_poisson"`` or
        ``"zero_inflated_negative_binomial"``; or a `Family` from any PyMC distribution.
        By default, text, booleans and whole numbers with up to 12 different values are
        categorical, and fractional numbers Normal. Other whole numbers must be given a family.
    censored : mapping by item, optional
        The (low, high) limits of measurement of Normal or lognormal items, with None for no limit.
        A value at or beyond a limit, or a cell such as ``<0.5``, is known only to lie there. An
        item that is given one of those families, and no limits, takes any that its cells state.
    levels : list or mapping by item, optional
        The possible answers, from lowest to highest. One list is for the ordinal items, or if
        there are none for the categorical ones. By default an ordinal item's order is that of an
        ordered Categorical, of its numbers, or of a common rating scale in its text.
    counts : column name or array, optional
        The number of people in each row of a frequency table. Zeros are allowed.
    missing : value, list or mapping by item, optional
        Codes that mean "no answer", such as ``-9``.
    known_classes : column name, array, Series or mapping by row label, optional
        The class of some rows, and NaN, None or -1 for the rest. Numbers are positions from 0.
        Text is either ``"Class 1"``, ``"Class 2"``, ... or your own names for the classes.
        Labelled rows count towards the prevalences like any others. With an `MFM`, the known
        classes are the first, and it may find more.
    survival : Survival, optional
        A time to an event, as one more item.
    drop_incomplete : bool, default False
        Leave out rows that lack a covariate of its formula, where otherwise they are an error.
    select_items : bool, default False
        Let the data say which items tell the classes apart. The others get one set of parameters
        for all classes, and the summary's ``inclusion`` gives each item's probability.
    marginalize : bool, optional
        Sum the classes out of the model, leaving no ``allocation`` variable. By default, true
        for frequency tables, survey designs and more than 10,000 rows. The posterior is the same.
    variances : {"item", "class"}, default "item"
        Whether a Normal item has one variance, or one for each class; and likewise the dispersion
        of a lognormal, Student t, Beta or negative binomial item.
    prevalence_prior : float or one float for each class, default 1
        Dirichlet concentration of the prevalences.
    item_prior : float or mapping by item, optional
        Dirichlet concentration of the item probabilities. The default is centred on each item's
        overall shares, and 1 is flat. For an item, give a number, one for each level, or a
        classes × levels table. Priors that differ by class pin the labels. For an ordinal item, the
        probabilities are those of a class at the location 0.
    location_prior : float, default 2
        The standard deviation of the Normal prior on the classes' locations on ordinal items.
    mean_prior : pair or mapping by item, optional
        The Normal (mean, sd) of a Normal item's means. For an item with mean m and standard
        deviation s the default is (m, 2.5 s), so that its units do not matter.
    variance_prior : pair or mapping by item, default (1, 0.02 s²)
        The inverse Gamma (shape, scale) of a Normal item's variances. Here s leaves out outliers
        and gaps between far-apart classes, and variances by class allow for an item's rounding;
        see docs/data.md.
    rate_prior : pair or mapping by item, default (1, 1 / (m + 2 s))
        The Gamma (shape, rate) of a Poisson item's rates.
    inclusion_prior : pair, default (1, 1)
        With ``select_items``, the Beta prior on the share of items that tell the classes apart.
    dependent : list of sets of items, "all" or "auto", optional
        Items that depend on each other within classes, as in ``[("a", "b"), ("c", "d", "e")]``. A
        set of categorical items has a joint distribution in each class, over at most 1,024 joint
        levels. A set of Normal items has a covariance, shared or by class as ``variances`` says.
        ``"all"`` joins all Normal items, and ``"auto"`` learns the sets of categorical ones.
    trait : {"shared", "class", "item"}, optional
        Let the binary, ordinal and Normal items depend on one Normal trait within classes, with one
        loading for all, for each class or for each item. Only the last can take opposite signs.
        Item parameters keep their meaning, with the trait averaged out.
    loading_prior : float, default 1
        The standard deviation of the Normal prior on the trait's loadings.
    weights : column name, array or Series, optional
        Survey weights, on any scale. Estimates are then for the population, from a pseudo-posterior
        that `sample` adjusts to the design. A row with the weight 0 is scored but not fitted.
    strata, psu : column name, array or Series, optional
        The design's strata, and its primary sampling units, whose numbers may restart in each
        stratum. Each stratum needs two units. Without ``psu``, each person is one.
    subgroup : column name, array or Series, optional
        True for the rows to analyse. The others keep their places in the design.
    groups : column name, array or Series, optional
        Observed groups, such as sexes, countries or schools, each with its own prevalences.
    invariant : bool, list of items or "auto", default True
        The items that a class answers alike in all groups: all, none, or those listed. ``"auto"``
        gives each item's probability of differing, as the summary's ``noninvariance``.
    pooling : {"none", "partial"}, optional
        ``"partial"`` shrinks the groups' prevalences together, by as much as the data suggest. It
        is the default for three or more groups that share an item. ``"none"`` gives each group an
        independent prior.
    group_classes : int, optional
        Sort the groups into so many hidden types, each with its own prevalences.

    Returns
    -------
    pymc.Model
        An ordinary model, for `sample` or ``pymc.sample``. You may add to it.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.

    Examples
    --------
    >>> import bayeslca as bl
    >>> votes = bl.datasets.load("house_votes").drop(columns="party")
    >>> model = bl.lca(votes, n_classes=2)
    >>> model.coords["latent_class"]
    ('Class 1', 'Class 2')
    """
    spec = ModelSpec(
        table=DataSpec(
            data=data, items=items, families=families, levels=levels, censored=censored,
            counts=counts, survival=survival, drop_incomplete=drop_incomplete,
            missing=missing, known_classes=known_classes, weights=weights, strata=strata, psu=psu,
            subgroup=subgroup, groups=groups,
        ),
        items=ItemSpec(
            variances=variances, item_prior=item_prior, location_prior=location_prior,
            mean_prior=mean_prior, variance_prior=variance_prior, rate_prior=rate_prior,
            dependent=dependent, trait=trait, loading_prior=loading_prior,
            select_items=select_items, inclusion_prior=inclusion_prior,
        ),
        groups=GroupSpec(invariant=invariant, pooling=pooling, group_classes=group_classes),
        prevalence_prior=prevalence_prior,
    )  # fmt: skip
    return class_model("Latent class model", n_classes, spec, marginalize)
