"""Choose runs for named factors, or from a table of candidates, and write a sheet in random order.

cvxdesign design --factor heat=180:220 --factor flour=wheat,rye --model quadratic --runs 12
"""

import argparse
import itertools
import math
import os
import re
from pathlib import Path
from typing import Any

from cvxdesign.cli.factors import add_block_arguments, add_model_arguments
from cvxdesign.cli.family import add_family_arguments
from cvxdesign.cli.planner import Planner, RunSheet
from cvxdesign.cli.shared import add_shared_options
from cvxdesign.design.evaluation import Evaluation, percent
from cvxdesign.design.table import unused_name
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.scenarios.goals import KINDS
from cvxdesign.io.sheet import EVALUATION_TAB, write_sheet

_SHEET_SUFFIXES = ("", ".csv", ".txt", ".tsv", ".xlsx")
# Each size is a search of its own.
_MOST_SIZES = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's arguments."""
    add = parser.add_argument
    add("table", nargs="?", type=Path, metavar="TABLE", help="CSV, TSV or xlsx: a candidate a row")
    add("--region", action="store_true", help="take the ranges that TABLE spans, not its rows")
    add(
        "--runs",
        type=_runs,
        metavar="N",
        help="the number of runs, or sizes to compare, as 12:24 or 12:24:4; without it, weights",
    )
    add("--centre-points", type=int, default=0, metavar="K", help="K of the runs are at the centre")
    add(
        "--replicates",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="whether a row may be run more than once (default: it may)",
    )
    add("--criterion", default="D", help="D (the default), A, I, c, E or G")
    add("--c", type=float, nargs="+", metavar="X", help="for criterion c: a number for each term")
    add("--robust", choices=KINDS, default="mean", help="the goal over scenarios (default: mean)")
    add("--existing", type=Path, metavar="FILE", help="a table of the runs already made")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the run sheet, .csv, .tsv or .xlsx (default: a new file [TABLE-]runs.csv here)",
    )
    add_model_arguments(parser)
    add_family_arguments(parser)
    add_block_arguments(parser, type=_blocks, metavar="B", help="their number, or sizes, as 4,4,6")
    add_shared_options(parser, without=("candidates", "refine", "size"))


