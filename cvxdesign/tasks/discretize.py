"""Exact Marcinkiewicz-Zygmund identities."""

from typing import Literal, Unpack

from numpy.typing import ArrayLike

from cvxdesign.certificates.exact import Discretization
from cvxdesign.core.arrays import as_choice, as_flag
from cvxdesign.core.context import running
from cvxdesign.core.options import Options, SharedOptions
from cvxdesign.design.design import Design
from cvxdesign.errors import InvalidInput, TooLarge
from cvxdesign.solvers.frobenius.alternation import frobenius_rule
from cvxdesign.solvers.moments.engine import exact_rule, require_size_at_least
from cvxdesign.solvers.moments.methods import DeterminantMethod, LinearMethod, SpectralMethod
from cvxdesign.solvers.moments.past_reach import may_go_unlisted, rule_before_listing, unlisted_rule
from cvxdesign.spaces.space import Space, as_space
from cvxdesign.tasks.pattern import as_pattern, patterned_design

METHODS = ("lp", "sdp", "logdet", "frobenius")


def discretize(
    space: Space,
    *,
    p: int = 2,
    method: Literal["lp", "sdp", "logdet", "frobenius"] = "lp",
    equal_weights: bool = False,
    fixed: ArrayLike | None = None,
    symmetric: bool = False,
    **options: Unpack[SharedOptions],
) -> Design:
    """Points and weights with ``Σ wᵢ |f(xᵢ)|ᵖ = ∫ |f|ᵖ dμ`` for every f in the space.

    Parameters
    ----------
    space
        Any space, real or complex.
    p : int
        An even exponent.
    method : {"lp", "sdp", "logdet", "frobenius"}
        Feasibility of the identity; least spectral distance to it; the paper's determinant
        algorithm; or its BFGS algorithm, kept as a baseline.
    equal_weights : bool
        Whether every weight must be 1/N.
    fixed : array_like, shape (F, dim), optional
        Points that stay in the design, bit for bit, and count towards ``size``.
    symmetric : bool
        Whether every symmetry of the domain, its measure and the space must map the design to
        itself. With this or ``fixed``, the search for few points runs by default.
    **options
        ``size``, ``candidates``, ``refine``, ``solver``, ``tol``, ``strict``, ``seed``,
        ``time_limit`` and ``progress``, as for every verb.

    Returns
    -------
    Design
        For p = 2 and free weights, with at most dim span{1, f·ḡ} points.

    Raises
    ------
    Infeasible
        If your candidates carry no exact design.
    NotCertified
        If the best design found misses ``tol`` or ``size``.

    Examples
    --------
    >>> design = cd.discretize(cd.Trigonometric([0, 1, 10**9]))
    >>> len(design) <= 7, design.certificate.residual < 1e-13
    (True, True)
    """
    space = as_space(space)
    as_choice(method, "method", METHODS)
    claim = Discretization(p, equal_weights=as_flag(equal_weights, "equal_weights"))
    pattern = as_pattern(claim, space, fixed, symmetric)
    if pattern is not None and method != "lp":
        raise InvalidInput(
            f"fixed and symmetric need method='lp', whose equations can be put on orbits; got "
            f"{method!r}. Leave method out."
        )
    with running("discretize", Options.parse(options)) as context:
        basis = claim.basis(space)
        if pattern is not None:
            return patterned_design(pattern, space, context, basis.dimension)
        accept = claim.acceptance(space, context.options.tol)
        require_size_at_least(basis.dimension, context)
        try:
            if method == "lp" and (
                rule := rule_before_listing(basis, accept, context, equal_weights=equal_weights)
            ):
                return Design._certify(space, claim, rule, context)
            moments = basis.product_moments()
        except TooLarge:
            if method != "lp" or not may_go_unlisted(basis, context):
                raise
            rule = unlisted_rule(basis, accept, context, equal_weights=equal_weights)
            return Design._certify(space, claim, rule, context)
        if method == "frobenius":
            count = context.options.size if isinstance(context.options.size, int) else moments.count
            rule = frobenius_rule(basis, count, accept, context, equal_weights=equal_weights)
        else:
            route = {
                "lp": LinearMethod(),
                "sdp": SpectralMethod(basis),
                "logdet": DeterminantMethod(basis),
            }[method]
            rule = exact_rule(
                moments,
                accept,
                context,
                method=route,
                factors=basis,
                lower_bound=basis.dimension,
                equal_weights=equal_weights,
            )
        return Design._certify(space, claim, rule, context)
