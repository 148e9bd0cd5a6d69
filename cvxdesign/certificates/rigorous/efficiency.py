"""The proof of D-efficiency over a whole domain.

For a design M and any other M′, the mean of the eigenvalues of M⁻¹M′ is a mean of the variance
d(x) over n, and it is at least their geometric mean. So (det M / det M′)^(1/n) ≥ n / max d.
"""

import math
from contextlib import suppress

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.rigorous.balls import (
    Balls,
    OutOfTime,
    Unprovable,
    balls,
    flint,
    lower,
    product,
    squared_norms,
    text,
    upper,
)
from cvxdesign.certificates.rigorous.matrices import log_det
from cvxdesign.certificates.rigorous.membership import judge_measure
from cvxdesign.certificates.rigorous.question import Question
from cvxdesign.certificates.rigorous.search import Search
from cvxdesign.certificates.rigorous.span import Span
from cvxdesign.certificates.rigorous.spans import span_of
from cvxdesign.certificates.rigorous.variance import largest_variance
from cvxdesign.core.arrays import Rule

DEFAULT_TOL = 1e-6
# A bound that is this far, relatively, above the largest variance seen is called weak.
_WEAK = 1e-3


def prove_optimality(claim: Optimality, question: Question) -> Certificate:
    """A lower bound on the efficiency among all designs on the domain."""
    _require_plain(claim)
    space, rule, tol = question.space, question.rule, question.tol(DEFAULT_TOL)
    span = span_of(space, 1, question.run)
    findings, notes = judge_measure(space.domain, rule, min(tol, DEFAULT_TOL))
    if (whitening := span.information_whitening(rule)) is None:
        findings.append("the information matrix is not proved to be positive definite")
        return question.proved(findings, notes, span.left_out, tol=tol, efficiency=0.0)

    search = Search(span.size, tol, question.run)
    variance = largest_variance(space.domain, span, whitening, search)
    # Weights whose sum is above 1 must not gain by it.
    mass = balls(rule.weights).sum().max(1)
    efficiency = 0.0 if math.isinf(variance) else min(1.0, lower(span.size / (mass * variance)))
    if not flint.arb(efficiency) + tol >= 1:
        findings.append(
            f"1 − efficiency is only proved to be at most {text(1 - efficiency)}, not tol={tol:.2g}"
        )
    notes.append(_on_variance(variance, search))
    residual = _norm_error(span, whitening, rule) if claim.frame else None
    if residual is not None and not residual <= 2 * tol:
        findings.append(f"squared norms on the support differ by up to {text(residual)} of n")
    value = None
    with suppress(OutOfTime):
        value = lower(log_det(whitening) - span.log_det_shift())
    return question.proved(
        findings,
        notes,
        span.left_out,
        tol=tol,
        efficiency=efficiency,
        residual=residual,
        value=value if claim.criterion == "D" else variance,
    )


def _require_plain(claim: Optimality) -> None:
    # By the equivalence theorem n / max d is also the G-efficiency.
    if claim.criterion not in ("D", "G"):
        raise Unprovable(f"only the criteria D and G can be proved, not {claim.criterion}")
    for given, what in [
        (claim.existing, "existing runs"),
        (claim.upper, "caps on the weights"),
        (claim.constraint_entries, "constraints"),
    ]:
        if given is not None:
            raise Unprovable(f"optimality with {what} cannot be proved")


def _norm_error(span: Span, whitening: Balls, rule: Rule) -> float:
    """The frame bT is tight by construction. Its squared norms should all be n."""
    norms = squared_norms(product(span.values(rule.points), whitening))
    return max(upper(abs(norm / span.size - 1)) for norm in norms)


def _on_variance(bound: float, search: Search) -> str:
    note = (
        f"the variance is at most {bound!r} on the domain, against {search.optimum} at an optimum"
    )
    if bound > max(search.found, search.optimum) * (1 + _WEAK):
        cause = "time limit" if search.run.expired() else "limit on its work"
        note += f"; the search ended at the {cause}, so the bound may be weak"
    return note
