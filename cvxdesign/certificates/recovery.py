"""The operator that points and weights define, and the verdict on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import measure_findings
from cvxdesign.certificates.frames import frame_bounds, point_budget, sparsity_findings
from cvxdesign.certificates.unresolved import unresolved_error
from cvxdesign.core.arrays import Rule, Values
from cvxdesign.core.outer import outer_count
from cvxdesign.core.report import rounded_down, rounded_up
from cvxdesign.kernels.eigenspace import Eigenspace
from cvxdesign.kernels.reference import ComputedEigenspace


@dataclass(frozen=True, repr=False, kw_only=True)
class RecoveryCertificate(Certificate):
    """Squared L₂(μ) errors over the kernel's unit ball. They are valid whether or not it holds.

    Attributes
    ----------
    worst_case : float
        The operator's largest error, rounded up by ``margin`` at most.
    bound : float
        The theorem's bound, evaluated for these points. For an exact design it is at most
        3·``tail``.
    next_eigenvalue : float
        σₙ₊₁², which no operator of rank n can beat.
    tail : float
        Σ_{j>n} σⱼ²; for computed eigenfunctions, the trace of what they leave of the kernel.
    margin : float
        The part of ``worst_case`` that allows for truncation, rounding and numerical integration.
    approximate : bool
        Whether these figures rest on numerical integration, whose error is only estimated.
    """

    worst_case: float
    bound: float
    next_eigenvalue: float
    tail: float
    margin: float
    approximate: bool

    def _lines(self) -> list[tuple[str, str]]:
        verdict, *rest = super()._lines()
        worst_case = rounded_up(self.worst_case, 6)
        errors = [
            ("unbeatable σ²ₙ₊₁", f"{rounded_down(self.next_eigenvalue, 6):.6g}"),
            ("worst case", f"{worst_case:.6g}, of it margin {self.margin:.1e}"),
            ("bound", f"{rounded_up(self.bound, 6):.6g}"),
            ("tail", f"{self.tail:.6g}"),
        ]
        return [verdict, *errors, *rest]


@dataclass(frozen=True, eq=False)
class Recovering:
    """The claim: an exact design for ψ/√ω or, with ``oversampling``, a subsample of one."""

    eigenspace: Eigenspace
    oversampling: float | None = None
    tol: float | None = None

    def operator(self, rule: Rule) -> Values:
        """The matrix ``(n, N)`` that takes values to coefficients."""
        masses = rule.weights / self.eigenspace.density(rule.points)
        basis = self.eigenspace.basis(rule.points)
        if self.oversampling is None:
            return basis.conj().T * masses
        roots = np.sqrt(masses)
        return np.linalg.pinv(roots[:, None] * basis) * roots

    def is_exact(self, rule: Rule) -> bool:
        """Whether the rule is an exact design, without the cost of its errors."""
        bounds = frame_bounds(self.eigenspace.frame(rule.points), rule.weights)
        return not (self._inexactness(bounds) or self._measure_findings(rule))

    def check(self, rule: Rule) -> RecoveryCertificate:
        """Judge a rule with positive weights."""
        space, b = self.eigenspace, self.oversampling
        n, count = len(space.eigenvalues), len(rule.weights)
        bounds = frame_bounds(space.frame(rule.points), rule.weights)
        missed = (
            sparsity_findings(bounds, count, n, b, self._tol) if b else self._inexactness(bounds)
        )
        findings = self._measure_findings(rule) + missed
        masses = rule.weights / space.density(rule.points)
        operator, notes = self.operator(rule), space.notes
        errors = space.errors(rule.points, masses, operator)
        if isinstance(space, ComputedEigenspace) and space.approximate:
            notes += ("the errors include an estimate, not a bound, of the quadrature's error",)
            if doubt := unresolved_error(space, rule.points, operator):
                errors = errors.widened(doubt)
                notes += (
                    f"the kernel has detail that {space.reference.words} cannot resolve; "
                    f"the margin allows {doubt:.1e} for it",
                )
        figures: dict[str, Any] = {name: float(value) for name, value in errors._asdict().items()}
        return RecoveryCertificate(
            claim=f"{'least squares' if b else 'direct'} recovery in {n} eigenfunctions",
            holds=not findings,
            findings=tuple(findings),
            notes=notes,
            tol=self._tol,
            residual=None if b else _residual(bounds),
            frame_bounds=bounds if b else None,
            support_bound=point_budget(b, n) if b else outer_count(n, space.is_real) + 1,
            approximate=space.approximate,
            **figures,
        )

    @property
    def _tol(self) -> float:
        return self.eigenspace.default_tol if self.tol is None else self.tol

    def _measure_findings(self, rule: Rule) -> list[str]:
        return measure_findings(self.eigenspace.domain, rule, self._tol)

    def _inexactness(self, bounds: tuple[float, float]) -> list[str]:
        residual, rounding = _residual(bounds), self.eigenspace.rounding
        if residual + rounding <= self._tol:
            return []
        shown = rounded_up(residual)
        return [f"the residual {shown:.2e} ± {rounding:.1e} is not below tol={self._tol:.2g}"]


def _residual(bounds: tuple[float, float]) -> float:
    return max(1 - bounds[0], bounds[1] - 1)