def _runs(text: str) -> int | range:
    if not (found := re.fullmatch(r"(\d{1,9}):(\d{1,9})(?::(\d{1,9}))?", text)):
        try:
            return int(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected N or FEWEST:MOST, got {text!r}") from None
    fewest, most, step = map(int, found.groups("1"))
    if not 0 < fewest <= most or not step or (most - fewest) // step >= _MOST_SIZES:
        raise argparse.ArgumentTypeError(
            f"expected 1 to {_MOST_SIZES} rising sizes, as 12:24 or 12:240:12; got {text!r}"
        )
    return range(fewest, most + 1, step)


def _blocks(text: str) -> int | list[int]:
    try:
        return [int(size) for size in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, or sizes, got {text!r}") from None


def execute(arguments: argparse.Namespace) -> int:
    """Print the certificate and the evaluation, and write the run sheet."""
    output, planner = _output(arguments), Planner(arguments)
    heading = f"{planner.experiment}\nModel: {planner.experiment.formula}"
    if arguments.runs is None and isinstance(arguments.blocks, list):
        arguments.runs = sum(arguments.blocks)
    if isinstance(arguments.runs, range):
        return _compare_sizes(planner, arguments.runs, arguments.output, heading)
    if arguments.runs is None:
        design, header = planner.weights(), planner.experiment.header
        cells = planner.experiment.cells(design.points)
        rows = [[*row, weight] for row, weight in zip(cells, design.weights, strict=True)]
        write_sheet(output, [*header, unused_name("weight", header)], rows)
        print(f"{design}\n{heading}\nWrote the weights to {output}")
        return 0 if design.certificate.holds else 1
    plan = planner.plan(arguments.runs)
    _write_runs(output, planner, plan)
    print(f"{plan.design}\n{heading}")
    if plan.evaluation:
        print(plan.evaluation)
    print(f"Wrote the run sheet to {output}")
    return 0 if plan.design.certificate.holds else 1


def _output(arguments: argparse.Namespace) -> Path:
    """Where to write: never over an input, and by default over nothing."""
    output = arguments.output
    if output is None:
        stem = "runs" if arguments.table is None else f"{arguments.table.stem[:60]}-runs"
        endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
        names = (Path(f"{stem}{ending}.csv") for ending in endings)
        return next(name for name in names if not name.exists())
    if output.suffix.lower() not in _SHEET_SUFFIXES:
        raise InvalidInput(f"--output must end in .csv, .tsv or .xlsx; got {output}.")
    for source in filter(None, [arguments.table, arguments.existing]):
        if os.path.isfile(output) and os.path.exists(source) and output.samefile(source):
            raise InvalidInput(f"--output must not be the input {source}. Choose another name.")
    return output


def _write_runs(output: Path, planner: Planner, plan: RunSheet) -> None:
    own = planner.experiment.header
    header, rows = own, planner.experiment.cells(plan.points)
    if plan.blocks is not None:
        header = [unused_name("block", own), *header]
        rows = [[block + 1, *row] for block, row in zip(plan.blocks, rows, strict=True)]
    header = [unused_name("run", own), *header]
    rows = [[number, *row] for number, row in enumerate(rows, start=1)]
    tabs = {}
    if output.suffix.lower() == ".xlsx":
        header.append(unused_name("response", own))
        if plan.evaluation:
            tabs[EVALUATION_TAB] = _tab(plan.evaluation, planner.experiment.formula)
    write_sheet(output, header, rows, tabs)


def _tab(evaluation: Evaluation, formula: str) -> list[Any]:
    errors, power = evaluation.standard_errors, evaluation.power
    return [
        [evaluation._title()],
        ["model", formula],
        *evaluation._summary(),
        [],
        ["term", "standard error", "power"],
        *([term, round(errors[term], 4), round(power[term], 4)] for term in errors),
    ]


def _compare_sizes(planner: Planner, sizes: range, output: Path | None, heading: str) -> int:
    """Print a line for each size as it is found. ``output`` gets the power of every term."""
    found: dict[int, Evaluation] = {}
    refusals = []
    for size in sizes:
        try:
            evaluation = planner.evaluation(size)
        except InvalidInput as error:
            refusals.append((size, error))
            continue
        if not found:
            print(f"{heading}\nPower: {evaluation._tests()}")
            print("runs  efficiency >=      D  prediction variance  least power")
        found[size] = evaluation
        print(
            f"{size:4}  {percent(evaluation.efficiency):>13}  {evaluation.d_efficiency:5.1%}  "
            f"{evaluation.mean_variance:19.3f}  {_least_power(evaluation)}",
            flush=True,
        )
    if not found:
        raise refusals[-1][1]
    if refusals:
        listed = ", ".join(str(size) for size, _ in refusals)
        print(f"No design of {listed} runs. For {refusals[-1][0]}: {refusals[-1][1]}")
    if output is not None:
        figures = ["efficiency", "d_efficiency", "a_efficiency", "g_efficiency", "mean_variance"]
        header = ["runs", *figures, *(f"power of {term}" for term in evaluation.power)]
        rows = [
            [size, *(getattr(each, figure) for figure in figures), *each.power.values()]
            for size, each in found.items()
        ]
        write_sheet(output, header, rows)
        print(f"Wrote the comparison to {output}")
    return 0


def _least_power(evaluation: Evaluation) -> str:
    power = {term: chance for term, chance in evaluation.power.items() if term != "Intercept"}
    power = power or evaluation.power
    # Rounding gives a tie to the first term.
    term = min(power, key=lambda term: 0 if math.isnan(power[term]) else round(power[term], 6))
    return f"no test of {term}" if math.isnan(power[term]) else f"{power[term]:.1%} for {term}"
