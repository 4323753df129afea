"""What a fit found, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayeslca.errors import plural
from bayeslca.posterior import display
from bayeslca.posterior.restricted import RestrictedSummary
from bayeslca.posterior.summary import Summary

_MOST_TRAITS = 3
_MOST_LISTED = 8


def findings(result: Summary | RestrictedSummary, learns_number: bool) -> list[str]:
    """The main results. Brackets hold credible intervals."""
    found = []
    if learns_number:
        numbers = result.n_clusters
        found.append(
            f"The likeliest number of clusters is {numbers.idxmax()}, with probability "
            f"{numbers.max():.2f}."
        )
    if isinstance(result, RestrictedSummary):
        if learns_number and len(result.prevalence) != result.n_clusters.idxmax():
            found[0] += f" The best single partition, used below, has {len(result.prevalence)}."
        return [*found, *_states(result), *_accuracy(result)]
    return [*found, *_classes(result), *_separation(result), *_effects(result), *_selected(result)]


def _share(estimate: pd.Series) -> str:
    digits = 1 if estimate["upper"] - estimate["lower"] < 0.03 or estimate["mean"] < 0.03 else 0
    mean, lower, upper = (f"{estimate[name]:.{digits}%}" for name in ("mean", "lower", "upper"))
    return f"{mean} [{lower}, {upper}]"


def _some(texts: list[str], separator: str = ", ") -> str:
    more = f"{separator}and {len(texts) - _MOST_LISTED:,} more" * (len(texts) > _MOST_LISTED)
    return separator.join(texts[:_MOST_LISTED]) + more


def _classes(result: Summary) -> Iterator[str]:
    if len(result.prevalence) == 1:
        yield "With one class, the model says that the items are independent."
        return
    for k, (name, share) in enumerate(result.prevalence.iterrows()):
        traits = "; ".join(_traits(result, k))
        more = f"It stands out for {traits}." if traits else "No item sets it clearly apart."
        yield f"{name} holds {_share(share)} of the rows. {more}"


def _traits(result: Summary, k: int) -> list[str]:
    """The answers and means in which a class differs most, and credibly, from the others."""
    n_classes = len(result.prevalence)
    mean, lower, upper = (
        result.profiles[name].to_numpy().reshape(-1, n_classes)
        for name in ("mean", "lower", "upper")
    )
    weights = result.prevalence["mean"].to_numpy() * (np.arange(n_classes) != k)
    others, family = mean @ weights / weights.sum(), dict(result.families.items())
    best: dict[object, tuple[float, str]] = {}
    labels = result.profiles.index[::n_classes]
    for r in np.flatnonzero((others < lower[:, k]) | (others > upper[:, k])):
        (item, level, _), own, rest = labels[r], mean[r, k], others[r]
        if family[item] == "categorical":
            size = 2 * (own - rest)  # About a standardised difference.
            text = f"{item} = {level} ({own:.0%}, against {rest:.0%} in the other classes)"
        elif level in ("mean", "rate"):
            spread = mean[r + 1].mean() if level == "mean" else np.sqrt((own + rest) / 2)
            size = abs(own - rest) / np.hypot(spread, (own - rest) / 2)
            values = (display.number(value, max(abs(own), abs(rest))) for value in (own, rest))
            text = f"{'higher' if own > rest else 'lower'} {item} ({', against '.join(values)})"
        else:
            continue
        if size > best.get(item, (0.1,))[0]:
            best[item] = size, text
    texts = [text for _, text in sorted(best.values(), reverse=True)[:_MOST_TRAITS]]
    return texts[:1] + [text.replace(" in the other classes)", ")") for text in texts[1:]]


def _separation(result: Summary) -> Iterator[str]:
    if len(result.prevalence) > 1:
        sure = np.diagonal(result.classification)
        low, high = (f"{value:.2f}" for value in (np.nanmin(sure), np.nanmax(sure)))
        span = low if low == high else f"{low} to {high}, depending on the class"
        yield (
            f"On average, a row is in its likeliest class with probability {span}. "
            f"Relative entropy is {result.entropy:.2f}."
        )


def _effects(result: Summary) -> Iterator[str]:
    slopes = result.class_effects.iloc[len(result.prevalence) - 1 :]
    clear = slopes[slopes["lower"] * slopes["upper"] > 0]
    clear = clear.iloc[np.argsort(-(clear["mean"] / clear["sd"]).abs().to_numpy(), kind="stable")]
    if len(clear):
        ratios = display.odds_ratios(clear).items()
        texts = [f"{term} for {name}, {text.rstrip(' *')}" for (term, name), text in ratios]
        yield f"Odds ratios against {result.reference} that exclude 1: {_some(texts, '; ')}."
    elif len(slopes):
        yield f"No covariate's odds ratio against {result.reference} excludes 1."
    if len(direct := result.item_effects):
        n_clear = int((direct["lower"] * direct["upper"] > 0).sum())
        yield f"The interval excludes 0 for {n_clear:,} of {plural(len(direct), 'direct effect')}."


def _selected(result: Summary) -> Iterator[str]:
    if len(result.inclusion):
        likely = result.inclusion[result.inclusion > 0.5].sort_values(
            ascending=False, kind="stable"
        )
        names = f": {_some(list(map(str, likely.index)))}" if len(likely) else ""
        yield (
            f"Of the {len(result.inclusion):,} items, {len(likely):,} are more likely than not to "
            f"tell the classes apart{names}."
        )


def _states(result: RestrictedSummary) -> Iterator[str]:
    if not result.q.any(axis=None):
        yield "No state is in use: the items look independent."
    for state in result.q.columns[result.q.any()]:
        items = _some([str(item) for item in result.q.index[result.q[state] == 1]])
        share = _share(result.state_prevalence.loc[state])
        yield f"The prevalence of {state} is {share}. It is measured by {items}."


def _accuracy(result: RestrictedSummary) -> Iterator[str]:
    linked = result.q.any(axis=1).to_numpy()
    for name in ("sensitivity", "specificity") if linked.any() else ():
        table = getattr(result, name)[linked]
        low, high = (table.iloc[at] for at in (table["mean"].argmin(), table["mean"].argmax()))
        if low["mean"] == high["mean"]:
            yield f"The {name} is {_share(low)}."
        else:
            yield (
                f"The {name} runs from {_share(low)} for {low.name} to {_share(high)} for "
                f"{high.name}."
            )
