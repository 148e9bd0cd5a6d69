"""The extreme case on a finite set: products of functions that tell all its points apart."""

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.core.limits import require_memory
from cvxdesign.domains.domain import Domain
from cvxdesign.spaces.moments import Moments

# Cholesky pivots above this are far from rounding, so that the rank is beyond doubt.
_CLEAR_PIVOT = 1e-5


def products_separate(features: Values, least_pivot: float = _CLEAR_PIVOT) -> bool:
    """Whether the matrices φφ* of these rows are independent: |⟨φ, ψ⟩|² is their Gram matrix."""
    require_memory("a numerical span", len(features), len(features), itemsize=features.itemsize)
    lengths = np.linalg.norm(features, axis=1, keepdims=True)
    if not lengths.all():
        return False
    directions = features / lengths
    gram = np.abs(directions @ directions.conj().T)
    gram *= gram
    try:
        factor = scipy.linalg.cholesky(gram.T, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return False
    return bool(factor.diagonal().min() > least_pivot)


class Indicators(Moments):
    """One equation for each point of a finite measure, which is then the only exact design."""

    only_rule: Rule

    def __init__(self, domain: Domain, measure: Rule) -> None:
        super().__init__(domain, len(measure.weights), degree=0)
        self.only_rule = measure._replace(indices=domain.indices(measure.points))
        self.target = np.sqrt(measure.weights)

    def values(self, points: Floats) -> Floats:
        require_memory("the values of the moments", len(points), self.count)
        rows = np.asarray(self.domain.indices(points))
        return (rows[:, None] == self.only_rule.indices) / self.target

    def jet(self, points: Floats) -> tuple[Floats, Floats]:
        return self.values(points), np.zeros((len(points), self.count, self.domain.dim))

    def known_rule(self, at_most: int) -> Rule | None:
        return self.only_rule if self.count <= at_most else None
