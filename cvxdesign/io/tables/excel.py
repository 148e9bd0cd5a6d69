"""The cells of an xlsx workbook."""

import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Collection
from typing import Any

from cvxdesign.core.arrays import as_choice
from cvxdesign.core.limits import require_within
from cvxdesign.core.warn import warn
from cvxdesign.errors import DesignError, InvalidInput
from cvxdesign.io.sheet import CELL_BYTES, openpyxl
from cvxdesign.io.tables.layout import Line, find_header, hits


def workbook_lines(
    content: bytes, name: str, sheet: str | None, wanted: Collection[str]
) -> list[Line]:
    """The rows of ``sheet``, or else of the first visible sheet with the ``wanted`` names."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        require_within("file_bytes", size, f"The unpacked size in bytes of {name}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles that it does not keep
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
        for title, lines in sheets.items()
        if lines
    }
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        warn(f"{name} has the sheets {best}; {best[0]!r} was read. Choose another with --sheet.")
    return sheets[best[0]] if best else []


def _sheets(content: bytes, name: str, sheet: str | None) -> dict[str, list[Line]]:
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    if sheet is None:
        titles = [page.title for page in values.worksheets if page.sheet_state == "visible"]
    else:
        titles = [as_choice(sheet, f"The sheet of {name}", values.sheetnames)]
    return {title: _lines(values[title], formulas[title], name) for title in titles}


def _lines(values: Any, formulas: Any, name: str) -> list[Line]:
    # The stored extent is often wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    lines, width = [], 0
    for number, row, sources in zip(itertools.count(1), values.rows, formulas.values):
        cells = [_text(cell, source) for cell, source in zip(row, sources, strict=True)]
        if any(cells):
            width = max(width, len(cells))
            lines.append(Line(number, cells))
            require_within("array_bytes", CELL_BYTES * width * len(lines), f"The cells of {name}")
    return [Line(number, cells + [""] * (width - len(cells))) for number, cells in lines]


def _text(cell: Any, source: object) -> str:
    """A cell as a CSV file would hold it, with no doubt left about a number's decimal mark."""
    match cell.value:
        case None:
            # A formula that was never calculated shows itself, rather than pass for missing.
            return source if isinstance(source, str) and cell.data_type == "n" else ""
        case bool(flag):
            return str(flag).upper()
        case float(number):
            return f"{number!r}e0" if "e" not in repr(number) else repr(number)
        case datetime.datetime() as moment:
            return moment.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell.value).strip()
