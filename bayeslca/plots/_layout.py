"""Places rows of panels, in inches, from one measurement of their labels.

The figure grows around its panels, so long labels take no room from the data. Matplotlib's own
layout engines would measure everything several times at every drawing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from bayeslca.arrays import Floats

_EDGE, _GAP = 0.08, 0.12


class Row(NamedTuple):
    """Panels side by side, with their shares of the width."""

    panels: list[Axes]
    shares: tuple[float, ...]
    height: float


def arrange(
    figure: Figure, rows: Sequence[Row], width: float, legend: Legend | None, note: Text | None
) -> None:
    """Size the figure for a legend, the rows at ``width`` inches, and a note, from the top down."""
    renderer = RendererAgg(1, 1, figure.dpi)
    margins = [np.array([_margins(ax, renderer) for ax in row.panels]) for row in rows]
    left = _EDGE + max(own[0, 0] for own in margins)
    right = _EDGE + max(own[-1, 2] for own in margins)
    legend_size, note_size = (_size(artist, renderer) for artist in (legend, note))
    boxes, depth = [], _EDGE + legend_size[1] + (_EDGE / 2 if legend else 0)
    for row, own in zip(rows, margins, strict=True):
        alike = [m for other, m in zip(rows, margins, strict=True) if other.shares == row.shares]
        gaps = np.max([m[:-1, 2] + m[1:, 0] for m in alike], axis=0) + _GAP
        widths = max(width - gaps.sum(), width / 2) * np.array(row.shares)
        starts = left + np.cumsum([0, *(widths[:-1] + gaps)])
        depth += own[:, 3].max() + row.height
        boxes += [(x, depth, w, row.height) for x, w in zip(starts, widths, strict=True)]
        depth += own[:, 1].max() + _GAP
    across = max(x + w for x, _, w, _ in boxes) + right
    across = max(across, legend_size[0] + 2 * _EDGE, note_size[0] + 2 * _EDGE)
    down = depth + note_size[1] + (_EDGE if note else 0)
    figure.set_size_inches(across, down)
    for ax, (x, y, w, h) in zip((ax for row in rows for ax in row.panels), boxes, strict=True):
        ax.set_position((x / across, 1 - y / down, w / across, h / down))
    if legend:
        start = min(left, across - _EDGE - legend_size[0])
        legend.set_bbox_to_anchor((start / across, 1 - _EDGE / 2 / down))
    if note:
        note.set_position((min(left, across - _EDGE - note_size[0]) / across, _EDGE / down))


def _margins(ax: Axes, renderer: Any) -> Floats:
    """How far a panel's labels reach to its left, bottom, right and top."""
    outer = ax.get_tightbbox(renderer, for_layout_only=True)
    reach = (outer.extents - ax.bbox.extents) * [-1, -1, 1, 1]
    return np.asarray(np.maximum(reach, 0) / renderer.dpi)


def _size(artist: Any, renderer: Any) -> Floats:
    return artist.get_window_extent(renderer).size / renderer.dpi if artist else np.zeros(2)
