"""The last step of every verb: judge the result, and raise if it fails and must not."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import Claim
from cvxdesign.core.arrays import EPS, Rule
from cvxdesign.core.context import GRACE, Context
from cvxdesign.core.cutoff import finished_by
from cvxdesign.core.options import Options
from cvxdesign.errors import NotCertified
from cvxdesign.spaces.space import DEFAULT_TOL, Space

_Verdict = TypeVar("_Verdict", bound=Certificate)

# No sum of float64 numbers can be confirmed more finely than this.
_FINEST_TOL = 4 * EPS
# An error this small is rounding in the functions' values: no default tol asks for less.
_ROUNDING_LEVEL = DEFAULT_TOL
# A design with a larger error is of no use, so such a tol is not advised.
_USELESS_TOL = 0.1
# With this many times the time that a certificate should take, it needs nothing to fall back on.
_AMPLE = 10


def certified(check: Callable[[], _Verdict], rule: Rule, context: Context) -> _Verdict:
    """The certificate of a verb's result, recorded as the last stage of its trace."""
    count = len(rule.weights)
    with context.stage("certificate", "numpy", count) as outcome:
        certificate = as_delivered(check(), rule, context.options)
        outcome.status, outcome.size_out = "holds" if certificate.holds else "fails", count
    return certificate


def checked_in_time(claim: Claim, space: Space, rule: Rule, context: Context) -> Certificate:
    """The claim's certificate; or its provisional one, if that alone keeps the time limit."""
    tol, expected = context.options.tol, context.certifying_seconds
    is_unhurried = context.remaining() > _AMPLE * max(expected, GRACE)
    if is_unhurried or (provisional := claim.provisional(space, rule, tol)) is None:
        return claim.check(space, rule, tol)
    cutoff = context.certifying_cutoff()
    may_finish = time.perf_counter() + expected <= cutoff
    if may_finish and (full := finished_by(cutoff, lambda: claim.check(space, rule, tol))):
        return full
    context.deadline = -math.inf  # Nor is there time to correct the design.
    return provisional


def as_delivered(certificate: _Verdict, rule: Rule, options: Options) -> _Verdict:
    """A result must also keep to the size asked for, and use every point that it lists."""
    if isinstance(options.size, int) and len(rule.weights) > options.size:
        certificate = certificate._failing(
            f"the smallest design found has {len(rule.weights)} points, "
            f"more than size={options.size}"
        )
    if not rule.weights.all():
        certificate = certificate._failing(f"row {np.abs(rule.weights).argmin()} has zero weight")
    return certificate


def require_certified(result: object, certificate: Certificate, context: Context) -> None:
    """Raise unless the certificate holds or the user passed ``strict=False``."""
    if context.options.strict and not certificate.holds:
        raise NotCertified(_failure_message(certificate, context), result)


def _failure_message(certificate: Certificate, context: Context) -> str:
    remedy = _beyond_any_search(certificate) or _search_remedy(certificate, context)
    return (
        f"Not certified ({certificate.claim}): {'; '.join(certificate.findings)}. {remedy}, or "
        "pass strict=False to get the best design found, which is also this error's .design."
    )


def _error(certificate: Certificate) -> float | None:
    """The figure that is compared with ``tol``, if the claim has one."""
    errors = [] if certificate.residual is None else [certificate.residual]
    if certificate.efficiency:
        errors.append(1 - certificate.efficiency)
    return max(errors, default=None)


def _beyond_any_search(certificate: Certificate) -> str | None:
    """The cause and its remedy, where arithmetic or the integrals set the limit."""
    tol, error = certificate.tol, _error(certificate)
    if tol is None or error is None:
        return None
    if error <= tol and not any("tol=" in finding for finding in certificate.findings):
        return None
    integration = certificate.integration_error or 0.0
    if integration > max(tol / 2, _ROUNDING_LEVEL):
        cause = "The integrals limit the result, and no search can improve them"
        smoother = "use functions that are smoother or better scaled on the domain"
        if not integration < _USELESS_TOL:
            return f"{cause}: {smoother}"
        return f"{cause}: pass tol={_above(4 * integration)} or more, {smoother}"
    if tol < _FINEST_TOL or error <= max(tol, _ROUNDING_LEVEL):
        cause = f"The rounding errors of float64 keep tol={tol:.2g} out of reach of any search"
        if tol < _ROUNDING_LEVEL:
            return f"{cause}: leave tol at its default, which allows for them"
        return f"{cause}: pass a larger tol, use functions that are better conditioned"
    return None


def _search_remedy(certificate: Certificate, context: Context) -> str:
    options, error = context.options, _error(certificate)
    # A search may stop before the limit, at a step that would overrun it.
    if context.expired() or any(stage.status == "time limit" for stage in context.trace):
        return "The time limit ended the search: raise time_limit"
    changes, reported = [], ""
    if options.solver != "auto":
        changes.append("solver='auto'")
        if statuses := [stage.status for stage in context.trace if stage.solver == options.solver]:
            reported = f"{options.solver} reported {statuses[-1]!r}. "
    if isinstance(options.size, int):
        changes.append("a larger size")
    if options.candidates is not None:
        changes.append("more candidates")
    if error is not None and certificate.tol is not None and certificate.tol < error < _USELESS_TOL:
        changes.append(f"tol={_above(error)}")
    if options.solver == "auto" and not options.gave_points:
        changes.append("another seed")
    return f"{reported}Try {' or '.join(changes)}"


def _above(value: float) -> str:
    """A number of one digit that is safely larger."""
    return f"{2 * value:.0e}"
