"""Describe how a fit was made, as a paper's methods paragraph."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bayeslca import __version__
from bayeslca.core.fit import (
    DIVERGENCES,
    NOT_NEEDED,
    RELABELLED,
    SAMPLER,
    SEED,
    SWEEPS,
    VERSIONS,
    Fit,
)
from bayeslca.core.parts.abilities import OwnLabels
from bayeslca.core.parts.base import Factor
from bayeslca.core.parts.statements import Stated
from bayeslca.core.report.interface import report_of
from bayeslca.errors import plural
from bayeslca.inference.steps.extended import GIBBS_SWEEPS
from bayeslca.results.reading import read
from bayeslca.results.solutions import search_sentences

_RELABELLERS = {
    "avp": "AVP",
    "ecr": "ECR",
    "kl": "Kullback-Leibler",
    "sjw": "SJW",
    "hpd": "HPD",
    "ecr_allocations": "iterative ECR",
    "ecr_probabilities": "probability-based iterative ECR",
    "data_based": "data-based",
    "order": "ordering",
}
_MOST_NUMBERS = 12


def methods(
    fit: Fit, diagnostics: tuple[float, float], ci_prob: float, checks: str, visits: Iterable[str]
) -> str:
    """Return a paragraph on the model, priors, sampler, diagnostics, seed and versions.

    ``diagnostics`` holds the smallest ESS and the largest R-hat. ``checks`` says how the fit was
    checked, and ``visits`` how any people were followed over time.
    """
    ess, r_hat = diagnostics
    sentences = [*_model(fit), *visits, *_priors(fit), *search_sentences(fit), *_sampler(fit)]
    if np.isfinite(ess):
        free = read(fit).label_free
        sentences.append(
            f"Over {'the quantities that no labelling changes' if free else 'all estimates'}, the "
            f"largest rank-normalised split R-hat was {r_hat:.3f} and the smallest bulk effective "
            f"sample size {ess:,.0f}."
        )
    sentences += [
        f"Estimates are posterior means with equal-tailed {100 * ci_prob:g}% credible intervals.",
        checks,
        *_provenance(fit),
    ]
    return " ".join(filter(None, sentences))


def _model(fit: Fit) -> Iterator[str]:
    description, items = fit.description, fit.description.items
    # A time to an event has sentences of its own.
    families = [f for f in description.families if not items[f.columns[0]].entry.is_follow_up]
    prose = {m: family.prose(items[m]) for family in families for m in family.columns}
    tally = pd.Series(prose).sort_index().value_counts()
    kinds = " and ".join(", ".join(f"{n:,} {kind}" for kind, n in tally.items()).rsplit(", ", 1))
    title = description.title
    title = (
        title
        if title.startswith(tuple(f"{kind} " for kind in tally.index))
        else title[0].lower() + title[1:]
    )
    yield (
        f"We fitted a Bayesian {title} with {report_of(description.membership).size(fit)} to "
        f"{plural(fit.n_counted, description.noun)} and {kinds} item{'s' * (len(prose) > 1)}."
    )
    yield from (text for part in description.factors for text in report_of(part).sentences(fit))
    effects = [e for f in families for e in f.effects(items, *fit.parameters(f))[0]]
    if effects:
        names = ", ".join(dict.fromkeys(description.covariates.terms[e.covariate] for e in effects))
        n_items = len({effect.item for effect in effects})
        yield f"There were direct effects of {names} on {plural(n_items, 'item')}."
    for part in description.parts:
        yield from () if isinstance(part, Factor) else report_of(part).sentences(fit)
    table = fit.table
    for rows, what in (
        (
            description.lack_answers(table),
            "Missing answers, in {}, were taken as missing at random.",
        ),
        (
            (table.known >= 0) | (table.states >= 0).any(axis=1),
            "Classes or states were known for {}.",
        ),
        (table.link >= 0, "Linked groups, {} in all, were each kept in one cluster."),
    ):
        if n_people := int(table.counted[rows].sum()):
            yield what.format(plural(n_people, description.noun))
    for why, n_people in table.uncounted().items():
        yield f"We did not count {plural(n_people, 'further row')} {why}."
    yield from (note for note in description.notes if note.startswith("Dropped "))
    if fit.extension != "none":
        yield "The model was changed or extended in PyMC, in ways that are not described here."


def _written(prior: Stated) -> str:
    values = np.atleast_2d(np.asarray(prior.settings, dtype=float))
    if values.size == 0:
        return prior.distribution
    if prior.distribution == "Dirichlet" and np.ptp(values) == 0:
        values = values[:1, :1]
    if prior.distribution == "Normal":
        return f"Normal(mean {values[0, 0]:.4g}, sd {values[0, 1]:.4g})"
    rows = values[:1] if (values == values[0]).all() else values
    numbers = "; ".join(", ".join(f"{value:.4g}" for value in row) for row in rows)
    is_fixed = prior.distribution == "fixed"
    return f"fixed at {numbers}" if is_fixed else f"{prior.distribution}({numbers})"


def prior_table(fit: Fit) -> pd.DataFrame:
    """Return every prior, by parameter and item. Items that all have the same one share a row."""
    description = fit.description
    parts = sorted(description.parts, key=lambda part: not isinstance(part, Factor))
    stated = [prior for part in parts for prior in part.priors()]
    groups: dict[str, list[Stated]] = {}
    for prior in stated:
        groups.setdefault(prior.parameter, []).append(prior)
    rows = []
    for parameter, priors in groups.items():
        texts = list(map(_written, priors))
        if len(set(texts)) == 1:
            rows.append((parameter, "", texts[0]))
        else:
            names = [str(description.items[prior.column or 0].name) for prior in priors]
            rows += [(parameter, *pair) for pair in zip(names, texts, strict=True)]
    return pd.DataFrame(rows, columns=["of", "item", "prior"]).set_index(["of", "item"])


def _priors(fit: Fit) -> Iterator[str]:
    phrases = []
    for parameter, texts in prior_table(fit)["prior"].groupby(level="of", sort=False):
        text = texts.iloc[0]
        if len(texts) > 1 or text.count(",") > _MOST_NUMBERS:
            text = f"{text.split('(')[0].split(' at ')[0]}, as in the table of priors"
        phrases.append(f"for {parameter}, {text}")
    yield f"The priors were: {'; '.join(phrases)}."


def _sampler(fit: Fit) -> Iterator[str]:
    attrs, membership = fit.posterior.attrs, fit.description.membership
    if SWEEPS in fit.stats:
        sweeps = fit.stats[SWEEPS]
        span = "-".join(dict.fromkeys(f"{int(n):,}" for n in (sweeps.min(), sweeps.max())))
        how = f"{membership.sampled_by} (sweeps for each draw: {span})"
        if DIVERGENCES in fit.stats:
            how = f"NUTS with the classes summed out (trajectories for each draw: {span})"
    elif GIBBS_SWEEPS in fit.stats:
        how = "Gibbs sampling and NUTS" if fit.stats[GIBBS_SWEEPS].any() else "NUTS"
    else:
        library = attrs.get(SAMPLER, "general")
        general = library in ("general", "pymc")
        how = "PyMC's step methods" if general else f"NUTS ({library})"
    tuning = f", after {int(attrs['tuning_steps']):,} of tuning" if "tuning_steps" in attrs else ""
    chains = f"{plural(fit.shape[0], 'chain')} of {fit.shape[1]:,} draws"
    if (thinning := int(np.diff(fit.posterior["draw"].values[:2]).sum())) > 1:
        chains += f" (one in {thinning})"
    yield f"We kept {chains}{tuning}, made by {how}."
    method = str(attrs.get(RELABELLED, NOT_NEEDED))
    if method != NOT_NEEDED:
        method = _RELABELLERS.get(method, method)
        usual = f"Label switching was undone by the {method} method."
        yield membership.relabelled(method) if isinstance(membership, OwnLabels) else usual


def _provenance(fit: Fit) -> Iterator[str]:
    attrs = fit.posterior.attrs
    yield f"The random seed was {attrs[SEED]}." if SEED in attrs else "No seed was recorded."
    if VERSIONS in attrs:
        yield f"The software was {attrs[VERSIONS]}."
    else:
        pymc = attrs.get("inference_library_version", "of unknown version")
        yield f"The draws came from PyMC {pymc}, and this report from bayeslca {__version__}."
