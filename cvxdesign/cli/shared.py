"""Flags for the options that the constructing verbs share."""

import argparse
from pathlib import Path
from typing import Any

from cvxdesign.errors import InvalidInput


def _size(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


_FLAGS: dict[str, dict[str, Any]] = {
    "size": {"type": _size, "metavar": "N|fewest", "help": "at most N points, or the fewest found"},
    "candidates": {"type": int, "metavar": "N", "help": "the number of candidates"},
    "refine": {"action": argparse.BooleanOptionalAction, "help": "move points off the candidates"},
    "solver": {"help": "auto, highs, clarabel, scs, nnls, newton or another cvxpy solver"},
    "tol": {"type": float, "help": "the residual, or 1 - efficiency, to certify"},
    "strict": {
        "action": argparse.BooleanOptionalAction,
        "help": "with --no-strict, print and write a result that misses tol",
    },
    "seed": {"type": int, "help": "the same seed gives the same result (default 0)"},
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "keep the best result by then"},
    "progress": {"action": argparse.BooleanOptionalAction, "help": "show progress"},
}


def add_shared_options(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    """Add a flag for each shared option, but those in ``without``."""
    group = parser.add_argument_group("shared options")
    for name, settings in _FLAGS.items():
        if name not in without:
            group.add_argument(f"--{name.replace('_', '-')}", **settings)


def shared_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for the flags that were given."""
    given = {name: getattr(arguments, name, None) for name in _FLAGS}
    return {name: value for name, value in given.items() if value is not None}


def require_folder(output: Path | None) -> None:
    """Refuse an output file that has nowhere to go, before the work is done."""
    if output is not None and not output.parent.is_dir():
        raise InvalidInput(f"--output must be in a folder that exists; {output.parent} does not.")
