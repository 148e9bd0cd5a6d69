"""Sampling recovery in a reproducing kernel Hilbert space."""

from dataclasses import replace
from typing import Unpack

from numpy.typing import ArrayLike

from cvxdesign.certificates.frames import as_oversampling, point_budget
from cvxdesign.certificates.recovery import Recovering
from cvxdesign.core.arrays import Rule, as_integer, as_points, as_weights
from cvxdesign.core.context import Context, running
from cvxdesign.core.limits import require_within
from cvxdesign.core.options import Options, SharedOptions
from cvxdesign.design.delivery import certified, require_certified
from cvxdesign.design.recovery import Recovery
from cvxdesign.errors import InvalidInput
from cvxdesign.kernels.kernel import Kernel, as_kernel
from cvxdesign.kernels.moments import design_equations, known_design
from cvxdesign.solvers.lattices.aliasing import least_aliased_lattice
from cvxdesign.solvers.moments.engine import exact_rule, require_size_at_least
from cvxdesign.solvers.moments.past_reach import is_past_reach
from cvxdesign.solvers.subsampling.sparsify import sparsify
from cvxdesign.spaces.moments import Moments


def recovery(
    kernel: Kernel, n: int, *, oversampling: float | None = None, **options: Unpack[SharedOptions]
) -> Recovery:
    """Sampling points, and an operator with a known error on the kernel's unit ball.

    The points and weights λ discretize ψ₁, ..., ψₙ, the leading eigenfunctions, exactly after
    division by √ω, where ω is a density that covers the rest of the kernel. The coefficients of a
    function are then c = Ψ* D_λ D_ω⁻¹ f, and its squared L₂ error is at most 3 Σ_{j>n} σⱼ².

    Parameters
    ----------
    kernel : Kernel
    n : int
        The number of eigenfunctions. The design has at most n² + 1 points.
    oversampling : float, optional
        b > 1: subsample the design to at most ⌈b·n⌉ points, and fit by weighted least squares.
    **options
        ``size``, ``candidates``, ``refine``, ``solver``, ``tol``, ``strict``, ``seed``,
        ``time_limit`` and ``progress``, as for every verb.

    Returns
    -------
    Recovery

    Raises
    ------
    InvalidInput
        If the kernel is not Hermitian and positive semidefinite, or n is not below its rank.
    Infeasible
        If your candidates carry no exact design.

    Examples
    --------
    >>> certificate = cd.recovery(cd.BrownianKernel(), 8).certificate
    >>> certificate.next_eigenvalue <= certificate.worst_case <= certificate.bound
    True
    """
    with running("recovery", Options.parse(options)) as context:
        claim = _pose(kernel, n, oversampling, context)
        if claim.oversampling is None:
            rule = _exact_design(kernel, claim, context)
        else:
            rule = _subsampled_design(kernel, claim, point_budget(claim.oversampling, n), context)
        found = _certify(kernel, claim, rule, context)
        require_certified(found, found.certificate, context)
        return found


def rebuild_recovery(
    kernel: Kernel,
    n: int,
    oversampling: float | None,
    points: ArrayLike,
    weights: ArrayLike,
    tol: float | None,
) -> Recovery:
    """The recovery that these points and weights define, judged afresh. It need not hold."""
    array = as_points(points, as_kernel(kernel).domain.dim)
    masses = as_weights(weights, len(array))
    if not masses.all():
        raise InvalidInput(f"weights must be positive; row {masses.argmin()} holds 0.")
    with running("recovery", Options.parse({"tol": tol, "progress": False})) as context:
        claim = _pose(kernel, n, oversampling, context)
        return _certify(kernel, claim, Rule(array, masses, kernel.domain.indices(array)), context)


def _pose(kernel: Kernel, n: int, oversampling: float | None, context: Context) -> Recovering:
    kernel, n = as_kernel(kernel), as_integer(n, "n", 1)
    factor = None if oversampling is None else as_oversampling(oversampling)
    require_within("dimension", n, "n")
    require_size_at_least(n, context)
    with context.stage("eigenpairs", "numpy", 0):
        return Recovering(kernel._eigenspace(n), factor, context.options.tol)


def _exact_design(kernel: Kernel, claim: Recovering, context: Context) -> Rule:
    """Fewer points alias more, so the design is made small only if ``size`` asks for that."""
    moments, to_design = design_equations(claim.eigenspace)
    n, is_free = len(claim.eigenspace.eigenvalues), context.options.size is None

    def accept(rule: Rule) -> bool:
        return claim.is_exact(to_design(rule))

    if is_free and (lattice := _lattice(kernel, claim, moments, context)) and accept(lattice):
        return to_design(lattice)
    return to_design(exact_rule(moments, accept, context, lower_bound=n, needs_many_points=is_free))


def _lattice(kernel: Kernel, claim: Recovering, moments: Moments, context: Context) -> Rule | None:
    """In place of a slow vertex, a lattice of as many points, unless a regular grid is as small."""
    waves = claim.eigenspace.waves()
    if waves is None or moments.frequencies is None or not is_past_reach(moments, context):
        return None
    if moments.known_rule(moments.count) is not None:
        return None
    return least_aliased_lattice(kernel, *waves, moments.count, context)


def _subsampled_design(kernel: Kernel, claim: Recovering, budget: int, context: Context) -> Rule:
    options = context.options
    if isinstance(options.size, int) and options.size >= budget:
        # Subsampling sees to the size. The two runs share their clock and their trace.
        options = replace(options, size=None)
    # Any exact design will do, and one with many points leaves the barrier method more choice.
    is_free = options.candidates is None and options.size is None and options.solver == "auto"
    rule = known_design(claim.eigenspace) if is_free else None
    rule = rule or _exact_design(kernel, claim, replace(context, options=options))
    return sparsify(rule, claim.eigenspace.frame(rule.points), budget, context)


def _certify(kernel: Kernel, claim: Recovering, rule: Rule, context: Context) -> Recovery:
    certificate = certified(lambda: claim.check(rule), rule, context)
    return Recovery(
        **rule._asdict(),
        operator=claim.operator(rule),
        eigenvalues=claim.eigenspace.eigenvalues,
        certificate=certificate,
        kernel=kernel,
        n=len(claim.eigenspace.eigenvalues),
        oversampling=claim.oversampling,
        trace=tuple(context.trace),
        _claim=claim,
        _options=context.options,
    )
