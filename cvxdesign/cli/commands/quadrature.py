"""Find points and positive weights that integrate every function in a space exactly."""

import argparse

from cvxdesign.cli.exact import add_exact_arguments, construct
from cvxdesign.tasks.quadrature import quadrature


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_exact_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    return construct(quadrature, arguments)
