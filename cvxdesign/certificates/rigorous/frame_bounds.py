"""The proof of a subsample's frame bounds."""

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.frames import Subsampling, point_budget
from cvxdesign.certificates.rigorous.balls import Unprovable, balls, flint, lower, text, upper
from cvxdesign.certificates.rigorous.matrices import congruent, extreme_eigenvalues
from cvxdesign.certificates.rigorous.membership import judge_measure
from cvxdesign.certificates.rigorous.question import Question
from cvxdesign.certificates.rigorous.residuals import narrow
from cvxdesign.certificates.rigorous.spans import span_of
from cvxdesign.core.arrays import Rule
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.finite import PointSet, RowNumbers
from cvxdesign.domains.measure import measure_of
from cvxdesign.spaces.space import DEFAULT_TOL


def prove_subsampling(claim: Subsampling, question: Question) -> Certificate:
    """A and B with A·G ⪯ Σ wᵢ φφ* ⪯ B·G, for the Gram matrix G of what was subsampled."""
    space, rule, tol = question.space, question.rule, question.tol(DEFAULT_TOL)
    span = span_of(space, 1, question.context)
    findings, notes = judge_measure(space.domain, rule, tol)
    if claim.points is None or claim.weights is None:
        whitening, mass = span.whitening, 1
        # Every row of a matrix has mass, and there may be too many to list.
        source = None if isinstance(space.domain, RowNumbers) else _atoms(space.domain)
    elif (found := span.information_whitening(Rule(claim.points, claim.weights))) is None:
        raise Unprovable("the design that was subsampled is singular")
    else:
        whitening, mass = found, balls(claim.weights).sum()
        source = Rule(claim.points, claim.weights)
    if source and not PointSet(source.points[source.weights > 0]).contains(rule.points).all():
        findings.append("some points are not in the design that was subsampled")
    if len(rule.weights) > (budget := point_budget(claim.oversampling, span.size)):
        findings.append(f"it has {len(rule.weights)} points, more than ⌈b·n⌉ = {budget}")
    relative = narrow(congruent(span.second_moments(rule), whitening) * mass)
    least, most = extreme_eigenvalues(relative)
    root = flint.arb(claim.oversampling).sqrt()
    if not (least > 0 and most / least <= ((root + 1) / (root - 1)) ** 2 + tol):
        findings.append(f"the ratio of the frame bounds may be {text(upper(most / least))}")
    return question.proved(findings, notes, span.left_out, frame_bounds=(lower(least), upper(most)))


def _atoms(domain: Domain) -> Rule:
    if not domain.is_finite:
        raise Unprovable("only a finite domain is a design in itself")
    return measure_of(domain).atoms()
