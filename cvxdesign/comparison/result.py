"""The result of a comparison, and its files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from json import dumps
from pathlib import Path
from typing import Any

from cvxdesign.comparison.row import Row
from cvxdesign.comparison.table import as_html, as_text, label
from cvxdesign.io.atomic import write_atomically
from cvxdesign.io.save import TABLE_SUFFIXES, readable
from cvxdesign.io.saved.document import Document, to_bytes
from cvxdesign.io.sheet import write_sheet
from cvxdesign.plot.comparison import Entry, draw_comparison

# The options that a title names, as they change what is best.
_IN_TITLE = ("of", "runs", "gap")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison:
    """What :func:`compare` returns. Everything but the times repeats exactly.

    Attributes
    ----------
    rows : tuple of Row
        One for each method, solver and accuracy, in the order given.
    verb, space : str
        What was run, and on what.
    repeat : int
        The number of runs, of which each row is the fastest.
    options : mapping
        The verb's options, with the defaults. An array is given by its shape and hash.
    settings : mapping
        Each solver's own keywords.
    problem_hash : str
        SHA-256 of the verb, the space and the options that define the problem.
    versions, threads : mapping
        Of the libraries; and the numbers of processors and of BLAS threads.
    """

    verb: str
    space: str
    problem_hash: str
    repeat: int
    options: Mapping[str, Any]
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    versions: Mapping[str, str | None]
    threads: Mapping[str, int | None]
    rows: tuple[Row, ...]

    def plot(self, ax: Any = None) -> Any:
        """Draw the error of each solver's own answer against its time, and return the axes."""
        certificates = [row.certificate for row in self.rows if row.certificate]
        is_efficiency = any(certificate.efficiency is not None for certificate in certificates)
        measure = "1 − efficiency" if is_efficiency else "residual"
        tol = certificates[0].tol if certificates else None
        return draw_comparison(list(map(_entry, self.rows)), self._title(), measure, tol, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, or one line to a row if ``path`` ends in ``.csv``."""
        save_comparisons([self], Path(path))

    def _title(self) -> str:
        options = self.options
        parts = [] if options.get("criterion") is None else [str(options["criterion"])]
        parts += [
            f"{name}={str(options[name]).partition(', sha256')[0]}"
            for name in _IN_TITLE
            if options.get(name) is not None
        ]
        if options.get("robust") == "worst":
            parts.append("worst scenario")
        question = f" ({', '.join(parts)})" if parts else ""
        return f"{self.verb}{question} on {self.space}"

    def __repr__(self) -> str:
        return as_text(f"Comparison: {self._title()}", self.rows)

    def _repr_html_(self) -> str:
        return as_html(f"Comparison: {self._title()}", self.rows)


def _entry(row: Row) -> Entry:
    name = label(row)
    if row.certificate is None:
        name += f": {row.status}"
    elif not row.certificate.holds:
        name += f": {row.status}, not certified"
    solved = (row.build_seconds or 0) + (row.solve_seconds or 0)
    series = f"{row.method} {row.solver}"
    return Entry(name, series, raw=(solved, row.raw_error), final=(row.seconds, row.error))


def save_comparisons(comparisons: Sequence[Comparison], path: Path) -> None:
    """Write one comparison, or a suite of them, to one file."""
    documents = [readable(asdict(comparison)) for comparison in comparisons]
    if path.suffix.lower() in TABLE_SUFFIXES:
        lines = [_line(row, document) for document in documents for row in document["rows"]]
        write_sheet(path, list(lines[0]), [list(line.values()) for line in lines])
    elif len(documents) == 1:
        write_atomically(path, to_bytes({"result": "comparison", **documents[0]}))
    else:
        write_atomically(path, to_bytes({"result": "suite", "comparisons": documents}))


def _line(row: Document, comparison: Document) -> Document:
    """Each line says what it is of, so that the tables of several runs can be joined."""
    certificate = row["certificate"] or {}
    return {
        **{name: value for name, value in row.items() if name != "certificate"},
        **{name: certificate.get(name) for name in ("holds", "tol", "value")},
        **{name: comparison[name] for name in ("verb", "space", "problem_hash", "repeat")},
        **{
            name: dumps(comparison[name]) for name in ("options", "versions", "threads", "settings")
        },
    }
