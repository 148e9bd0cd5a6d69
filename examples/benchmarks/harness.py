"""What a benchmark is, how it is timed and checked, and how it is printed."""

import importlib.util
import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

MAX_REPEATS = 9
# A run that takes longer than this is not repeated; a shorter one at least once, to warm up.
LONG_SECONDS = 6.0


@dataclass(frozen=True)
class Entry:
    """One method on one case.

    ``error`` judges what ``solve`` returns, off the clock, and shares no code with cvxdesign. An
    error above ``tol`` fails the command; a peer has no ``tol``. ``needs`` names an optional
    module. ``traced`` asks for the peak of allocated memory in the first run, and ``counted``
    for the number of points in the answer.
    """

    method: str
    solve: Callable[[], Any]
    error: Callable[[Any], float] | None
    tol: float | None
    needs: str | None = None
    traced: bool = False
    counted: bool = False


@dataclass(frozen=True)
class Case:
    """``prepare`` builds the data and lists the methods. Times are relative to the first."""

    table: str
    name: str
    prepare: Callable[[], list[Entry]]


@dataclass
class Measurement:
    """The best time and the worst error over an entry's runs, or the reason that it has none."""

    entry: Entry
    seconds: float = math.inf
    error: float = 0.0
    allocated: int | None = None
    points: int | None = None
    note: str = ""

    @property
    def failed(self) -> bool:
        """Whether this is our own answer, and wrong or missing."""
        if self.entry.tol is None or self.note == "not installed":
            return False
        return bool(self.note) or not self.error <= self.entry.tol


def measure(case: Case, seconds: float) -> list[Measurement]:
    """Time the methods in turn, each for about ``seconds``, so that all meet the same noise."""
    results = [Measurement(entry) for entry in case.prepare()]
    for result in results:
        if result.entry.needs and importlib.util.find_spec(result.entry.needs) is None:
            result.note = "not installed"
    for done in range(MAX_REPEATS if seconds else 1):
        for result in results:
            warming_up = done == 1 and result.seconds < LONG_SECONDS
            if not result.note and (not done or warming_up or done * result.seconds < seconds):
                _run_once(result, judge=done < 2, trace=result.entry.traced and not done)
    return results


def _run_once(result: Measurement, judge: bool, trace: bool) -> None:
    if trace:
        tracemalloc.start()
    started = time.perf_counter()
    try:
        answer = result.entry.solve()
    except Exception as error:  # One method's failure is a result, and the others still run.
        result.note = f"raised {type(error).__name__}"
        print(f"{result.entry.method} {result.note}: {error}", file=sys.stderr)
        return
    else:
        result.seconds = min(result.seconds, time.perf_counter() - started)
    finally:
        if trace:
            result.allocated = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    if result.entry.counted:
        result.points = len(answer)
    if judge and result.entry.error is not None:
        error_now = result.entry.error(answer)
        result.error = math.inf if math.isnan(error_now) else max(result.error, error_now)


def table_head(title: str) -> str:
    """The heading and the first two lines of a Markdown table."""
    return f"\n### {title}\n\n| Case | Method | Seconds | Ratio | Error |\n|---|---|--:|--:|--:|"


def table_rows(case: Case, results: list[Measurement]) -> str:
    """A line of the table for each method."""
    lines: list[str] = []
    for result in results:
        method, figures = result.entry.method, [result.note, "", ""]
        if result.points is not None:
            method += f", {result.points} points"
        if result.allocated is not None:
            method += f", {result.allocated / 1e6:.0f} MB allocated"
        if not result.note:
            ratio = "" if results[0].note else _short(result.seconds / results[0].seconds)
            error = "" if result.entry.error is None else f"{result.error:.0e}"
            figures = [_short(result.seconds), ratio, error]
        if result.failed:
            figures[-1] += " FAILED"
        lines.append(f"| {' | '.join(['' if lines else case.name, method, *figures])} |")
    return "\n".join(lines)


def _short(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:#.2g}".rstrip(".")
