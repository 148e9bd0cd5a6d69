"""The options that the constructing verbs share."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import (
    Floats,
    as_choice,
    as_flag,
    as_floats,
    as_integer,
    as_number,
    brief,
    read_only,
)
from cvxdesign.core.lazy import cp
from cvxdesign.errors import InvalidInput

STRUCTURED_SOLVERS = ("newton", "nnls")
_ALWAYS_INSTALLED = ("auto", "clarabel", "scs", "highs", *STRUCTURED_SOLVERS)


class SharedOptions(TypedDict, total=False):
    """The keywords behind ``**options`` in a verb's signature."""

    candidates: int | ArrayLike | None
    refine: bool | None
    solver: str
    tol: float | None
    size: int | Literal["fewest"] | None
    strict: bool
    seed: int
    time_limit: float | None
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Options:
    """The shared options, checked. ``docs/options.md`` gives their meaning."""

    candidates: int | Floats | None = None
    refine: bool | None = None
    solver: str = "auto"
    tol: float | None = None
    size: int | Literal["fewest"] | None = None
    strict: bool = True
    seed: int = 0
    time_limit: float | None = None
    progress: bool | None = None

    @classmethod
    def parse(cls, given: Mapping[str, Any], *, without: tuple[str, ...] = ()) -> "Options":
        """Check a verb's keywords. Those in ``without`` mean nothing to it, and are refused."""
        defaults = {field.name: field.default for field in fields(cls)}
        known = [name for name in defaults if name not in without]
        checked = {}
        for name, value in given.items():
            if name in defaults and value is None and defaults[name] is None:
                continue
            as_choice(name, "an option", known)
            checked[name] = _checked(name, value)
        return cls(**checked)

    @property
    def gave_points(self) -> bool:
        """Whether the candidates are the user's own points."""
        return isinstance(self.candidates, np.ndarray)


def _checked(name: str, value: Any) -> Any:
    match name:
        case "candidates" if np.isscalar(value):
            return as_integer(value, "a count of candidates", 1)
        case "candidates":
            return read_only(as_floats(value, name))
        case "solver":
            return _solver_name(value)
        case "tol" | "time_limit":
            return as_number(value, name, above=0)
        case "size" if isinstance(value, str):
            return as_choice(value, "size, unless it is an integer,", ["fewest"])
        case "size":
            return as_integer(value, name, 1)
        case "seed":
            return as_integer(value, name, 0)
    return as_flag(value, name)


def _solver_name(value: object) -> str:
    name = value.lower() if isinstance(value, str) else ""
    if name in _ALWAYS_INSTALLED:
        return name
    installed = sorted({*_ALWAYS_INSTALLED, *map(str.lower, cp.installed_solvers())})
    if name not in installed:
        raise InvalidInput(f"solver must be one of {', '.join(installed)}; got {brief(value)}.")
    return name
