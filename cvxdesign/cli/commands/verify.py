"""Check a saved design, or a plain table of points and weights.

A table may have comment and title lines, Fortran exponents, commas or spaces, and one number to
a line. Its domain and columns are recognised where only one reading makes it a rule. Without
--degree, the largest degree that is exact is found. A file of several rules gets a verdict for
each. The exit status is 0 if every claim holds.
"""

import argparse
import re
from pathlib import Path

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.cli.spaces import SPACE_FLAGS, add_space_arguments, parse_domain, space_from
from cvxdesign.core.arrays import brief
from cvxdesign.design.design import Design
from cvxdesign.errors import InvalidInput
from cvxdesign.io.load import load_text
from cvxdesign.io.rules.layouts import UNITS, Reading, parse_layout, readings, usual_domains
from cvxdesign.io.rules.reader import RuleBlock, parts_of, read_rules
from cvxdesign.io.rules.recognition import has_its_centre, is_usual_total, likeliest
from cvxdesign.io.rules.symmetry import symmetry_line
from cvxdesign.io.rules.verdict import NEARLY_EXACT, Verdict, highest_degree, judge, stated_degree
from cvxdesign.io.tables.excel import is_workbook, workbook_text
from cvxdesign.io.text import decode, read_bytes
from cvxdesign.spaces.polynomials import Polynomials
from cvxdesign.spaces.space import Space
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
    table.add_argument("--sheet", metavar="NAME", help="the sheet of an xlsx workbook")
    table.add_argument("--encoding", help="such as cp1252, where the file does not mark it")
    add_space_arguments(parser, required=False)


def execute(arguments: argparse.Namespace) -> int:
    content, name = read_bytes(arguments.file), str(arguments.file)
    if is_workbook(content, name):
        text = workbook_text(content, name, arguments.sheet)
    else:
        text = decode(content, name, arguments.encoding)
    del content  # a saved design can be large
    is_saved = arguments.file.suffix.lower() == ".json" or re.match(r'\s*\{\s*"', text)
    with np.errstate(all="ignore"):
        holds = _check_saved(text, arguments).holds if is_saved else _check_tables(text, arguments)
    return 0 if holds else 1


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


def _check_tables(text: str, arguments: argparse.Namespace) -> bool:
    if arguments.prove:
        raise InvalidInput(f"--prove is for saved designs; {arguments.file} is a table.")
    blocks = read_rules(text, str(arguments.file))
    has_frequencies = arguments.frequencies or arguments.l1_ball or arguments.hyperbolic_cross
    space = space_from(arguments) if has_frequencies else None
    if len(blocks) == 1 and _are_rules(parts := parts_of(blocks[0], text), space, arguments):
        blocks = parts
    longest = max(blocks, key=lambda block: len(block.lines))
    usual, passed = _reading(longest, space, arguments), 0
    for block in blocks:
        reading = usual if block is longest else _reading(block, space, arguments, like=usual)
        if block.heading:
            print(f"{block.heading}:")
        passed += _check_rule(block, reading, space, arguments)
        if block.heading:
            print()
    if len(blocks) > 1:
        print(f"{passed} of the {len(blocks)} rules hold")
    return passed == len(blocks)


def _are_rules(parts: list[RuleBlock], space: Space | None, arguments: argparse.Namespace) -> bool:
    """Whether each part has a rule's total weight, where orbits or panels have it together."""
    if not parts:
        return False
    try:
        reading = _reading(max(parts, key=lambda part: len(part.lines)), space, arguments)
    except InvalidInput:
        return False
    if "w" not in reading.layout or parts[0].numbers.values.shape[1] != len(reading.layout):
        return False
    totals = [part.numbers.values[:, reading.layout.index("w")].sum() for part in parts]
    is_each = all(is_usual_total(total, reading.domain) for total in totals)
    return is_each and not is_usual_total(sum(totals), reading.domain)


def _reading(
    block: RuleBlock,
    space: Space | None,
    arguments: argparse.Namespace,
    like: Reading | None = None,
) -> Reading:
    """A rule of few points fits many domains, so it is read ``like`` the longest in its file."""
    named = space.domain if space else arguments.domain and parse_domain(arguments.domain)
    layout = parse_layout(arguments.columns) if arguments.columns else None
    alike = None
    if like is not None:
        alike = next(readings(block.numbers, like.domain, like.layout, like.unit), None)
        if alike is not None and has_its_centre(alike):
            return alike
    try:
        return likeliest(
            (
                each
                for domain in ([named] if named else usual_domains())
                for each in readings(block.numbers, domain, layout, arguments.angles)
            ),
            str(arguments.file),
            is_polynomial_rule=space is None and arguments.claim != "optimal",
        )
    except InvalidInput:
        if alike is None:
            raise
        return alike


def _check_rule(
    block: RuleBlock, reading: Reading, space: Space | None, arguments: argparse.Namespace
) -> bool:
    claim, degree, tol = arguments.claim or "quadrature", arguments.degree, arguments.tol
    points = "1 point" if len(reading.weights) == 1 else f"{len(reading.weights)} points"
    report = [f"{points} on {reading.domain!r}, read as {reading.description}"]
    is_as_stated = True
    if space is not None:
        report.append(f"Checked for {space!r}")
        certificate = judge(reading, space, claim, tol)
    elif degree is not None:
        report.append(f"Checked for {Polynomials(reading.domain, degree)!r}")
        certificate = stated_degree(reading, degree, claim, tol)
    elif claim == "optimal":
        raise InvalidInput("--claim optimal needs the model; give --degree.")
    else:
        verdict = highest_degree(reading, claim, tol)
        certificate = verdict.certificate
        report += _degree_lines(verdict, block.lines[:: len(block.lines) // len(reading.weights)])
        if claim == "quadrature" and block.degree is not None and verdict.nearly < block.degree:
            is_as_stated = False
            report.append(f"That is less than the degree {block.degree} of its heading")
    if (line := symmetry_line(reading, min(certificate.tol or 0, NEARLY_EXACT))) is not None:
        report.append(line)
    print(*report, certificate, sep="\n")
    return certificate.holds and is_as_stated


def _degree_lines(verdict: Verdict, lines: list[int]) -> list[str]:
    exact = f"Exact to degree {verdict.degree}" if verdict.degree >= 0 else "Exact for no degree"
    if verdict.accuracy is None:
        return [exact]
    accuracy = np.format_float_scientific(verdict.accuracy, 0, unique=False, trim="-", exp_digits=1)
    if verdict.degree == verdict.nearly:
        return [f"{exact}, to {accuracy}"]
    where = brief([lines[row] for row in verdict.slips])[1:-1]
    doubt = f"a digit may be wrong at line {where}" if where else "a digit may be wrong"
    return [f"Nearly exact to degree {verdict.nearly}, to {accuracy}: {doubt}, or pass --tol"]
