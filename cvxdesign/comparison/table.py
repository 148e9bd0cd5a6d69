"""The rows of a comparison as a table, in text and in HTML."""

import html
import textwrap
from collections.abc import Sequence

from cvxdesign.comparison.row import Row

_WIDTH = 100
_TEXT_COLUMNS = ("method", "solver", "status", "holds")
# Heading: the row's field, and its format.
_FIGURES = {
    "raw error": ("raw_error", ".1e"),
    "error": ("error", ".1e"),
    "vars": ("variables", "d"),
    "raw size": ("raw_size", "d"),
    "vertex": ("vertex_size", "d"),
    "size": ("size", "d"),
    "iters": ("iterations", "d"),
    "build": ("build_seconds", ".3f"),
    "solve": ("solve_seconds", ".3f"),
    "polish": ("polish_seconds", ".3f"),
    "seconds": ("seconds", ".3f"),
}


def label(row: Row) -> str:
    """The method, if there is one, and the solver."""
    return _solver(row) if row.method is None else f"{row.method}, {_solver(row)}"


def as_text(title: str, rows: Sequence[Row]) -> str:
    """Aligned columns, and the messages below them."""
    aligned = []
    for name, cells in _columns(rows).items():
        width = max(map(len, [name, *cells]))
        pad = str.ljust if name in _TEXT_COLUMNS else str.rjust
        aligned.append([pad(cell, width) for cell in [name, *cells]])
    notes = [textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in _notes(rows)]
    return "\n".join([title, *map("  ".join, zip(*aligned, strict=True)), *notes])


def as_html(title: str, rows: Sequence[Row]) -> str:
    """The same for a notebook."""
    columns = _columns(rows)
    head = _html_row("th", list(columns))
    body = "".join(_html_row("td", cells) for cells in zip(*columns.values(), strict=True))
    notes = "".join(f"<p>{html.escape(note)}</p>" for note in _notes(rows))
    return f"<table><caption>{html.escape(title)}</caption>{head}{body}</table>{notes}"


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _columns(rows: Sequence[Row]) -> dict[str, list[str]]:
    """The columns that have something in them."""
    cells = list(map(_cells, rows))
    columns = {name: [row[name] or "-" for row in cells] for name in cells[0]}
    return {name: column for name, column in columns.items() if set(column) != {"-"}}


def _cells(row: Row) -> dict[str, str | None]:
    holds = None if row.certificate is None else "yes" if row.certificate.holds else "NO"
    cells = dict(zip(_TEXT_COLUMNS, (row.method, _solver(row), row.status, holds), strict=True))
    for heading, (field, form) in _FIGURES.items():
        value = getattr(row, field)
        cells[heading] = None if value is None else format(value, form)
    return cells


def _solver(row: Row) -> str:
    return row.solver if row.used in (None, row.solver) else f"{row.solver} ({row.used})"


def _notes(rows: Sequence[Row]) -> list[str]:
    """Each message once, after the rows that it is about."""
    messages = dict.fromkeys(row.message for row in rows if row.message)
    return [
        f"{'; '.join(label(row) for row in rows if row.message == message)}: {message}"
        for message in messages
    ]
