"""Judging anyone's points and weights."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import Claim, as_rule, total_weight
from cvxdesign.certificates.exact import Discretization, Quadrature
from cvxdesign.certificates.optimality import MatrixMeanOptimality, Optimality
from cvxdesign.core.arrays import Floats, Rule, as_choice, as_number, as_values, brief
from cvxdesign.core.context import running
from cvxdesign.core.options import Options
from cvxdesign.core.threads import one_thread
from cvxdesign.core.warn import filtered
from cvxdesign.design.design import Design
from cvxdesign.domains.domain import Domain, points_inside
from cvxdesign.domains.snapping import has_interior, snapped
from cvxdesign.errors import InvalidInput, NotCertified, TooLarge
from cvxdesign.experiment.criteria import CRITERIA, Criterion
from cvxdesign.experiment.criteria.interest import Parameters, as_interest
from cvxdesign.experiment.criteria.matrix_mean import MatrixMean
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.tolerance import CONIC_TOL
from cvxdesign.spaces.space import Space, as_space
from cvxdesign.tasks.optimal_design import optimal_design
from cvxdesign.tasks.robust import is_robust, robust_claim

CLAIMS = ("discretization", "quadrature", "optimal")
# A sum this close to the volume was meant to be the volume; the rest is then a finding.
_MEANT_VOLUME = 0.01
# In more coordinates, moving the optimum off its grid can take far longer than the check itself.
_MOST_REFINED = 2


def verify(
    space: Space,
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    claim: Literal["discretization", "quadrature", "optimal"],
    tol: float | None = None,
    p: int = 2,
    criterion: str | float = "D",
    c: ArrayLike | None = None,
    of: Parameters | None = None,
    candidates: ArrayLike | None = None,
    robust: str = "mean",
) -> Certificate:
    """Check a claim about any points and weights. A failure is a certificate that says why.

    Parameters
    ----------
    space
    points : array_like, shape (N, dim)
    weights : array_like, shape (N,), optional
        Equal by default. They may sum to 1 or to the domain's volume; any other sum is a finding.
        A point of weight zero does no harm.
    claim : {"discretization", "quadrature", "optimal"}
    tol : float, optional
        As for the verb that makes such designs. A point that is this close to a sphere, or to
        another domain without interior, is first moved onto it, which the certificate notes.
    p : int
        The even exponent of a discretization.
    criterion, c, of, candidates, robust
        For ``"optimal"``: as for :func:`optimal_design`, but candidates are points and not a
        count. Without them, the design is compared with all those on the domain.

    Examples
    --------
    >>> cubics = cd.Polynomials(cd.Box([(-1, 1)]), 3)
    >>> cd.verify(cubics, [-1, 0, 1], [1 / 3, 4 / 3, 1 / 3], claim="quadrature").holds
    True
    >>> cd.verify(cubics, [-0.5, 0, 0.5], [2 / 3, -1 / 3, 2 / 3], claim="quadrature").findings
    ('1 negative weight (row 1)',)
    """
    space = as_space(space, allow_responses=True)
    domain = space.domain
    statement = _claim(space, as_choice(claim, "claim", CLAIMS), p, criterion, c, of, candidates)
    tol = None if tol is None else as_number(tol, "tol", above=0)
    nodes, masses, _ = as_rule(points, weights, domain)
    nodes, notes = _onto_surface(domain, nodes, tol)
    if _sums_to_volume(masses, domain.volume):
        masses = masses / domain.volume
        notes.append(f"the weights were divided by the domain's volume, {domain.volume:.15g}")
    if is_robust(space, robust) and isinstance(statement, Optimality):
        options = Options(candidates=statement.candidates, tol=min(tol or CONIC_TOL, CONIC_TOL))
        with running("verify", options) as context:
            statement = robust_claim(space, robust, Rule(nodes, masses), context, **statement.goal)
    with one_thread():
        certificate = statement.check(space, Rule(nodes, masses), tol)
        if isinstance(statement, Optimality) and _may_be_better(certificate, statement):
            informed = _against_optimum(space, statement, Rule(nodes, masses))
            second = informed.check(space, Rule(nodes, masses), tol)
            certificate = max(certificate, second, key=lambda each: each.efficiency or 0)
    return replace(certificate, notes=(*notes, *certificate.notes))


def _claim(
    space: Space,
    name: str,
    p: int,
    criterion: str | float,
    c: ArrayLike | None,
    of: Parameters | None,
    candidates: ArrayLike | None,
) -> Claim:
    if name != "discretization" and p != 2:
        raise InvalidInput(f"p belongs to claim='discretization'; got p={p} for {name!r}.")
    if name == "optimal":
        if np.isscalar(candidates):
            raise InvalidInput(
                f"candidates must be an array of points; got {brief(candidates)}. Leave it out to "
                "compare with the designs on the whole domain."
            )
        rivals = (
            None if candidates is None else points_inside(space.domain, candidates, "candidates")
        )
        if interest := as_interest(criterion, of, space):
            statement: Optimality = MatrixMeanOptimality.of_interest(interest)
        else:
            statement = Optimality(as_choice(criterion, "criterion", CRITERIA))
        return replace(statement, c=None if c is None else as_values(c, "c"), candidates=rivals)
    if criterion != "D" or c is not None or of is not None or candidates is not None:
        raise InvalidInput(
            f"criterion, c, of and candidates belong to claim='optimal'; got them for {name!r}."
        )
    return Discretization(p) if name == "discretization" else Quadrature()


def _onto_surface(domain: Domain, points: Floats, tol: float | None) -> tuple[Floats, list[str]]:
    if tol is None or domain.is_finite or has_interior(domain):
        return points, []
    return snapped(domain, points, tol * np.abs(domain.axes).max())


def _sums_to_volume(masses: Floats, volume: float) -> bool:
    total = total_weight(masses)
    return 0 < volume < math.inf and abs(total / volume - 1) < min(abs(total - 1), _MEANT_VOLUME)


def _may_be_better(certificate: Certificate, statement: Optimality) -> bool:
    """Whether the optimum can raise a bound that falls short. G's is the true efficiency."""
    falls_short = 0 < (certificate.efficiency or 0) < 1 - (certificate.tol or 0)
    return falls_short and _kind(statement).equivalent is Criterion.equivalent


