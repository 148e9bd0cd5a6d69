"""The weights, or whole runs, that make the most of an experiment."""

from collections.abc import Sequence
from typing import Any, Unpack

from numpy.typing import ArrayLike

from cvxdesign.core.arrays import as_flag
from cvxdesign.core.context import running
from cvxdesign.core.options import Options, SharedOptions
from cvxdesign.design.design import Design
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.constraints.conic_form import Constraints
from cvxdesign.experiment.criteria.interest import Parameters
from cvxdesign.spaces.space import Space, as_space
from cvxdesign.tasks.approximate import aim_of, approximate_design, delivered
from cvxdesign.tasks.best_runs import best_runs, require_gap
from cvxdesign.tasks.earlier_runs import earlier_runs, named_candidates
from cvxdesign.tasks.question import pose_problem
from cvxdesign.tasks.robust import (
    is_robust,
    refuse_with_scenarios,
    require_even_weights,
    robust_design,
)
from cvxdesign.tasks.run_plan import obstacles, run_plan, structure_for
from cvxdesign.tasks.whole_runs import whole_runs


def optimal_design(
    space: Space,
    *,
    criterion: str | float = "D",
    c: ArrayLike | None = None,
    of: Parameters | None = None,
    constraints: Constraints | None = None,
    upper: ArrayLike | None = None,
    runs: int | None = None,
    replicates: bool = True,
    existing: ArrayLike | None = None,
    blocks: int | Sequence[int] | None = None,
    variance_ratio: float | None = None,
    hard_to_change: str | Sequence[str] | None = None,
    units: Any = None,
    gap: float | None = None,
    robust: str = "mean",
    **options: Unpack[SharedOptions],
) -> Design:
    """The design that is best for fitting the space's functions by least squares.

    With M = Σ wᵢ φ(xᵢ) φ(xᵢ)*, the certificate's ``value`` is the criterion in the space's own
    basis, and its ``efficiency`` is a lower bound against the best design that is allowed.

    Parameters
    ----------
    space
        The model: one function φ for each parameter.
    criterion : {"D", "A", "I", "c", "E", "G"} or float
        The largest log det M; the least trace M⁻¹; the least mean variance φ* M⁻¹ φ under the
        domain's measure; the least c* M⁻ c; the largest least eigenvalue; or the least maximum
        of the variance. A number p ≤ 1 asks for the largest (trace Mᵖ / n)^(1/p), Kiefer's Φp.
    c : array_like, shape (n,), optional
        The combination of the parameters to estimate, for ``criterion="c"``.
    of : sequence of names or positions, or array_like of shape (n, s), optional
        The parameters of interest, or combinations K of them. D, A, E and Φp then speak of their
        information (K* M⁻ K)⁻¹ in the place of M, and are called Ds, L, Es and Φp.
    constraints : callable, optional
        From the cvxpy variable of all the candidates' weights to a list of convex constraints.
    upper : float or array_like of shape (candidates,), optional
        Caps on the weights. With caps or constraints the points stay on the candidates.
    runs : int, optional
        Find this many whole runs, not counting existing ones. They are the design's ``counts``.
    replicates : bool
        Whether whole runs may repeat a point.
    existing : array_like, optional
        Runs already made, with repeats: points, or row numbers of the candidates. The result
        holds the new runs only, while the criterion is of all together. Without ``runs``, the new
        design weighs as much as the existing one. For ``Factors`` or a ``Formula`` it may be a
        DataFrame, whose runs need not be candidates.
    blocks : int or sequence of int, optional
        For D, A and I: split the runs into this many blocks, or into blocks of these sizes.
    variance_ratio : float, optional
        The variance of random block effects over that of a run. Without it the effects are fixed.
    hard_to_change : sequence of str, optional
        Factors that are constant in each block. The ratio is then 1 by default.
    units : DataFrame, optional
        One run for each row. Its columns are factors whose values are given.
    gap : float, optional
        With ``runs``, for D, A and I on finitely many candidates: branch and bound, until
        1 − efficiency against the best whole runs is at most this, up to ``tol``. At a
        ``time_limit`` the best design so far is returned with a warning, and the bound reached.
    robust : {"mean", "worst"}
        For a ``GLM`` or ``Nonlinear`` with scenarios: the best mean of the criterion over their
        prior, or the best least efficiency against each scenario's own optimum.
    **options
        The shared options. ``tol`` bounds 1 − efficiency. It is 1e-9 by default, or 1e-6 where a
        conic solver has the last word; the certificate shows which.

    Examples
    --------
    >>> design = cd.optimal_design(cd.Polynomials(cd.Box([(0, 10)]), 2), criterion="I")
    >>> design.points.ravel().round(6).tolist(), design.weights.round(6).tolist()
    ([0.0, 5.0, 10.0], [0.25, 0.5, 0.25])
    """
    space = as_space(space, allow_responses=True)
    if not as_flag(replicates, "replicates") and runs is None:
        raise InvalidInput(
            "replicates=False is about whole runs, and runs is None. Give runs=, or cap the "
            "weights with upper=."
        )
    space, existing = earlier_runs(space, existing)
    with running("optimal_design", Options.parse(named_candidates(space, options))) as context:
        if is_robust(space, robust):
            question = {"criterion": criterion, "c": c, "of": of, "existing": existing}
            limits = {"constraints": constraints, "upper": upper, "runs": runs}
            refuse_with_scenarios(gap=gap, blocks=blocks, units=units)
            refuse_with_scenarios(variance_ratio=variance_ratio, hard_to_change=hard_to_change)
            return robust_design(space, robust, replicates, context, **question, **limits)
        require_even_weights(space, blocks)
        others = {"c": c, "of": of, "constraints": constraints, "upper": upper, "gap": gap}
        unmet = obstacles(space, criterion, replicates, context, others)
        grouping = blocks, variance_ratio, hard_to_change, units
        if structure := structure_for(space, runs, grouping, unmet, context):
            return run_plan(space, str(criterion), structure, existing, context)
        if gap is not None:
            require_gap(gap, space, runs, context)
        problem = pose_problem(
            space,
            context,
            criterion=criterion,
            c=c,
            of=of,
            constraints=constraints,
            upper=upper,
            existing=existing,
            runs=runs,
        )
        if runs is not None and gap is not None:
            return best_runs(problem, runs, replicates, gap, context)
        if runs is not None:
            return whole_runs(problem, runs, replicates, context)
        rule, claim = approximate_design(problem, context)
        return delivered(Design, space, rule, claim, context, aim_of(context))
