"""Claims of exactness: a discretized norm, or a quadrature."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import Claim, measure_findings
from cvxdesign.core.arrays import Rule, Values, as_integer
from cvxdesign.core.blocks import blocks
from cvxdesign.core.limits import require_memory
from cvxdesign.core.report import rounded_up
from cvxdesign.errors import InvalidInput, TooLarge
from cvxdesign.spaces.massless import exact_basis, left_out_notes
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.space import Evidence, OrthonormalSpace, Space

# Points in one BLAS sum. Longer sums are finished in extended precision.
_SUMMED_AT_ONCE = 1024
_NULL = "a function that vanishes wherever the domain has mass"


@dataclass(frozen=True, kw_only=True)
class _Exactness(Claim):
    equal_weights: bool = False

    @abstractmethod
    def _words(self) -> str: ...

    @abstractmethod
    def basis(self, space: Space) -> OrthonormalSpace:
        """The orthonormal basis in which the residual is measured."""

    @abstractmethod
    def _residual(self, basis: OrthonormalSpace, rule: Rule) -> tuple[float, str]:
        """The residual, and a name for the function with the largest error."""

    @abstractmethod
    def _integration_error(self, evidence: Evidence) -> float: ...

    @abstractmethod
    def _support_bound(self, basis: OrthonormalSpace) -> int: ...

    def _neglected(self, basis: OrthonormalSpace, rule: Rule) -> list[str]:
        """What the default tolerance lets through, and no user would call exact."""
        return []

    def acceptance(self, space: Space, tol: float | None) -> Callable[[Rule], bool]:
        """The verdict alone, for a search, on its own integrals and with any weights."""
        free = replace(self, equal_weights=False) if self.equal_weights else self
        return lambda rule: free._judge(space, rule, tol, is_audited=False).holds

    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        return self._judge(space, rule, tol, is_audited=True)

    def _judge(self, space: Space, rule: Rule, tol: float | None, is_audited: bool) -> Certificate:
        basis = self.basis(space)
        is_default, tol = tol is None, basis.default_tol if tol is None else tol
        inside = space.domain.contains(rule.points)
        findings = measure_findings(space.domain, rule, tol, inside)
        if self.equal_weights and np.ptp(rule.weights) > 0:
            findings.append("the weights are not equal")
        try:
            with np.errstate(all="ignore"):
                residual, worst = self._residual(basis, rule)
        except InvalidInput:
            if inside.all():
                raise
            residual, worst = math.inf, "the points outside, where the functions are undefined"
        evidence = basis.evidence(rule.points[inside] if is_audited else None)
        error = self._integration_error(evidence)
        # The norms that the residual is relative to are uncertain too.
        doubt = evidence.gram_error if evidence.gram_error < 1 else 0.0
        residual = (residual + error) / (1 - doubt) if error < 1 else math.inf
        findings += evidence.findings
        # The residual is itself computed in floating point, so it must clear tol by its error.
        if not residual + basis.rounding <= tol and not evidence.findings:
            findings.append(_miss(residual, error, tol, basis, worst))
        if is_default and not findings:
            findings += self._neglected(basis, rule)
        try:
            support_bound = self._support_bound(basis)
        except TooLarge:
            support_bound = None
        return Certificate(
            claim=f"{self._words()} with equal weights" if self.equal_weights else self._words(),
            holds=not findings,
            findings=tuple(findings),
            notes=left_out_notes(space, basis),
            tol=tol,
            residual=residual,
            integration_error=error,
            support_bound=support_bound,
        )


def _miss(residual: float, error: float, tol: float, basis: OrthonormalSpace, worst: str) -> str:
    shown = rounded_up(residual)
    if error >= 1:
        return "the integrals of the functions do not converge, or a feature is too narrow for them"
    if error > tol / 2:
        return (
            f"the residual {shown:.2e} is not below tol={tol:.2g}: the integrals of the "
            f"functions are known only to {error:.1e}"
        )
    if residual <= tol:
        return (
            f"the residual {shown:.2e} is known only to {basis.rounding:.1e}, "
            f"which cannot confirm tol={tol:.2g}"
        )
    return f"the residual {shown:.2e} is above tol={tol:.2g}, worst for {worst}"


@dataclass(frozen=True)
class Discretization(_Exactness):
    """Σ wᵢ |f(xᵢ)|ᵖ = ∫ |f|ᵖ dμ for every f in the space.

    That is the identity for p = 2 on the products of p/2 functions, so the spectral residual
    there bounds the relative error for every f.
    """

    p: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", as_integer(self.p, "p", 2))
        if self.p % 2:
            raise InvalidInput(
                f"p must be even, for only then is |f|^p a polynomial in f and its conjugate; "
                f"got the odd p={self.p}."
            )

    def _words(self) -> str:
        return f"exact L{self.p} discretization"

    def basis(self, space: Space) -> OrthonormalSpace:
        return exact_basis(space, self.p // 2)

    def _residual(self, basis: OrthonormalSpace, rule: Rule) -> tuple[float, str]:
        n = basis.dimension
        require_memory("a Gram matrix", n, n, itemsize=16 if basis.is_real else 32)
        error = -np.eye(n, dtype=np.longdouble)
        for block in blocks(len(rule.weights), 1, _SUMMED_AT_ONCE):
            values = basis.precise_values(rule.points[block])
            error = error + (values.T * rule.weights[block]) @ values.conj()
        error = _emphasised(_emphasised(error, basis).T, basis)
        if not np.isfinite(error).all():
            return math.inf, "values that overflow"
        first, second = np.unravel_index(np.argmax(np.abs(error)), error.shape)
        worst = f"the product of {basis.name_of(int(first))} and {basis.name_of(int(second))}"
        residual = float(np.abs(np.linalg.eigvalsh(error)).max())
        # Not the sum of squares, which would hide their products with the other functions.
        null = math.sqrt(
            np.abs(rule.weights) @ (np.abs(basis.null_values(rule.points)) ** 2).sum(1)
        )
        return residual + null, _NULL if null > residual else worst

    def _integration_error(self, evidence: Evidence) -> float:
        return evidence.gram_error

    def _support_bound(self, basis: OrthonormalSpace) -> int:
        return basis.product_count()


@dataclass(frozen=True)
class Quadrature(_Exactness):
    """Σ wᵢ f(xᵢ) = ∫ f dμ for every f in the space."""

    def _words(self) -> str:
        return "exact quadrature"

    def basis(self, space: Space) -> OrthonormalSpace:
        return exact_basis(space)

    def _residual(self, basis: OrthonormalSpace, rule: Rule) -> tuple[float, str]:
        error = -basis.means() * np.longdouble(1)
        for block in blocks(len(rule.weights), 1, _SUMMED_AT_ONCE):
            error = error + rule.weights[block] @ basis.precise_values(rule.points[block])
        sizes = np.abs(_emphasised(error, basis))
        if not np.isfinite(sizes).all():
            return math.inf, "values that overflow"
        null_errors = rule.weights @ basis.null_values(rule.points) - basis.null_means()
        null = float(np.linalg.norm(null_errors))
        worst = _NULL if null > sizes.max() else basis.name_of(int(np.argmax(sizes)))
        return math.hypot(null, *sizes), worst

    def _integration_error(self, evidence: Evidence) -> float:
        return evidence.mean_error

    def _neglected(self, basis: OrthonormalSpace, rule: Rule) -> list[str]:
        return basis.neglected(rule)

    def _support_bound(self, basis: OrthonormalSpace) -> int:
        return basis.moments().count


def equations_of(claim: Discretization | Quadrature, space: Space) -> Moments:
    """The moments that an exact design must match."""
    basis = claim.basis(space)
    return basis.moments() if isinstance(claim, Quadrature) else basis.product_moments()


def _emphasised(error: Values, basis: OrthonormalSpace) -> Values:
    return (error * basis.emphasis).astype(complex if np.iscomplexobj(error) else float)
