"""What a design says of itself, and the checks that all claims share."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.core.arrays import EPS, Bools, Floats, Rule, as_floats, as_points
from cvxdesign.core.report import counted
from cvxdesign.domains.domain import Domain
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.space import Space

_ROWS_NAMED = 5


class Claim(ABC):
    """A statement about points and weights.

    Each is a frozen dataclass of numbers, strings and arrays, so that a file can hold it and the
    check can be repeated.
    """

    @abstractmethod
    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        """Judge the rule. ``tol`` is None for the claim's default."""

    def provisional(self, space: Space, rule: Rule, tol: float | None) -> Certificate | None:
        """For a time limit: the verdict of ``check``, much sooner, with weaker figures.

        None if only ``check`` can tell whether the claim holds.
        """
        return None


def as_rule(points: ArrayLike, weights: ArrayLike | None, domain: Domain) -> Rule:
    """Finite numbers of the right shapes. Whether they are a measure is for a claim to find."""
    nodes = as_points(points, domain.dim)
    if not (count := len(nodes)):
        raise InvalidInput("points must hold at least one point; got none.")
    masses = np.full(count, 1 / count) if weights is None else as_floats(weights, "weights")
    if masses.shape != (count,):
        raise InvalidInput(
            f"weights must have shape ({count},), one for each point; got shape {masses.shape}."
        )
    return Rule(nodes, masses)


def measure_findings(
    domain: Domain, rule: Rule, tol: float, inside: Bools | None = None
) -> list[str]:
    """Why the rule is not a probability measure on the domain; empty if it is one.

    ``inside`` is ``domain.contains(rule.points)``, if the caller has it already.
    """
    inside = domain.contains(rule.points) if inside is None else inside
    findings = list(domain._flaws)
    if rows := np.flatnonzero(rule.weights < 0).tolist():
        findings.append(f"{counted(len(rows), 'negative weight')} ({_named(rows)})")
    if rows := np.flatnonzero(~inside).tolist():
        findings.append(f"{counted(len(rows), 'point')} outside the domain ({_named(rows)})")
    total = total_weight(rule.weights)
    if not abs(total - 1) <= max(tol, 4 * EPS):
        findings.append(f"the weights sum to {total!r}, not 1")
    return findings


def total_weight(weights: Floats) -> float:
    """The sum, correctly rounded; NaN if it overflows."""
    try:
        return math.fsum(weights)
    except (OverflowError, ValueError):
        return math.nan


def _named(rows: list[int]) -> str:
    shown = ", ".join(map(str, rows[:_ROWS_NAMED]))
    if len(rows) > _ROWS_NAMED:
        shown += ", ..."
    return f"row {shown}" if len(rows) == 1 else f"rows {shown}"
