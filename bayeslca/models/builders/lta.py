"""Latent transition analysis (Collins and Lanza 2010; Bartolucci, Farcomeni and Pennoni 2013)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pymc as pm

from bayeslca.data.specification import Censored, DataSpec, Families
from bayeslca.documentation import documented_like
from bayeslca.models.builders.choices import model_over_waves
from bayeslca.models.builders.rlca import rlca
from bayeslca.models.builders.specification import (
    DEFAULT_EFFECT_SD,
    GroupSpec,
    ItemSpec,
    ModelSpec,
    TransitionSpec,
)


@documented_like(rlca)
def lta(
    data: Any,
    n_classes: int,
    *,
    id: Hashable = None,
    time: Any = None,
    waves: Mapping[Any, Sequence[Hashable]] | None = None,
    initial_formula: str | None = None,
    transition_formula: str | None = None,
    homogeneous: bool = True,
    forbidden: Any = None,
    random_intercept: bool = False,
    wave_invariant: bool | str | Sequence[Hashable] = True,
    item_formula: str | Mapping[Any, str] | None = None,
    drop_incomplete: bool = False,
    items: Sequence[Hashable] | None = None,
    families: Families = None,
    censored: Censored = None,
    levels: Sequence[Hashable] | Mapping[Any, Sequence[Hashable]] | None = None,
    counts: Any = None,
    missing: Any = None,
    marginalize: bool | None = None,
    variances: str | None = None,
    effect_sd: float = DEFAULT_EFFECT_SD,
    prevalence_prior: float | Sequence[float] | None = None,
    transition_prior: Any = None,
    item_prior: float | Mapping[Any, Any] | None = None,
    location_prior: float | None = None,
    mean_prior: Any = None,
    variance_prior: Any = None,
    rate_prior: Any = None,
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
) -> pm.Model:
    """Build a latent transition model: people move between classes from wave to wave.

    By default the items measure the classes alike at each wave. A missed wave is one with no
    answers, so people may join late or drop out. ``counts``, ``groups`` and a survey's design
    belong to people, and must not change between waves. Each group has its own first prevalences
    and, unless they are pooled, its own transitions. ``prevalence_prior`` is for the first wave.

    Parameters
    ----------
    data : DataFrame
        Long, with a row for each person and wave, in any order; or wide, with one each.
    n_classes : int
        The number of classes at each wave.
    id : column name
        Who each row is. A wide table needs none.
    time : column name, or list
        In a long table, each row's wave: numbers, dates, labelled codes, or names such as ``"w2"``.
        An ordered Categorical, or ``levels={time: [...]}``, gives the order instead. With
        ``waves``, their times or names, which are 1, 2, ... by default.
    waves : mapping, optional
        For a wide table, the columns of each item and of each covariate that changes, in order:
        ``{"use": ["use_1", "use_2"]}``. None stands for a wave at which an item was not asked.
    initial_formula : str, optional
        What predicts the first class, with the covariates as they are at the first wave.
    transition_formula : str, optional
        What changes the odds of each move, with the covariates of the wave that it leads to. A
        missed wave has those of the visit before, or else of the first.
    homogeneous : bool, default True
        One transition matrix for all steps, or else one for each.
    forbidden : list of (from, to) pairs, or "backward", optional
        Moves that cannot happen, between classes by name or by position from 0. ``"backward"``
        forbids all moves to an earlier class. They pin the labels that they tell apart.
    random_intercept : bool, default False
        Give each person a stable trait, the same at every wave, with a loading for each item
        (Muthén and Asparouhov 2022). Lasting differences between people then do not pass for
        staying in a class. Binary and ordinal items load on the logit scale, Normal items in
        residual standard deviations, and Poisson items on the log scale. Other items, those in
        ``dependent`` and those with direct effects do not load. See the summary's ``loadings``.
    wave_invariant : bool, "auto" or list of item names, default True
        The items that measure the classes alike at every wave. The others have a profile for each
        wave, and the classes are matched across waves by their likeness. ``"auto"`` gives each
        item's probability of drifting, as the summary's ``wave_noninvariance``.
    transition_prior : float or matrix, optional
        The Dirichlet prior of each class's transition probabilities, at the covariates' means. By
        default staying has a weight of 1, and all moves share another.
    drop_incomplete : bool, default False
        Leave out people who lack a covariate at a wave that they answered, where otherwise they
        are an error.
    marginalize : True, optional
        The paths are always summed out.
    trait : {"shared", "class", "item"}, optional
        As for `lca`, within a wave. Each person has a new trait at each wave, so it does not stand
        for stable differences between people. For those, use ``random_intercept`` instead.
    loading_prior : float, default 1
        The standard deviation of the Normal prior on the loadings of ``random_intercept`` or of
        ``trait``.
    pooling : {"none", "partial"}, optional
        With ``"partial"`` the groups share their transitions, and their first waves' prevalences
        are shrunk together. With ``"none"`` each has its own of both. By default the prevalences
        are pooled as for `lca`, and only many small groups share their transitions.
    invariant : bool, "auto" or list of item names, default True
        The items that all groups share. At least one must be. No item can differ by both group
        and wave.

    Returns
    -------
    pymc.Model
        With the paths summed out, and a row for each person. Its ``prevalence`` is the mean over
        the waves.

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.lta(bl.datasets.load("nlsy"), 2, id="man", time="year", items=["union"])
    >>> result = bl.summary(bl.sample(model, 200, progressbar=False, random_seed=1))
    >>> result.transitions["mean"].round(1).tolist()
    [1.0, 0.0, 0.1, 0.9]
    """
    spec = ModelSpec(
        table=DataSpec(
            data=data, items=items, families=families, levels=levels, censored=censored,
            counts=counts,
            missing=missing, item_formula=item_formula, initial_formula=initial_formula,
            transition_formula=transition_formula, drop_incomplete=drop_incomplete, weights=weights,
            strata=strata, psu=psu, subgroup=subgroup, groups=groups, id=id, time=time, waves=waves,
        ),
        items=ItemSpec(
            variances=variances, item_prior=item_prior, location_prior=location_prior,
            mean_prior=mean_prior, variance_prior=variance_prior, rate_prior=rate_prior,
            dependent=dependent, trait=trait, loading_prior=loading_prior,
        ),
        groups=GroupSpec(invariant=invariant, pooling=pooling),
        transitions=TransitionSpec(
            homogeneous=homogeneous, forbidden=forbidden, transition_prior=transition_prior,
            random_intercept=random_intercept, wave_invariant=wave_invariant,
        ),
        prevalence_prior=prevalence_prior,
        effect_sd=effect_sd,
    )  # fmt: skip
    return model_over_waves("Latent transition model", n_classes, spec, marginalize)
