"""Render a reporting guideline's checklist, whichever guideline it is."""

from collections.abc import Sequence
from typing import NamedTuple

from bayeslca.reporting import page
from bayeslca.results.display import Section


class Entry(NamedTuple):
    """One item: what is ``given`` in which ``chapters``, and what is still ``wanted``."""

    number: str
    topic: str
    chapters: tuple[str, ...] = ()
    given: str = ""
    wanted: str = ""


class Checklist(NamedTuple):
    """A guideline's name and reference, and its items as they stand for one report."""

    name: str
    source: str
    entries: Sequence[Entry]


def as_html(checklist: Checklist) -> str:
    """Return the checklist as a table with links to the report's chapters."""
    lead = f"{checklist.source} This page knows only the fits that it was given."
    rows = [
        [
            page.Cell(entry.number),
            page.Cell(entry.topic),
            page.Cell(entry.given or "Not here.", entry.chapters),
            page.Cell(entry.wanted),
        ]
        for entry in checklist.entries
    ]
    table = page.prose_table(["item", "topic", "in this report", "for you to add"], rows)
    return page.sections([Section(checklist.name, lines=[lead])]) + table
