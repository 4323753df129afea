"""The figure that a plot draws on: a new one, or the user's axes.

The figure grows around its panels, so long labels take no room from the data. Matplotlib's own
layout engines would measure everything several times at every drawing.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from bayeslca.arrays import Floats
from bayeslca.errors import InputError
from bayeslca.plots._text import SIZE, SMALL, add_fallbacks, fitted, letters, wrapped

_EDGE, _GAP = 0.08, 0.12
_DETACHED = ContextVar("detached", default=False)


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


@contextmanager
def detached() -> Iterator[None]:
    """Inside this, new figures are plain ones that pyplot and its backend never hear of."""
    token = _DETACHED.set(True)
    try:
        yield
    finally:
        _DETACHED.reset(token)


class Canvas:
    """Rows of panels that are ``width`` inches across, with a legend above and notes below."""

    def __init__(self, ax: Axes | None, width: float) -> None:
        if ax is not None and not isinstance(ax, Axes):
            raise InputError(
                f"ax must be one Matplotlib Axes, as from plt.subplots(), not a "
                f"{type(ax).__name__}. Leave it out for a new figure."
            )
        self.ax, self.width = ax, width
        self.figure = Figure(layout="none") if ax is None else ax.figure.figure
        if ax is not None:
            self.width = ax.bbox.width / self.figure.dpi
        self._rows: list[Row] = []
        self._notes: list[str] = []
        self._legend: Any = None

    def expect(self, n_panels: int, way_out: str = "") -> None:
        """Refuse the user's axes for more than one panel, before anything is drawn on them."""
        if self.ax is not None and n_panels > 1:
            raise InputError(
                f"ax holds one panel, but this plot needs {n_panels}. Leave ax out{way_out}."
            )

    def row(self, height: float, widths: Sequence[float]) -> list[Axes]:
        """Add panels side by side, with these relative widths."""
        shares = tuple(own / sum(widths) for own in widths)
        across, down = self.figure.get_size_inches()
        boxes = [(0, 0, share * self.width / across, height / down) for share in shares]
        panels = [self.ax] if self.ax else [self.figure.add_axes(box) for box in boxes]
        for ax in panels:
            style(ax)
        self._rows.append(Row(panels, shares, height))
        return panels

    def panel(self, height: float) -> Axes:
        """Add a panel of the whole width."""
        return self.row(height, [1])[0]

    def height_of(self, ax: Axes) -> float:
        """A panel's height in inches."""
        return float(ax.bbox.height / self.figure.dpi)

    def note(self, *sentences: str) -> None:
        """Say something under the figure."""
        self._notes += [own for own in sentences if own and own not in self._notes]

    def legend(self, handles: Sequence[Any], labels: Sequence[object]) -> None:
        """Name the marks, in as few lines as the width allows."""
        texts, room = fitted(labels, 44), letters(self.width + 0.5, SIZE)
        n_columns = max(room // (max(map(len, texts)) + 7), 1)
        if sum(len(text) + 6 for text in texts) <= room:
            n_columns = len(texts)
        # Matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
        self._legend = (self.ax or self.figure).legend(
            handles,
            ["-"] * len(texts),
            loc="lower left" if self.ax else "upper left",
            bbox_to_anchor=(0, 1),
            ncols=n_columns,
            frameon=False,
            fontsize=SIZE,
            borderaxespad=0,
            columnspacing=1.4,
            handletextpad=0.5,
        )
        for own, text in zip(self._legend.get_texts(), texts, strict=True):
            own.set_text(text)

    def finish(self) -> Figure:
        """Lay the figure out, and hand it to pyplot unless it is `detached`."""
        note = self._write_notes()
        texts = (self.ax or self.figure).findobj(Text)
        for text in texts:
            text.set_usetex(False)
            text.set_parse_math(True)  # Or the backslash of an escaped dollar would show.
        add_fallbacks(texts)
        if self.ax is None:
            arrange(self.figure, self._rows, self.width, self._legend, note)
        if not _DETACHED.get():
            if self.ax is None:
                _hand_to_pyplot(self.figure)
            self.figure._repr_mimebundle_ = partial(_show_once, self.figure)
        return self.figure

    def _write_notes(self) -> Text | None:
        if not self._notes:
            return None
        text = wrapped(" ".join(self._notes), letters(self.width + 0.8))
        if self.ax is None:
            return self.figure.text(0, 0, text, size=SMALL, alpha=0.75, va="bottom")
        below = ("axes fraction", self.ax.xaxis.label)
        place = {"xycoords": below, "textcoords": "offset points", "va": "top"}
        return self.ax.annotate(text, (0, 0), (0, -5), size=SMALL, alpha=0.75, **place)


def style(ax: Axes) -> None:
    """Quiet axes, with type of the sizes that the layout counts on."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_linewidth(0.6)
    ax.tick_params(labelsize=SMALL, length=3, width=0.6, pad=2.5)
    ax.xaxis.label.set_size(SIZE)
    ax.yaxis.label.set_size(SIZE)
    ax.set_axisbelow(True)


def title(ax: Axes, text: str) -> None:
    """Head a panel with literal text."""
    ax.set_title(text, loc="left", size=SIZE, weight="bold", pad=4, y=1)


def _hand_to_pyplot(figure: Figure) -> None:
    """Only a finished figure gets a window, so that an error leaves no empty one behind."""
    from matplotlib import pyplot  # Here, because importing it is already pyplot's state.

    pyplot.figure(FigureClass=lambda *_, **__: figure)


def _show_once(figure: Figure, **_: Any) -> None:
    """Jupyter calls this to show a cell's value. It would then show all open figures again."""
    if "inline" in matplotlib.get_backend():
        from matplotlib import pyplot

        pyplot.close(figure)
