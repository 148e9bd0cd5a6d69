"""The cells of an xlsx workbook."""

import datetime
import io
import itertools
import sys
import zipfile
from collections.abc import Collection
from typing import Any

from cvxdesign.core.arrays import as_choice
from cvxdesign.core.limits import require_memory, require_within
from cvxdesign.core.warn import filtered, warn
from cvxdesign.errors import DesignError, InvalidInput
from cvxdesign.io.sheet import CELL_BYTES, EVALUATION_TAB, openpyxl
from cvxdesign.io.tables.grid import Grid, TableLine
from cvxdesign.io.tables.layout import LINES_SAMPLED, find_header, hits
from cvxdesign.io.tables.numbers import readings, to_python

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes, name: str) -> bool:
    """Whether the file is xlsx, and not text. The format before xlsx is an error."""
    if content.startswith(_OLD_EXCEL):
        raise InvalidInput(
            f"{name} must be CSV, TSV or xlsx; it is an old or encrypted Excel file. "
            "Save it as one of those."
        )
    return content.startswith(_ZIP)


def workbook_text(content: bytes, name: str, sheet: str | None) -> str:
    """A sheet as text, with a line for each row and tabs between its cells."""
    grid = workbook_grid(content, name, sheet, ())
    lines = {at: "\t".join(cells).replace("\n", " ") for at, cells in grid.head(len(grid))}
    return "\n".join(lines.get(at, "") for at in range(1, max(lines, default=0) + 1))


def workbook_grid(content: bytes, name: str, sheet: str | None, wanted: Collection[str]) -> Grid:
    """The rows of ``sheet``, or else of the first visible sheet with the names, and numbers."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        require_within("file_bytes", size, f"The unpacked size in bytes of {name}")
        with filtered("ignore"):  # openpyxl warns of styles that it does not keep
            sheets = _sheets(content, name, sheet)
    except DesignError:
        raise
    except Exception as error:  # a damaged archive raises anything
        raise InvalidInput(
            f"{name} must be an xlsx workbook or a text table; it is an archive that cannot be "
            f"read as one ({type(error).__name__}: {error}). Save it again as xlsx or CSV."
        ) from error
    scores = {
        title: hits(lines[find_header(lines, wanted)], wanted)
        for title, grid in sheets.items()
        if (lines := grid.head(LINES_SAMPLED)) and not _is_our_evaluation(title, lines, sheet)
    }
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        best.sort(key=lambda title: not _has_numbers(sheets[title].head(LINES_SAMPLED)))
        warn(f"{name} has the sheets {best}; {best[0]!r} was read. Choose another with --sheet.")
    return sheets[best[0]] if best else Grid.of([], [], [])


def _is_our_evaluation(title: str, lines: list[TableLine], chosen: str | None) -> bool:
    return chosen is None and title == EVALUATION_TAB and lines[0].cells[0].startswith(f"{title}:")


def _has_numbers(lines: list[TableLine]) -> bool:
    """A cover or a page of notes has few lines with a number, and a table mostly those."""
    return 2 * sum(any(map(readings, line.cells)) for line in lines) > len(lines)


def _sheets(content: bytes, name: str, sheet: str | None) -> dict[str, Grid]:
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    if sheet is None:
        titles = [page.title for page in values.worksheets if page.sheet_state == "visible"]
    else:
        titles = [as_choice(sheet, f"The sheet of {name}", values.sheetnames)]
    return {title: _grid(values[title], formulas[title], name) for title in titles}


def _grid(values: Any, formulas: Any, name: str) -> Grid:
    # The stored extent is often wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    cells: list[object] = []
    numbers, lengths = [], []
    for number, row, sources in zip(itertools.count(1), values.rows, formulas.values):
        # A row runs on to its last styled cell, which may be thousands of columns away.
        filled = [column for column, source in enumerate(sources) if source is not None]
        if filled:
            cells += map(_content, row[: filled[-1] + 1], sources)
            numbers.append(number)
            lengths.append(filled[-1] + 1)
            require_memory(f"the cells of {name}", len(cells), itemsize=CELL_BYTES)
    return Grid.of(cells, numbers, lengths)


def _content(cell: Any, source: object) -> int | float | str:
    """A number if the cell stores one, and otherwise its text."""
    match cell.value:
        case None:
            # A formula that was never calculated shows itself, rather than pass for missing.
            return source if isinstance(source, str) and cell.data_type == "n" else ""
        case bool(flag):
            return str(flag).upper()
        case int(number) | float(number) if abs(number) <= sys.float_info.max:
            return to_python(number)
        case datetime.datetime() as moment:
            return moment.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell.value).strip()
