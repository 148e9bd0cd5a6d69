"""The claim that a few atoms have the mass and the moments of a discrete measure."""

import math
from dataclasses import dataclass

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import Claim, measure_findings
from cvxdesign.core.arrays import EPS, Floats, Rule, Values, as_weights
from cvxdesign.core.measure import RowMeasure
from cvxdesign.core.sums import is_nonnegative, pairwise_sum, weighted_sum
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.space import Space

DEFAULT_TOL = 1e-13
# A time limit can leave most of the atoms. That fails anyway, so their rows are not loaded.
_MOST_ENTRIES = 2**23
_SMALLEST = math.ulp(0.0)


@dataclass(frozen=True, eq=False)
class Compression(Claim):
    """The rule reproduces the measure with these ``weights`` on a finite domain; None is uniform.

    The residual is the largest of |Σ w′ᵢ vᵢ − Σ wᵢ vᵢ| / Σ wᵢ |vᵢ|, over the columns v and the
    constant, whose moment is the mass.
    """

    weights: Floats | None = None

    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        if not space.domain.is_finite:
            raise InvalidInput(f"A compression needs a finite domain; got {space.domain!r}.")
        tol = DEFAULT_TOL if tol is None else tol
        rows = space.rows()
        given = None if self.weights is None else as_weights(self.weights, rows.count)
        bound = min(rows.count, 1 + rows.width * (1 if rows.is_real else 2))
        # The mass is judged below, as the first moment.
        inside = space.domain.contains(rule.points)
        findings = measure_findings(space.domain, rule, math.inf, inside)
        residual = None
        if len(rule.weights) > bound:
            findings.append(f"{len(rule.weights)} atoms are left, more than the bound of {bound}")
        is_small = len(rule.weights) <= max(bound, _MOST_ENTRIES // rows.width)
        if is_small and inside.all():
            values = space.values(rule.points)
            errors, scales = _relative_errors(RowMeasure(rows, given), values, rule.weights)
            worst = int(errors.argmax())
            residual = float(errors[worst])
            if residual > tol:
                name = f"the moment of {space.name_of(worst - 1)}" if worst else "the mass"
                flaw = f"is off by {residual:.2e} of its scale, above tol={tol:g}"
                if 0 < scales[worst] < rows.count * _SMALLEST / EPS:
                    flaw = "underflows, so scale that column up"
                findings.append(f"{name} {flaw}")
        return Certificate(
            claim="the same mass and moments",
            holds=not findings,
            findings=tuple(findings),
            tol=tol,
            residual=residual,
            scope="domain",
            support_bound=bound,
        )


def _relative_errors(measure: RowMeasure, values: Values, weights: Floats) -> tuple[Floats, Floats]:
    """Errors and scales: the mass's, then each column's. An overflow is an infinite error."""
    # Blocks are added in a tree only at the end: in turn, they would gather rounding error.
    wanted, scales = pairwise_sum(np.array(measure.map_blocks(_block_totals)))
    with np.errstate(all="ignore"):
        found, sizes = _block_totals(values, 0, np.ldexp(weights, measure.exponent))
        scales, sizes = scales.real, np.abs(sizes)
        # What rounding hides if the rule's terms cancel, or if products underflow.
        hidden = EPS * sizes + measure.rows.count * _SMALLEST
        errors = (np.abs(found - wanted) + hidden) / scales
    errors[~np.isfinite(errors + scales)] = math.inf
    errors[(scales == 0) & (sizes == 0)] = 0
    return errors, scales


def _block_totals(block: Values, _first_row: int, weights: Floats) -> Values:
    """Σ w·(1, row) and Σ w·|(1, row)|, shape ``(2, width + 1)``."""
    if is_nonnegative(block):
        sums = weighted_sum(weights, block)
        scales = sums.copy()
    else:
        scales = weights @ np.abs(block)  # Magnitudes cannot cancel, so they need no tree.
        sums = weighted_sum(weights, block)
    if not scales.all():
        # A column whose products all underflow must not pass for a column of zeros.
        scales[scales == 0] = _SMALLEST * block[:, scales == 0][weights > 0].any(axis=0)
    totals = np.empty((2, len(sums) + 1), sums.dtype)
    totals[:, 0], totals[0, 1:], totals[1, 1:] = weights.sum(), sums, scales
    return totals
