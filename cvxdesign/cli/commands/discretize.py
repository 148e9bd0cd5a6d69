"""Find points and weights that give the Lp norm of every function in a space exactly."""

import argparse

from cvxdesign.cli.exact import add_exact_arguments, construct
from cvxdesign.tasks.discretize import METHODS, discretize


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-p", "--p", type=int, default=2, help="an even exponent (default 2)")
    parser.add_argument("--method", choices=METHODS, default="lp", help="(default lp)")
    add_exact_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    return construct(discretize, arguments, p=arguments.p, method=arguments.method)
