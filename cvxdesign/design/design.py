"""Points, weights and their certificate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.claim import Claim
from cvxdesign.core.arrays import Floats, Ints, Rule, as_integer, as_values
from cvxdesign.core.context import Context, Stage
from cvxdesign.core.options import Options
from cvxdesign.design.delivery import certified, checked_in_time, require_certified
from cvxdesign.design.precise import Precise
from cvxdesign.design.result import Result
from cvxdesign.domains.finite import RowNumbers, as_finite
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.space import Space


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Design(Result):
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
    precise : object or None
        After ``refine(design, digits=)``: ``points`` and ``weights`` as arrays of ``Decimal``, and
        their proved ``residual``.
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
    precise: Precise | None = None
    trace: tuple[Stage, ...] = ()
    _claim: Claim
    _options: Options
    _raw: Rule | None = None

    @classmethod
    def _certify(
        cls, space: Space, claim: Claim, rule: Rule, context: Context, **extra: Any
    ) -> Self:
        """The design that a verb returns. It raises if the claim fails and must not."""
        design = cls._judge(space, claim, rule, context, **extra)
        require_certified(design, design.certificate, context)
        return design

    @classmethod
    def _judge(cls, space: Space, claim: Claim, rule: Rule, context: Context, **extra: Any) -> Self:
        """The design with its certificate, whatever that says."""
        options = context.options
        certificate = certified(lambda: checked_in_time(claim, space, rule, context), rule, context)
        if isinstance(space.domain, RowNumbers) and not options.gave_points:
            # A formula leaves incomplete rows out; the rest keep their numbers in the table.
            rule = rule._replace(indices=rule.points[:, 0].astype(np.int64))
        elif _is_drawn(space, options):
            # Users know the domain's rows, and not those of a random draw from it.
            rule = rule._replace(indices=space.domain.indices(rule.points))
        return cls(
            **rule._asdict(),
            certificate=certificate,
            space=space,
            trace=tuple(context.trace),
            _claim=claim,
            _options=options,
            _raw=context.raw,
            **extra,
        )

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

    def run_sheet(self, seed: int = 0) -> Any:
        """A pandas table with a row for each run, in the order in which to make them.

        The order is random within a column ``block`` if there is one, and so is that of the
        blocks. With ``units=``, row i is the run of unit i.
        """
        from cvxdesign.design.table import run_sheet

        if self.counts is None:
            raise InvalidInput(
                "A run sheet needs whole runs, and this design has weights. Give runs= to "
                "optimal_design, or call to_frame()."
            )
        return run_sheet(
            self.space, self.points, self.counts, self._claim, as_integer(seed, "seed", 0)
        )

    def _title(self) -> str:
        return f"{type(self).__name__}: {self.certificate.claim}"

    def _lines(self) -> list[tuple[str, str]]:
        runs = "" if self.counts is None else f", with {self.counts.sum()} runs"
        stages = [stage for stage in self.trace if stage.name != "certificate"]
        route = dict.fromkeys(f"{stage.name} ({stage.solver})" for stage in stages)
        lines = [("space", repr(self.space)), ("points", f"{len(self)}{runs}")]
        lines += self.certificate._lines()
        if stages and stages[-1].name == "centring":
            lines.append(("margins", stages[-1].status))
        if route:
            lines.append(("route", ", ".join(route)))
        return lines


def _is_drawn(space: Space, options: Options) -> bool:
    """Whether the candidates are a random part of a finite domain."""
    count = options.candidates
    if not space.domain.is_finite or not isinstance(count, int):
        return False
    return count < as_finite(space.domain).count
