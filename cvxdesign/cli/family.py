"""Flags that make a formula the linear predictor of a generalised linear model."""

import argparse
from typing import Any

from cvxdesign.core.arrays import brief
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.families import FAMILIES
from cvxdesign.spaces.glm import GLM
from cvxdesign.spaces.space import Space


def add_family_arguments(parser: argparse.ArgumentParser) -> None:
    """The family, its link, and guesses of the parameters."""
    add = parser.add_argument_group("generalised linear models").add_argument
    add("--family", choices=FAMILIES, help="make the formula the linear predictor of this GLM")
    add("--link", metavar="NAME", help="the link of --family (default: the canonical one)")
    add(
        "--parameters",
        type=float,
        nargs="+",
        action="append",
        metavar="X",
        help="for --family: a guess for each term; repeat the option for several scenarios",
    )


def with_family(space: Any, arguments: argparse.Namespace) -> Space:
    """The formula itself, or the model that has it as its linear predictor."""
    family, guesses = arguments.family, arguments.parameters
    if family is None and guesses is None and arguments.link is None:
        return space
    if family is None or guesses is None or {len(guess) for guess in guesses} != {space.dimension}:
        raise InvalidInput(
            f"A generalised linear model needs --family, and --parameters with {space.dimension} "
            f"numbers, for the terms {brief(space.names)}; got the family {family} and the "
            f"parameters {brief(guesses)}."
        )
    return GLM(space, family, guesses[0] if len(guesses) == 1 else guesses, arguments.link)
