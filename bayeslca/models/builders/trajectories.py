"""Growth mixtures, and without random effects a latent class growth analysis (Nagin 2005)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pymc as pm

from bayeslca.arguments import whole_number
from bayeslca.data.specification import DataSpec, Families
from bayeslca.data.survival import Survival
from bayeslca.documentation import documented_like
from bayeslca.models.builders.choices import model_over_waves
from bayeslca.models.builders.growth import growth_title
from bayeslca.models.builders.rlca import rlca
from bayeslca.models.builders.specification import (
    DEFAULT_EFFECT_SD,
    CurveSpec,
    GroupSpec,
    ItemSpec,
    ModelSpec,
)


@documented_like(rlca)
def trajectories(
    data: Any,
    n_classes: int,
    *,
    id: Hashable = None,
    time: Any = None,
    waves: Mapping[Any, Sequence[Hashable]] | None = None,
    degree: int = 2,
    knots: int | Sequence[float] | None = None,
    random_intercept: bool | None = None,
    random_slopes: int | None = None,
    autocorrelation: bool | None = None,
    variances_by_wave: bool = False,
    class_formula: str | None = None,
    curve_formula: str | None = None,
    item_formula: str | Mapping[Any, str] | None = None,
    drop_incomplete: bool = False,
    items: Sequence[Hashable] | None = None,
    families: Families = None,
    levels: Sequence[Hashable] | Mapping[Any, Sequence[Hashable]] | None = None,
    counts: Any = None,
    missing: Any = None,
    known_classes: Any = None,
    survival: Survival | None = None,
    marginalize: bool | None = None,
    variances: str | None = None,
    effect_sd: float = DEFAULT_EFFECT_SD,
    prevalence_prior: float | Sequence[float] | None = None,
    curve_prior: float | None = None,
    weights: Any = None,
    strata: Any = None,
    psu: Any = None,
    subgroup: Any = None,
    groups: Any = None,
    pooling: str | None = None,
    group_classes: int | None = None,
) -> pm.Model:
    """Build a model of trajectories: each person has one class, and each class a curve in time.

    The curve is of a Normal item's mean, a count's log rate, or a binary or ordinal item's log
    odds. People may be seen at different times. Only the items and the covariates in
    ``item_formula`` may change within a person.

    By default, Normal items follow a growth mixture: people have coefficients of their own about
    their class's curve, and errors that are correlated over time, as far as each item's visits
    identify these. Counts, binary and ordinal items have a Normal random intercept. Otherwise such
    differences between people would be reported as classes. `forecast` predicts later visits.

    Parameters
    ----------
    data : DataFrame
        Long, with a row for each person and time, in any order; or wide, with one each.
    n_classes : int
        The number of classes.
    id : column name
        Who each row is. A wide table needs none.
    time : column name, or list
        In a long table, each row's time: numbers; or dates, also as 202112, which count as days
        since the first. With ``waves``, their times, which are 1, 2, ... by default.
    waves : mapping, optional
        For a wide table, as for `lta`.
    degree : int, default 2
        Of the polynomial, or of the spline's pieces.
    knots : int or list of times, optional
        Makes the curve a spline, whose pieces join smoothly at these times; or at so many, spread
        evenly among the times seen.
    random_intercept : bool, optional
        Whether each person has a level of their own about the curve of each item, independent of
        the other items'. False gives a latent class growth analysis, in which the next two are off
        by default. Those two are for Normal items alone.
    random_slopes : {0, 1, 2}, optional
        The highest power of time whose coefficient varies by person, up to ``degree``. The random
        effects have an unstructured covariance. By default, the highest that the visits identify.
    autocorrelation : bool, optional
        Whether a part of each error is autoregressive in continuous time, beside white noise. By
        default it is, if the visits identify that besides the random effects.
    variances_by_wave : bool, default False
        Whether a Normal item's errors have a variance for each wave. A wave's sd scales both their
        autoregressive part and their white noise. People must share their times, with five answers
        or more at each. New people seen at another time have the variance of the nearest wave.
    curve_formula : str, optional
        Covariates that change each class's level and linear slope, as in ``"sex + age"``. They must
        be constant within a person. Each effect has the prior sd ``effect_sd``. The summary gives
        them as ``curve_effects``, and the curves at the covariates' means.
    variances : {"item", "class"}, optional
        Whether the classes share all of an item's variances and correlations, as by default, or
        each has its own. Any but a Normal item has only the variance of its random intercept.
    curve_prior : float, default 1.5
        The prior sd of each orthonormal term of a curve, and half that of its mean: in log rates,
        log odds or a Normal item's standard deviations. For log odds with a random intercept the
        default is 3.
    drop_incomplete : bool, default False
        Leave out people who lack a covariate at a time that they answered, where otherwise they
        are an error.

    Returns
    -------
    pymc.Model
        With a row for each person. Its curves' variables are on standardised scales, and `summary`
        gives them in the user's units.

    Examples
    --------
    >>> import bayeslca as bl
    >>> men = bl.datasets.load("nlsy")
    >>> model = bl.trajectories(men, 2, id="man", time="year", items=["log_wage"], degree=1)
    >>> result = bl.summary(bl.sample(model, 200, progressbar=False, random_seed=1))
    >>> result.curves.loc["log_wage", 1980]["mean"].round(1).tolist()
    [1.5, 0.6]
    """
    whole_number(degree, "degree", 0)
    spec = ModelSpec(
        table=DataSpec(
            data=data, items=items, families=families, levels=levels, counts=counts,
            missing=missing, known_classes=known_classes, class_formula=class_formula,
            item_formula=item_formula, curve_formula=curve_formula, drop_incomplete=drop_incomplete,
            weights=weights, strata=strata, psu=psu, subgroup=subgroup, groups=groups, id=id,
            time=time, waves=waves, survival=survival,
        ),
        items=ItemSpec(variances=variances),
        groups=GroupSpec(pooling=pooling, group_classes=group_classes),
        curves=CurveSpec(
            degree=degree, knots=knots, random_intercept=random_intercept,
            random_slopes=random_slopes, autocorrelation=autocorrelation, curve_prior=curve_prior,
            variances_by_wave=variances_by_wave,
        ),
        prevalence_prior=prevalence_prior,
        effect_sd=effect_sd,
    )  # fmt: skip
    return model_over_waves(growth_title, n_classes, spec, marginalize)
