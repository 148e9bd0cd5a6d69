"""Whether a table is fully symmetric, at the accuracy that its digits have."""

import numpy as np

from cvxdesign.core.arrays import EPS, Rule
from cvxdesign.domains.full_symmetry import symmetries_of
from cvxdesign.errors import InvalidInput, TooLarge
from cvxdesign.io.rules.layouts import Reading

# Two numbers are compared, and each may be off by as much as the digits allow, in each coordinate.
_SLACK = 4
# The squares of larger distances overflow.
_FARTHEST = 1e150


def symmetry_line(reading: Reading, accuracy: float) -> str | None:
    """A sentence, unless the domain has no symmetries to list, or the table nothing to map.

    ``accuracy`` is the check's.
    """
    try:
        group = symmetries_of(reading.domain).group()
    except (InvalidInput, TooLarge):
        return None
    if group.order == 1:
        return None
    rule = Rule(reading.points, reading.weights).subset(reading.weights != 0)
    if not len(rule.weights) or not np.abs(group.local(rule.points)).max() < _FARTHEST:
        return None
    distance, change = group.asymmetry(rule)
    errors = group.local(group.center + np.diag(reading.point_errors.max(axis=0)))
    near = max(_SLACK * np.abs(errors).sum(), group.rounding(rule.points), accuracy)
    doubts = reading.weight_errors[reading.weights != 0] / np.abs(rule.weights)
    if distance <= near and change <= max(_SLACK * (doubts.max() + 4 * EPS), accuracy):
        return f"Fully symmetric, under {group.order} symmetries"
    return f"Not fully symmetric: not all {group.order} symmetries map it to itself"
