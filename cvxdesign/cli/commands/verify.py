"""Check a saved design, or a plain table of points and weights.

A table may have comment and title lines, Fortran exponents, commas or spaces, and one number to
a line. Its domain and columns are recognised where only one reading makes it a rule. Without
--degree, the largest degree that is exact is found. The exit status is 0 if the claim holds.
"""

import argparse
import re
from pathlib import Path

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.cli.spaces import SPACE_FLAGS, add_space_arguments, parse_domain, space_from
from cvxdesign.design.design import Design
from cvxdesign.errors import InvalidInput
from cvxdesign.io.load import load_text
from cvxdesign.io.rules.layouts import UNITS, parse_layout, readings, usual_domains
from cvxdesign.io.rules.numbers import read_numbers
from cvxdesign.io.rules.verdict import highest_degree, judge, likeliest
from cvxdesign.io.text import read_text
from cvxdesign.spaces.polynomials import Polynomials
from cvxdesign.tasks.prove import prove
from cvxdesign.tasks.verify import CLAIMS

_TABLE_FLAGS = (*SPACE_FLAGS, "claim", "columns", "angles", "tol")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a saved design, or a table")
    parser.add_argument("--prove", action="store_true", help="prove a saved design's claim")
    table = parser.add_argument_group("a table")
    table.add_argument("--claim", choices=CLAIMS, help="(default quadrature)")
    table.add_argument(
        "--columns",
        metavar="NAMES",
        help="the columns in order, such as w,x,y: x, y, z (repeat x beyond three), b for each "
        "barycentric coordinate, azimuth, polar, latitude, w for the weight, skip",
    )
    table.add_argument("--angles", choices=list(UNITS), help="the unit of angles")
    table.add_argument("--tol", type=float, help="(default: what the table's digits allow)")
    table.add_argument("--encoding", help="such as cp1252, where the file does not mark it")
    add_space_arguments(parser, required=False)


def execute(arguments: argparse.Namespace) -> int:
    text = read_text(arguments.file, arguments.encoding)
    is_saved = arguments.file.suffix.lower() == ".json" or re.match(r'\s*\{\s*"', text)
    with np.errstate(all="ignore"):
        certificate = (_check_saved if is_saved else _check_table)(text, arguments)
    return 0 if certificate.holds else 1


def _check_saved(text: str, arguments: argparse.Namespace) -> Certificate:
    for flag in _TABLE_FLAGS:
        if getattr(arguments, flag) is not None:
            raise InvalidInput(
                f"--{flag.replace('_', '-')} is for tables; {arguments.file} states its own claim."
            )
    result = load_text(text, str(arguments.file))
    if not arguments.prove:
        print(result)
        return result.certificate
    if not isinstance(result, Design):
        raise InvalidInput("--prove is for designs; got a recovery operator. Leave it out.")
    print(proof := prove(result))
    return proof if proof.rigorous else proof._failing("it was not proved")


def _check_table(text: str, arguments: argparse.Namespace) -> Certificate:
    if arguments.prove:
        raise InvalidInput(f"--prove is for saved designs; {arguments.file} is a table.")
    name, claim = str(arguments.file), arguments.claim or "quadrature"
    table = read_numbers(text, name)
    has_frequencies = arguments.frequencies or arguments.l1_ball or arguments.hyperbolic_cross
    space = space_from(arguments) if has_frequencies else None
    named = space.domain if space else arguments.domain and parse_domain(arguments.domain)
    layout = parse_layout(arguments.columns) if arguments.columns else None
    reading = likeliest(
        (
            each
            for domain in ([named] if named else usual_domains())
            for each in readings(table, domain, layout, arguments.angles)
        ),
        name,
        is_polynomial_rule=space is None and claim != "optimal",
    )
    report = [f"{len(reading.weights)} points on {reading.domain!r}, read as {reading.description}"]
    if space is None and arguments.degree is not None:
        space = Polynomials(reading.domain, arguments.degree)
    if space is not None:
        report.append(f"Checked for {space!r}")
        certificate = judge(reading, space, claim, arguments.tol)
    elif claim == "optimal":
        raise InvalidInput("--claim optimal needs the model; give --degree.")
    else:
        degree, nearly, certificate = highest_degree(reading, claim, arguments.tol)
        report.append(f"Exact to degree {degree}" if degree >= 0 else "Exact for no degree")
        if nearly > degree:
            report.append(f"Nearly exact to degree {nearly}: a digit may be wrong, or pass --tol")
    print(*report, certificate, sep="\n")
    return certificate
