"""The last step of every verb: judge the result, and raise if it fails and must not."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.core.arrays import Rule
from cvxdesign.core.options import Options
from cvxdesign.core.run import Run
from cvxdesign.errors import NotCertified

_Verdict = TypeVar("_Verdict", bound=Certificate)


def certified(check: Callable[[], _Verdict], rule: Rule, run: Run) -> _Verdict:
    """The certificate of a verb's result, recorded as the last stage of its trace."""
    count = len(rule.weights)
    with run.stage("certificate", "numpy", count) as outcome:
        certificate = as_delivered(check(), rule, run.options)
        outcome.status, outcome.size_out = "holds" if certificate.holds else "fails", count
    return certificate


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


def require_certified(result: object, certificate: Certificate, run: Run) -> None:
    """Raise unless the certificate holds or the user passed ``strict=False``."""
    if run.options.strict and not certificate.holds:
        raise NotCertified(_failure_message(certificate, run), result)


def _failure_message(certificate: Certificate, run: Run) -> str:
    if run.expired():
        remedy = "The time limit ended the search: raise time_limit"
    elif run.options.solver != "auto":
        last = [stage.status for stage in run.trace if stage.solver == run.options.solver][-1:]
        reported = "".join(f"{run.options.solver} reported {status!r}. " for status in last)
        remedy = f"{reported}Try solver='auto' or a larger tol"
    else:
        remedy = f"Try a larger {'size or ' * isinstance(run.options.size, int)}tol or another seed"
    return (
        f"Not certified ({certificate.claim}): {'; '.join(certificate.findings)}. {remedy}, or "
        "pass strict=False to get the best design found, which is also this error's .design."
    )
