"""Run the code of a page, and compare what it prints with the output that the page shows.

A ``python`` or ``console`` block may be followed by an ``output`` block. To write those that
are missing or out of date, run ``python -m tests.project.pages docs/PAGE.md ...``.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import pandas as pd

from cvxdesign.cli.main import main

EXAMPLE = re.compile(
    r"^ *```(?P<language>python|console)\n(?P<code>.*?)^ *```$"
    r"(?P<output>\n\n```output(?P<varies> varies)?\n(?P<shown>.*?)^```$)?",
    re.S | re.M,
)
NUMBER = re.compile(r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
WORD = re.compile(r"[^\W\d]+")
# Residuals and gaps below this are rounding errors, of which no digit repeats on another machine.
ROUNDING = Decimal("1e-8")


@dataclass(frozen=True)
class Example:
    """A block of a page, and what it printed."""

    match: re.Match
    printed: str

    @property
    def is_outdated(self):
        shown = self.match["shown"]
        agree = same_words if self.match["varies"] else same_text
        return shown is not None and not agree(shown, self.printed)

    @property
    def is_unshown(self):
        """A command may leave out its report, but Python code prints only to be read."""
        is_python = self.match["language"] == "python"
        return is_python and bool(self.printed) and self.match["shown"] is None


def same_text(shown, printed):
    """The same words and integers in order, and the same floats to a unit in the last digit."""
    old, new = (NUMBER.split(text) for text in (shown, printed))
    old_words, new_words = (["".join(part.split()) for part in parts[::2]] for parts in (old, new))
    return old_words == new_words and all(map(same_number, old[1::2], new[1::2]))


def same_number(shown, printed):
    old, new = Decimal(shown), Decimal(printed)
    if max(abs(old), abs(new)) < ROUNDING:
        return True
    last_place = min(number.as_tuple().exponent for number in (old, new))
    return abs(old - new) <= (Decimal(1).scaleb(last_place) if last_place < 0 else 0)


def same_words(shown, printed):
    """For times, and for one of many equally good designs: numbers and order are free."""
    old, new = (set(WORD.findall(NUMBER.sub(" ", text))) for text in (shown, printed))
    return old == new


def run(page):
    """Run the blocks in order and in one namespace. Files go to the current folder."""
    namespace, examples = {"__name__": "manual"}, []
    for match in EXAMPLE.finditer(page.read_text("utf-8")):
        # Left alone, pandas folds a table to the width of the terminal.
        unfolded = pd.option_context("display.width", 120, "display.max_columns", 20)
        with contextlib.redirect_stdout(io.StringIO()) as printed, unfolded:
            if match["language"] == "python":
                exec(compile(match["code"], str(page), "exec"), namespace)
            else:
                run_commands(match["code"])
        lines = printed.getvalue().rstrip().splitlines()
        examples.append(Example(match, "".join(f"{line.rstrip()}\n" for line in lines)))
    return examples


def run_commands(code):
    for line in re.findall(r"^\$ (.*)", code.replace("\\\n", " "), re.M):
        program, *arguments = shlex.split(line, comments=True)
        assert program == "cvxdesign", "only our own commands can be run from a page"
        assert main(arguments) == 0, line


def update(page):
    """Leave output that still agrees, so that last digits make no diff."""
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        examples = run(page)
    for example in reversed(examples):
        if example.is_outdated or example.is_unshown:
            match = example.match
            start = match.start("output") if match["output"] else match.end()
            block = f"\n\n```output{match['varies'] or ''}\n{example.printed}```"
            text = text[:start] + block + text[match.end() :]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        update(Path(name).resolve())
