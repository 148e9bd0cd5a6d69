"""Points, weights and their certificate."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import Claim
from cvxdesign.core.arrays import Floats, Ints, Rule, as_values, read_only
from cvxdesign.core.options import Options
from cvxdesign.core.report import Report
from cvxdesign.core.run import Run, Stage
from cvxdesign.design.edge import plot_result, save_result
from cvxdesign.domains.finite import RowNumbers
from cvxdesign.errors import InvalidInput, NotCertified
from cvxdesign.spaces.space import Space


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Design(Report):
    """A few points with positive weights, and a certificate of what they achieve.

    Designs come from the verbs and from :func:`load`. They are frozen, with read-only arrays.

    Attributes
    ----------
    points : ndarray, shape (N, dim)
        For ``Features``, ``Formula`` and ``compress``, a point is a row number.
    weights : ndarray, shape (N,)
        Positive, with sum 1; ``compress`` keeps the mass that it was given.
    indices : ndarray, shape (N,), or None
        Rows of your candidates or of a finite domain, where the points are among them.
    counts : ndarray, shape (N,), or None
        Whole runs at each point, where ``runs=`` was given.
    certificate : Certificate
        Recomputed from ``points`` and ``weights``.
    trace : tuple
        A record for each stage, with ``name``, ``solver``, ``status``, ``seconds``, ``size_in``,
        ``size_out``, ``iterations`` and ``build_seconds``.
    space
        The space that the certificate speaks of.

    Examples
    --------
    >>> design = cd.quadrature(cd.Polynomials(cd.Box([(0, 3)]), 2))
    >>> round(design.integrate(lambda x: x[:, 0] ** 2), 12)
    9.0
    """

    points: Floats
    weights: Floats
    certificate: Certificate
    space: Space
    indices: Ints | None = None
    counts: Ints | None = None
    trace: tuple[Stage, ...] = ()
    _claim: Claim
    _options: Options
    _raw: Rule | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                object.__setattr__(self, field.name, read_only(value))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and copying drop the read-only flag.
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def _certify(cls, space: Space, claim: Claim, rule: Rule, run: Run, **extra: Any) -> Self:
        """The last step of every verb: judge the rule, and raise if it fails and must not."""
        options = run.options
        with run.stage("certificate", "numpy", len(rule.weights)) as outcome:
            certificate = as_delivered(claim.check(space, rule, options.tol), rule, options)
            outcome.status = "holds" if certificate.holds else "fails"
            outcome.size_out = len(rule.weights)
        if isinstance(space.domain, RowNumbers) and not options.gave_points:
            # A formula leaves incomplete rows out; the rest keep their numbers in the table.
            rule = rule._replace(indices=rule.points[:, 0].astype(np.int64))
        design = cls(
            **rule._asdict(),
            certificate=certificate,
            space=space,
            trace=tuple(run.trace),
            _claim=claim,
            _options=options,
            _raw=run.raw,
            **extra,
        )
        if options.strict and not certificate.holds:
            raise NotCertified(_failure_message(certificate, run), design)
        return design

    def __len__(self) -> int:
        return len(self.weights)

    def mean(self, f: Callable[[Floats], ArrayLike]) -> Any:
        """Σ wᵢ f(xᵢ), the design's value for ∫ f dμ. ``f(points)`` has shape ``(N, ...)``."""
        values = as_values(f(np.array(self.points)), "f(points)")
        if values.ndim == 0:
            values = np.full(len(self), values)
        if len(values) != len(self):
            raise InvalidInput(
                f"f(points) must have one row for each of the {len(self)} points; "
                f"got shape {values.shape}."
            )
        total = np.tensordot(self.weights, values, axes=1)
        return total.item() if total.ndim == 0 else total

    def integrate(self, f: Callable[[Floats], ArrayLike]) -> Any:
        """``mean(f)`` times the volume of the domain."""
        return self.mean(f) * self.space.domain.volume

    def to_frame(self) -> Any:
        """A pandas table of the points and weights, in your own columns for a ``Formula``."""
        from cvxdesign.design.table import design_frame

        return design_frame(self.space, self.points, self.weights, self.counts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, or a table of points and weights if ``path`` ends in ``.csv``."""
        save_result(self, Path(path))

    def plot(self, ax: Any = None) -> Any:
        """Draw the points, sized by weight, and return the matplotlib axes."""
        return plot_result(self, ax)

    def _title(self) -> str:
        return f"{type(self).__name__}: {self.certificate.claim}"

    def _lines(self) -> list[tuple[str, str]]:
        runs = "" if self.counts is None else f", with {self.counts.sum()} runs"
        route = dict.fromkeys(f"{stage.name} ({stage.solver})" for stage in self.trace[:-1])
        lines = [("space", repr(self.space)), ("points", f"{len(self)}{runs}")]
        lines += self.certificate._lines()
        return lines + [("route", ", ".join(route))] * bool(route)


def as_delivered(certificate: Certificate, rule: Rule, options: Options) -> Certificate:
    """A result must also keep to the size asked for, and use every point that it lists."""
    if isinstance(options.size, int) and len(rule.weights) > options.size:
        certificate = certificate._failing(
            f"the smallest design found has {len(rule.weights)} points, "
            f"more than size={options.size}"
        )
    if not rule.weights.all():
        certificate = certificate._failing(f"row {np.abs(rule.weights).argmin()} has zero weight")
    return certificate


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
