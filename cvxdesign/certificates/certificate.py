"""The verdict on a design."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from cvxdesign.core.report import Report, rounded_down, rounded_up

Scope = Literal["candidates", "search", "domain"]


@dataclass(frozen=True, repr=False, kw_only=True)
class Certificate(Report):
    """What was checked about points and weights, recomputed from their float64 values.

    A field that does not apply to the claim is None.

    Attributes
    ----------
    claim : str
        What was checked, in words.
    holds : bool
        The claim is met to ``tol``, the weights are positive, the points lie in the domain.
    findings : tuple of str
        Why the claim does not hold. Empty when it does.
    notes : tuple of str
        What else a reader should know about the evidence.
    tol : float
        The largest residual, or 1 − efficiency, that counts as meeting the claim.
    residual : float
        For a discretization, ‖Σ wᵢ φφ* − I‖₂ in an orthonormal basis. For a quadrature, the
        largest error over functions of unit norm. It includes ``integration_error``.
    integration_error : float
        The estimated error of moments that come from numerical integration.
    efficiency : float
        A lower bound, from the equivalence theorem or a dual point.
    value : float
        The criterion, in the space's own basis.
    frame_bounds : tuple of float
        The least and the largest eigenvalue of Σ wᵢ φφ*.
    scope : {"candidates", "search", "domain"}
        What the bound covers. ``"search"`` adds a local search over the domain to the
        candidates, which is evidence and not proof.
    support_bound : int
        Carathéodory's bound on the number of points.
    rigorous : bool
        Whether rounding errors are enclosed.

    Examples
    --------
    >>> certificate = cd.discretize(cd.Trigonometric([0, 1, 5])).certificate
    >>> certificate.holds, certificate.support_bound, certificate.rigorous
    (True, 7, False)
    """

    claim: str
    holds: bool
    findings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    tol: float | None = None
    residual: float | None = None
    integration_error: float | None = None
    efficiency: float | None = None
    value: float | None = None
    frame_bounds: tuple[float, float] | None = None
    scope: Scope = "domain"
    support_bound: int | None = None
    rigorous: bool = False

    def _failing(self, finding: str) -> Self:
        return replace(self, holds=False, findings=(*self.findings, finding))

    def _title(self) -> str:
        return f"Certificate: {self.claim}"

    def _lines(self) -> list[tuple[str, str]]:
        verdict = "yes" if self.holds else "NO"
        is_estimate = bool(self.integration_error) and not self.rigorous
        if self.holds and is_estimate:
            verdict = "yes, by an estimate of the integrals"
        lines = [("holds", verdict)]
        if self.residual is not None:
            lines.append(("residual", f"{rounded_up(self.residual):.2e}"))
        if self.integration_error:
            lines.append(("of it, integration", f"{rounded_up(self.integration_error):.2e}"))
        if self.efficiency is not None:
            lines.append(("efficiency", f"at least {_efficiency_text(self.efficiency)}"))
        if self.value is not None:
            lines.append(("value", f"{self.value:.10g}"))
        if self.frame_bounds is not None:
            lines.append(("frame bounds", "{:.6g}, {:.6g}".format(*self.frame_bounds)))
        if self.tol is not None:
            lines.append(("tol", f"{self.tol:.2g}"))
        evidence = "proved" if self.rigorous else "floating point"
        lines.append(("scope", f"{self.scope}, {evidence}"))
        if self.support_bound is not None:
            lines.append(("support bound", str(self.support_bound)))
        lines += [("finding", finding) for finding in self.findings]
        return lines + [("note", note) for note in self.notes]


def _efficiency_text(efficiency: float) -> str:
    """Rounded down, since it is a lower bound."""
    gap = 1 - efficiency
    if 0 < gap < 1e-4:
        return f"1 - {rounded_up(gap):.2e}"
    return f"{rounded_down(efficiency, 6):.6g}"
