"""Tables of text, laid out for a terminal or for Jupyter."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 25


class TextTable(NamedTuple):
    """A table that is hidden if empty, and cut short if long unless it `is_complete`."""

    headings: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    is_complete: bool = False

    def shown_rows(self) -> list[tuple[str, ...]]:
        hidden = len(self.rows) - _MOST_ROWS
        if self.is_complete or hidden <= 1:
            return list(self.rows)
        blanks = ("",) * (len(self.rows[0]) - 1)
        return [*self.rows[:_MOST_ROWS], (f"and {hidden} more", *blanks)]


def as_text(tables: Sequence[TextTable]) -> str:
    return "\n\n".join(_text(table) for table in tables if table.rows)


def as_html(tables: Sequence[TextTable]) -> str:
    # These classes keep MathJax from reading names with dollar signs as formulas.
    parts = "".join(_html(table) for table in tables if table.rows)
    return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def _text(table: TextTable) -> str:
    rows = [table.headings, *table.shown_rows()] if table.headings else table.shown_rows()
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if table.headings:
        rows.insert(1, tuple("-" * len(heading) for heading in table.headings))
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _html(table: TextTable) -> str:
    def line(tag: str, cells: tuple[str, ...]) -> str:
        inner = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    head = f"<thead>{line('th', table.headings)}</thead>" if table.headings else ""
    body = "".join(line("td", row) for row in table.shown_rows())
    return f"<table>{head}<tbody>{body}</tbody></table>"
