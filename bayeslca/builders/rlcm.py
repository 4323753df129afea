"""The restricted latent class model (Wu, Casciola-Rosen, Rosen and Zeger 2021)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayeslca.arguments import flag
from bayeslca.arguments import positive as positive_numbers
from bayeslca.arrays import Ints, label_dtype
from bayeslca.builders.lca import lca
from bayeslca.data import states as tables
from bayeslca.data.known import class_names, pool_known_states, read_links
from bayeslca.data.labels import plain, tuples
from bayeslca.data.prepare import Prepared, prepare
from bayeslca.data.table import as_frame
from bayeslca.documentation import documented_like
from bayeslca.errors import InputError, listing
from bayeslca.membership.mfm.prior import MFM
from bayeslca.models.build import build
from bayeslca.parts.base import Membership
from bayeslca.restricted.accuracy import read_priors
from bayeslca.restricted.family import Restricted
from bayeslca.restricted.membership import Profiles, UnknownProfiles
from bayeslca.restricted.states import compatible, pack_known_states

_FEW_STATES = 10


@documented_like(lca)
def rlcm(
    data: Any,
    *,
    items: Sequence[Hashable] | None = None,
    counts: Any = None,
    missing: Any = None,
    positive: Any = None,
    q: Any = None,
    max_states: int | None = None,
    identifiable: bool = False,
    rule: str = "or",
    profiles: Any = None,
    sensitivity: Any = (9, 1),
    specificity: Any = (9, 1),
    shared: bool = False,
    prevalence_prior: float | Sequence[float] | None = None,
    must_link: Any = None,
    known_states: Any = None,
    count_known: bool = False,
    marginalize: bool | None = None,
) -> pm.Model:
    """Build a restricted latent class model, in which binary items measure binary states.

    Each row has a profile of states, such as diseases or skills, and Q links each item to some
    states. The item is truly present if any of them is on (the OR rule, DINO) or if all are (the
    AND rule, DINA). The answer is then positive with the item's sensitivity, and otherwise with
    one minus its specificity. The two add up to more than one. Each item has two answers at most.
    A model with the MFM or with ``must_link`` cannot be marginalised.
    Parameters
    ----------
    positive : answer or mapping by item, optional
        The answer that counts as positive. By default the later one, such as 1, True or "yes",
        unless it negates the other, as "incorrect" does.
    q : DataFrame or array, optional
        Items × states: 1 where the item measures the state, 0 where not, and NaN where that is
        unknown. A DataFrame's index names the items, and its columns the states.
    max_states : int, optional
        An upper bound on the number of states. The links of those beyond ``q`` are unknown.
    identifiable : bool, default False
        Allow only a Q in which each state has two items of its own and at least three in all.
    rule : {"or", "and"}, default "or"
        Whether an item needs any of its states, or all of them.
    profiles : "all", table or MFM, optional
        The possible profiles: all of them; the rows of a profiles × states table; or an unknown
        number, learnt from the data. By default all, if Q is known and has at most 10 states,
        or else ``MFM()``.
    sensitivity, specificity : pair or mapping by item, default (9, 1)
        The parameters of Beta priors.
    shared : bool, default False
        Give all items one sensitivity and one specificity.
    prevalence_prior : float, one float for each profile, or mapping by name, default 1
        Dirichlet concentration of the profiles' prevalences.
    must_link : column name, one value for each row, or lists of row labels, optional
        Rows with the same value, or in the same list, share a cluster. NaN leaves a row free.
    known_states : DataFrame, array, mapping by row label, or column name, optional
        Rows × states, with 0, 1, or NaN where unknown. A DataFrame may hold just some rows and
        states. A row whose states are all known, such as a control, informs the error rates and
        Q but not the prevalences, and its profile need not be among ``profiles``.
    count_known : bool, default False
        Let such rows inform the prevalences too. Use this if they belong to the same sample, as
        when some patients had a gold standard test.

    Returns
    -------
    pymc.Model
        Its variables include ``sensitivity``, ``specificity``, ``prevalence`` (of each class),
        ``class_states``, ``state_prevalence``, ``n_clusters`` and ``q``. Those that are known
        are constants.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.

    Examples
    --------
    >>> import bayeslca as bl
    >>> study = bl.simulate.rlcm(n_items=30, n_states=2, random_seed=1)
    >>> bl.rlcm(study.data, q=study.q).coords["latent_class"]
    ('none', 'State 1', 'State 2', 'State 1 + State 2')
    >>> bl.rlcm(study.data, max_states=3).coords["state"]
    ('State 1', 'State 2', 'State 3')
    """
    if not isinstance(rule, str) or rule not in ("or", "and"):
        raise InputError(f"rule must be 'or' (DINO) or 'and' (DINA), not {rule!r}.")
    if isinstance(profiles, str) and profiles != "all":
        raise InputError(f"profiles must be 'all', a table or bl.MFM(), not {profiles!r}.")
    if must_link is not None and counts is not None:
        raise InputError("must_link needs one row for each person. Expand the frequency table.")
    if flag(count_known, "count_known") and known_states is None:
        raise InputError("count_known applies to known_states. Give those, or leave it out.")
    if profiles is MFM:
        raise InputError("profiles needs the parentheses too: bl.MFM().")
    options = {"items": items, "counts": counts, "missing": missing, "positive": positive}
    besides = {"must_link": must_link, "known_states": known_states}
    table = prepare(data, 1, binary=True, besides=besides, **options)
    known_states = tables.as_state_table(known_states, as_frame(data))
    names = [item.name for item in table.items]
    listed = None if isinstance(profiles, str | MFM) else profiles
    states = tables.state_names(q, max_states, listed, known_states)
    template, notes = tables.read_q(q, names, states)
    family = Restricted(
        tuple(range(len(names))),
        rule,
        tuples(template.tolist()),
        flag(identifiable, "identifiable"),
        *read_priors(names, sensitivity, specificity, flag(shared, "shared")),
    )
    if profiles is None and (family.learns_q or len(states) > _FEW_STATES):
        profiles = MFM()

    group, link_notes = read_links(as_frame(data), must_link, missing)
    known = tables.read_known_states(known_states, table.index, states)
    known = pool_known_states(known, group, table.index, states)
    outside = (known.min(axis=1) >= 0) & (not count_known)
    if not table.rows.counts[~outside].any():
        raise InputError(
            "known_states gives every state of every row, so no row is left to inform the "
            "prevalences. Pass count_known=True."
        )
    rows = replace(table.rows, states=np.where(outside[:, None], -1, known))
    rows = replace(rows, group=np.where(outside, -1, group))
    table = replace(table, rows=rows, notes=(*table.notes, *notes, *link_notes))
    fixed, place = np.unique(known[outside], axis=0, return_inverse=True)
    common = (prevalence_prior, table, states, fixed)
    if isinstance(profiles, MFM):
        membership, classes, where = _unknown(profiles, family, *common)
    else:
        membership, classes, where = _listed(listed, *common)
    known_class = np.full(len(rows), -1, label_dtype(len(classes)))
    known_class[outside] = where[place.ravel()]
    table = replace(table, classes=classes, rows=replace(rows, known=known_class))
    table.warn(stacklevel=2)
    return build("Restricted latent class model", table, [membership, family], marginalize)


def _unknown(
    mfm: MFM, family: Restricted, prior: Any, table: Prepared, states: tuple[str, ...], fixed: Ints
) -> tuple[Membership, tuple[str, ...], Ints]:
    """The membership, the names of the classes, and the class of each ``fixed`` profile."""
    pack_known_states(table.rows.states, mfm.max_classes)
    # Under AND a state drops out by being on in every row, so the prior must lean that way.
    rare = family.active(1) if family.has_spare_states else 1
    given = tuples(fixed.tolist())
    membership = UnknownProfiles.of(mfm, prior, states=states, fixed=given, rare=rare)
    classes = class_names(mfm.max_classes + len(fixed))
    return membership, classes, mfm.max_classes + np.arange(len(fixed))


def _listed(
    listed: Any, prior: Any, table: Prepared, states: tuple[str, ...], fixed: Ints
) -> tuple[Membership, tuple[str, ...], Ints]:
    """As `_unknown`, for a list of profiles."""
    profiles, names = tables.read_profiles(listed, states)
    known, place = np.unique(table.rows.states, axis=0, return_inverse=True)
    if len(misfits := np.flatnonzero(~compatible(known, profiles).any(axis=1)[place.ravel()])):
        raise InputError(
            f"No profile agrees with the known_states of rows "
            f"{listing(map(plain, table.index[misfits]))}. Add their profile, or correct them."
        )
    if isinstance(prior, Mapping | pd.Series):
        prior = pd.Series(prior)
        prior = prior.iloc[
            tables.positions(prior.index, names, "prevalence_prior", "profile")
        ].to_numpy()
    shapes = f"a number, or one for each of the {len(profiles)} profiles"
    prior = 1 if prior is None else prior
    prior = positive_numbers(prior, (len(names),), "prevalence_prior", shapes)
    extra = fixed[~compatible(fixed, profiles).any(axis=1)]
    if len(extra):
        profiles = np.vstack([profiles, extra])
        names += tuple(f"{name} (known)" for name in tables.profile_names(extra, states))
    membership = Profiles(states, tuples(profiles.tolist()), tuple(prior.tolist()))
    return membership, names, compatible(fixed, profiles).argmax(axis=1)
