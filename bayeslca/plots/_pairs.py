"""Which pairs of items break local independence."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes

from bayeslca.checks.result import Check
from bayeslca.plots._canvas import Canvas, title
from bayeslca.plots._cells import colour_bar, draw_cells
from bayeslca.plots._text import fitted

_MOST_ITEMS, _LEAST_RANGE, _MOST_RANGE = 24, 4.0, 10.0
_RULED = "#cccccc"


def draw_pairs(canvas: Canvas, ax: Axes, result: Check) -> None:
    """Draw each pair's standardised misfit in a triangle, with a dot where it is flagged."""
    names = _worst_items(canvas, result)
    place = {name: position for position, name in enumerate(names)}
    scores, flagged = np.full((len(names),) * 2, np.nan), np.zeros((len(names),) * 2, bool)
    pairs = result.pairs
    for pair, z, is_flagged in zip(pairs.index, pairs["z"], pairs["flagged"], strict=True):
        if pair[0] in place and pair[1] in place:
            column, row = sorted(place[name] for name in pair)
            scores[row, column], flagged[row, column] = z, is_flagged
    reach = float(np.clip(np.ceil(np.nanmax(np.abs(scores))), _LEAST_RANGE, _MOST_RANGE))
    image = draw_cells(ax, scores[1:, :-1].clip(-reach, reach), "RdBu_r", (-reach, reach))
    dots = {"markerfacecolor": "black", "markeredgecolor": "white", "markeredgewidth": 0.6}
    ax.plot(*np.nonzero(flagged[1:, :-1].T), "o", markersize=4.2, **dots)
    labels, ticks = fitted(names, 28), np.arange(len(names) - 1)
    ax.hlines(ticks - 0.5, -0.5, ticks + 0.5, color=_RULED, linewidth=0.5)
    ax.vlines(ticks + 0.5, ticks - 0.5, ticks[-1] + 0.5, color=_RULED, linewidth=0.5)
    ax.set_yticks(ticks, labels[1:], size=7)
    ax.set_xticks(ticks, labels[:-1], size=7, rotation=90)
    ax.spines[["top", "right"]].set_visible(False)
    beyond = bool(np.nanmax(np.abs(scores)) > reach)
    corner = (0.76, 0.6, 0.04, 0.4) if len(names) > 2 else None
    bar = colour_bar(canvas, ax, image, "Misfit (z)", box=corner)
    ends = [f"{'≤ ' * beyond}−{reach:g}", "0", f"{'≥ ' * beyond}{reach:g}"]
    bar.set_ticks([-reach, 0, reach], labels=ends)
    title(ax, "Item pairs")
    canvas.note(
        "A pair's z is its observed less its expected association, in the replicates' standard "
        "deviations, and dots mark the flagged pairs.",
        *result.verdict[1:],
    )


def _worst_items(canvas: Canvas, result: Check) -> list[Hashable]:
    """The items of the worst pairs, in the table's order."""
    ranked = list(dict.fromkeys(name for pair in result.pairs.index for name in pair))
    if len(ranked) > _MOST_ITEMS:
        canvas.note(f"Pairs: {_MOST_ITEMS} of {len(ranked):,} items, those in the worst pairs.")
    order = {name: m for m, name in enumerate(result.items.index.get_level_values("item"))}
    return sorted(ranked[:_MOST_ITEMS], key=lambda name: order.get(name, len(order)))
