"""Run a problem through several solvers or methods, and judge each by its certificate.

Without a space, runs a small standard suite. A solver that fails or runs out of time is a row of
the table, and leaves the exit status at 0.

    cvxdesign compare
    cvxdesign compare --verb optimal_design --domain square --degree 3 --solvers scs newton
    cvxdesign compare --frequencies '0 1 5' --methods lp sdp logdet frobenius -o methods.csv
"""

import argparse
from pathlib import Path
from typing import Any

from cvxdesign.cli.shared import add_shared_options, require_folder, shared_options
from cvxdesign.cli.spaces import SPACE_FLAGS, add_space_arguments, space_from
from cvxdesign.comparison.compare import compare
from cvxdesign.comparison.result import save_comparisons
from cvxdesign.comparison.suite import Case, standard_suite
from cvxdesign.comparison.task import SOLVERS
from cvxdesign.criteria.table import CRITERIA
from cvxdesign.errors import InvalidInput
from cvxdesign.tasks.compress import compress
from cvxdesign.tasks.discretize import METHODS

_VERBS = {verb.__name__: verb for verb in SOLVERS if verb is not compress}
_OF_ONE_PROBLEM = ("methods", "criterion", "c", "p")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--verb",
        choices=_VERBS,
        type=lambda name: name.replace("-", "_"),
        help="(default discretize, or optimal_design with --criterion)",
    )
    parser.add_argument(
        "--solvers", nargs="+", metavar="NAME", help="(default: the verb's usual ones)"
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="for discretize")
    parser.add_argument("-p", "--p", type=int, help="for discretize: an even exponent")
    parser.add_argument("--criterion", choices=CRITERIA, help="for optimal_design (default D)")
    parser.add_argument("--c", nargs="+", type=float, help="the combination, for --criterion c")
    parser.add_argument(
        "--repeat", type=int, default=1, metavar="N", help="report the fastest of N runs"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write the rows as .csv or .json"
    )
    add_space_arguments(parser, required=False)
    add_shared_options(parser, without=("solver", "strict"))


def execute(arguments: argparse.Namespace) -> int:
    require_folder(arguments.output)
    shared = shared_options(arguments) | _given(arguments, "solvers", "repeat")
    results = []
    for verb, space, options in _cases(arguments):
        results.append(compare(verb, space, **options | shared))
        print("\n" * (len(results) > 1) + repr(results[-1]), flush=True)
    if arguments.output is not None:
        save_comparisons(results, arguments.output)
    return 0


def _cases(arguments: argparse.Namespace) -> list[Case]:
    own = _given(arguments, *_OF_ONE_PROBLEM)
    if not _given(arguments, *SPACE_FLAGS):
        for flag in _given(arguments, "verb", *_OF_ONE_PROBLEM):
            raise InvalidInput(
                f"--{flag} needs a space, such as --domain square --degree 3. Give one, or leave "
                f"--{flag} out to run the standard suite."
            )
        return list(standard_suite())
    verb = arguments.verb or ("optimal_design" if "criterion" in own else "discretize")
    return [Case(_VERBS[verb], space_from(arguments), own)]


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