def _kind(statement: Optimality) -> type[Criterion]:
    if isinstance(statement, MatrixMeanOptimality):
        return MatrixMean
    return CRITERIA[statement.criterion]


@dataclass(frozen=True, eq=False, kw_only=True)
class _AgainstOptimum(Optimality):
    """The bound comes from the ``optimum``, which is only evidence, as its dual point is."""

    optimum: Rule
    statement: Optimality

    @property
    def goal(self) -> dict[str, Any]:
        return self.statement.goal

    def efficiency(self, problem: Problem, objective: float, witnesses: list[Rule]) -> float:
        if problem.objective(self.optimum):
            witnesses = [self.optimum]
        return super().efficiency(problem, objective, witnesses)


def optimal_weights(space: Space, statement: Optimality) -> Design:
    """The design to compare with. In many coordinates, a smooth criterion's stays on a grid."""
    is_wide = _kind(statement).is_smooth and space.domain.dim > _MOST_REFINED
    # The reports that compare with it have a note on dependent functions.
    with filtered("ignore", "The functions are linearly dependent"):
        return optimal_design(
            space,
            **statement.goal,
            candidates=statement.candidates,
            refine=False if is_wide else None,
            strict=False,
        )


def _against_optimum(space: Space, statement: Optimality, rule: Rule) -> Optimality:
    """The claim with the optimal weights, if they are within reach."""
    try:
        best = optimal_weights(space, statement)
    except (TooLarge, NotCertified):
        return statement
    # The search for the bound starts from these too, lest it miss a peak that the design has shown.
    own = rule.points[space.domain.contains(rule.points)]
    points = np.vstack([best.points, own, statement.missed_points(space, rule)])
    optimum = Rule(points, np.pad(best.weights, (0, len(points) - len(best))))
    # A smooth criterion's dual point is its gradient. Any other's is in the solver's claim.
    informed = statement if _kind(statement).is_smooth else best._claim
    evidence = {field.name: getattr(informed, field.name) for field in fields(Optimality)}
    return _AgainstOptimum(**evidence, optimum=optimum, statement=statement)
