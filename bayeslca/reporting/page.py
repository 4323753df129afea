"""Build the pieces of a self-contained HTML page. Text is escaped here and nowhere else."""

import base64
import html
import io
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Any, NamedTuple

from bayeslca.results import display

_DPI = 150
_PIXELS_AN_INCH = 110
_MOST_ROWS = 20  # A longer table is folded,
_FIRST_ROWS = 10  # to so many, as page.css also says.
# Whatever the text holds, a browser runs no script and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Cell(NamedTuple):
    """A table's cell of text, after links to any chapters."""

    text: str
    chapters: tuple[str, ...] = ()


def paragraph(text: str, kind: str = "") -> str:
    """Return a paragraph, in one of the style sheet's classes."""
    return f'<p class="{kind}">{html.escape(text)}</p>'


def link(text: str, chapter: str, kind: str) -> str:
    """Return a paragraph that links to a chapter."""
    return f'<p class="{kind}"><a href="#{_anchor(chapter)}">{html.escape(text)}</a></p>'


def bullets(texts: Iterable[str], kind: str = "") -> str:
    """Return a bulleted list, or nothing if there is no text."""
    items = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def sections(shown: Iterable[display.Section]) -> str:
    """Render a result's sections. A long table is folded, and a wide one scrolls."""
    parts = []
    for section in filter(None, shown):
        parts += [f"<h3>{html.escape(section.heading)}</h3>", *map(paragraph, section.lines)]
        parts.append(bullets(section.bullets))
        if section.table is not None:
            if (n_rows := len(section.table)) > _MOST_ROWS:
                # The table stays outside the switch, so that it is printed whole, folded or not.
                folded = f'<span class="folded">Showing {_FIRST_ROWS} of {n_rows:,} lines</span>'
                whole = f'<span class="whole">Showing all {n_rows:,} lines</span>'
                parts.append(f"<details><summary>{folded}{whole}</summary></details>")
            table = display.html_table(section.table)
            parts.append(f'<div class="table" tabindex="0">{table}</div>')
    return "\n".join(parts)


def prose_table(headings: Iterable[str], rows: Iterable[Iterable[Cell]]) -> str:
    """Return a table whose cells are sentences, which wrap."""
    head = "".join(f"<th>{html.escape(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="table prose" tabindex="0">{table}</div>'


def _cell(cell: Cell) -> str:
    links = ", ".join(f'<a href="#{_anchor(c)}">{html.escape(c)}</a>' for c in cell.chapters)
    return f"<td>{': '.join(filter(None, [links, html.escape(cell.text)]))}</td>"


def picture(figure: Any, caption: str) -> str:
    """Return a Matplotlib figure as an embedded image with its caption."""
    image = io.BytesIO()
    options = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
    figure.savefig(image, format="png", dpi=_DPI, facecolor="white", **options)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    width, text = round(figure.get_figwidth() * _PIXELS_AN_INCH), html.escape(caption)
    tag = f'<img src="{source}" width="{width}" alt="{text}">'
    return f"<figure><figcaption>{text}</figcaption>{tag}</figure>"


def _anchor(chapter: str) -> str:
    return chapter.lower().replace(" ", "-")


def document(title: str, lead: str, chapters: Mapping[str, str]) -> str:
    """Return the page, from each chapter's heading and HTML. Empty chapters are left out."""
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    names = {name: _anchor(name) for name, body in chapters.items() if body}
    links = "".join(f'<a href="#{anchor}">{name}</a>' for name, anchor in names.items())
    body = "\n".join(
        f'<section id="{anchor}"><h2>{name}</h2>\n{chapters[name]}</section>'
        for name, anchor in names.items()
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{html.escape(title)}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{html.escape(title)}</h1>{lead}<nav>{links}</nav></header>
<main>
{body}
</main>
</body>
</html>
"""
