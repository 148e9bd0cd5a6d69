"""The default for thousands of moments, where a vertex is slow and large.

A vertex of m moments takes time m³ and has m points. A lattice, where there is one that rounds
well, takes a fraction of a second and has about m / 15. Gauss-Newton has 1.6 m / (d + 1), and its
steps take time m² or less. So they are tried in that order, and the vertex comes last.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cvxdesign.core.arrays import EPS, Ints, Rule
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import Context
from cvxdesign.core.limits import DEFAULT_LIMITS, limit
from cvxdesign.core.outer import outer_count
from cvxdesign.domains.domain import Domain
from cvxdesign.errors import TooLarge
from cvxdesign.solvers.elimination.search import fewer_points
from cvxdesign.solvers.gauss_newton.equations import Equations, GramEquations, MomentEquations
from cvxdesign.solvers.gauss_newton.jacobian import LARGEST_FACTOR, gram_work, moment_work
from cvxdesign.solvers.gauss_newton.sizes import SPARE, SizeSearch, unknowns_per_point
from cvxdesign.solvers.gauss_newton.symmetry import Symmetry, symmetries
from cvxdesign.solvers.lattices.sizes import (
    dyadic_lattice,
    pair_differences,
    smallest_lattice,
    smallest_lattice_rule,
)
from cvxdesign.solvers.moments.candidates import may_move
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.space import DEFAULT_TOL, OrthonormalSpace
from cvxdesign.spaces.trigonometric import Exponentials

Accept = Callable[[Rule], bool]

# Past this many moments a vertex takes seconds.
_SLOW_VERTEX = 1000
# Up to this many it can still be the quicker, in few dimensions.
_QUICKER_VERTEX = 1500
# Past this many, node elimination cannot afford its factorisations.
_ELIMINATION_REACH = 3500
# Up to this many it finds the smaller designs of equal weights, from a start that costs nothing.
_EQUAL_ELIMINATION_REACH = 2000
# Nominal seconds of a vertex for each m³. Gauss-Newton gets twice that time, and a few seconds.
_VERTEX_WORK, _LEAST_WORK = 7e-10, 5.0
# The search for fewer points then gets so many nominal seconds, or this many times the work so far.
_FEWER_WORK, _FEWER_FACTOR = 5.0, 3.0
# Moments that are weaker than this are too ill conditioned for products in single precision.
_WEAKEST = 1e-5
# The Gram residual takes more steps and has no factorisation, so its products must be this many
# times cheaper.
_GRAM_HANDICAP = 2.0
# A symmetry of higher order is worth this part more points.
_SYMMETRY_PRICE = 0.003


def is_default(domain: Domain, context: Context) -> bool:
    """Whether the user has left both the solver and the points to the library."""
    options = context.options
    return options.solver == "auto" and options.candidates is None and may_move(domain, context)


def is_past_reach(moments: Moments, context: Context) -> bool:
    """Whether a vertex would be slow, and the user has not asked for one."""
    return moments.count > _SLOW_VERTEX and is_default(moments.domain, context)


def listed_rule(
    moments: Moments,
    accept: Accept,
    context: Context,
    *,
    factors: OrthonormalSpace | None,
    lower_bound: int,
    equal_weights: bool,
) -> Rule | None:
    """A rule as ``exact_rule`` returns it; None where the usual route is as cheap, or must do.

    ``factors`` is the basis whose products the moments span, if they do.
    """
    if not is_past_reach(moments, context):
        return None
    known = moments.known_rule(moments.count)
    is_plain = context.options.size is None and not equal_weights
    if known is not None and is_plain and accept(known):
        return None
    search = _LargeRuleSearch(
        accept, context, moments.count, max(lower_bound, moments.least_points), equal_weights
    )
    if moments.frequencies is not None and not moments.is_given:
        search.try_lattices(moments.frequencies)
    can_eliminate = moments.count <= _ELIMINATION_REACH
    is_lattice = search.rule is not None
    reach = _EQUAL_ELIMINATION_REACH if equal_weights else _ELIMINATION_REACH
    if known is not None and not is_lattice and moments.count <= reach:
        return None
    if known is not None and not equal_weights:
        search.offer(known)
    if not search.is_done and not (is_lattice and can_eliminate) and _suits(moments, context):
        equations = _cheaper_equations(moments, factors, context, equal_weights=equal_weights)
        most = math.inf if equal_weights else moments.count
        search.try_gauss_newton(equations, _allowed_work(moments.count), most)
    if search.rule is None:
        return search.nearest if search.was_late else None
    if can_eliminate and (not search.is_done or (is_lattice and not is_plain)):
        return fewer_points(
            moments,
            search.rule,
            accept,
            context,
            lower_bound=lower_bound,
            equal_weights=equal_weights,
        )
    return search.rule


def _suits(moments: Moments, context: Context) -> bool:
    """Whether Gauss-Newton is likely to succeed, and where time is short, before a vertex."""
    is_resolved = EPS * moments.degree <= (context.options.tol or DEFAULT_TOL)
    is_hurried = moments.count <= _QUICKER_VERTEX and context.remaining() < _LEAST_WORK
    return is_resolved and moments.importance.min() >= _WEAKEST and not is_hurried


def rule_before_listing(
    basis: OrthonormalSpace, accept: Accept, context: Context, *, equal_weights: bool
) -> Rule | None:
    """Gauss-Newton on the Gram matrix, where the rank of the products would take longer to find.

    None if they may be few or weak, if node elimination will need them, or if the search stalls.
    """
    if not is_default(basis.domain, context) or not (least := basis.independent_products()):
        return None
    count, size = basis.product_count(), context.options.size
    if (size is not None or equal_weights) and count <= _ELIMINATION_REACH:
        return None
    search = _LargeRuleSearch(accept, context, count, basis.dimension, equal_weights)
    most = math.inf if equal_weights else least
    search.try_gauss_newton(GramEquations(basis, count), _allowed_work(count), most)
    return search.rule or (search.nearest if search.was_late else None)


def _allowed_work(count: int) -> float:
    return _LEAST_WORK + 2 * _VERTEX_WORK * count**3


def may_go_unlisted(basis: OrthonormalSpace, context: Context) -> bool:
    """Whether products past the limit on moments may be matched without listing them."""
    # Whoever lowers that limit wants large problems refused.
    return is_default(basis.domain, context) and limit("moments") >= DEFAULT_LIMITS["moments"]


def unlisted_rule(
    basis: OrthonormalSpace, accept: Accept, context: Context, *, equal_weights: bool
) -> Rule:
    """An exact discretization, or the nearest to one, from the basis alone."""
    if isinstance(basis, Exponentials):
        differences = _distinct(pair_differences(basis.frequencies))
        search = _LargeRuleSearch(
            accept, context, 2 * len(differences) + 1, basis.dimension, equal_weights
        )
        search.try_lattices(differences)
    else:
        search = _LargeRuleSearch(
            accept, context, _most_products(basis), basis.dimension, equal_weights
        )
    if not search.is_done:
        search.try_gauss_newton(GramEquations(basis, search.count), math.inf, math.inf)
    rule = search.rule or search.nearest
    assert rule is not None
    return rule


@dataclass
class _LargeRuleSearch:
    """``rule`` is the smallest that was accepted, and ``nearest`` the best of the others."""

    accept: Accept
    context: Context
    count: int
    lower_bound: int
    equal_weights: bool
    rule: Rule | None = None
    nearest: Rule | None = None
    was_late: bool = False

    @property
    def is_done(self) -> bool:
        size = self.context.options.size
        if self.rule is None or size == "fewest":
            return False
        return size is None or len(self.rule.weights) <= size

    def try_lattices(self, frequencies: Ints) -> None:
        """A quick search; one for points that need no rounding; and a long one for few points."""
        context, bound, dim = self.context, self.lower_bound, frequencies.shape[1]
        count = self.count
        quick = smallest_lattice_rule(frequencies, count, context, lower_bound=bound)
        if quick is None:
            return
        if not self.offer(quick):
            dyadic = dyadic_lattice(frequencies, bound, count, dim, context)
            if dyadic is not None:
                self.offer(dyadic.rule())
        elif not self.is_done and count > _ELIMINATION_REACH and not context.expired():
            self.offer(smallest_lattice(frequencies, bound, dim, context)[0].rule())

    def offer(self, rule: Rule) -> bool:
        """Keep a rule if it is smaller and accepted."""
        if self.rule is not None and len(self.rule.weights) <= len(rule.weights):
            return False
        if is_accepted := self.accept(rule):
            self.rule = rule
        return is_accepted

    def try_gauss_newton(self, equations: Equations, work: float, most: float) -> None:
        """Seek a rule of fewer than ``most`` points, and smaller ones if the options ask that."""
        options = self.context.options
        budget = Budget(self.context, allowed=work, seconds_per_unit=1.0)
        sizes = SizeSearch(
            equations,
            self.accept,
            budget,
            lower_bound=self.lower_bound,
            equal_weights=self.equal_weights,
        )
        if self.rule is not None and len(self.rule.weights) <= sizes.least_points:
            return
        try:
            sizes.find(most)
        except TooLarge:
            if self.rule is None and sizes.nearest is None:
                raise
        if options.size is not None or (self.equal_weights and not sizes.was_tight):
            more = max(_FEWER_WORK, _FEWER_FACTOR * budget.spent)
            # A time limit replaces that cap, unless node elimination is to have its turn.
            is_timed = options.size is not None and options.time_limit is not None
            is_timed &= self.count > _ELIMINATION_REACH
            budget.allowed = math.inf if is_timed else budget.spent + more
            sizes.reduce()
        self.nearest, self.was_late = sizes.nearest, budget.was_late
        if sizes.rule and (self.rule is None or len(sizes.rule.weights) < len(self.rule.weights)):
            self.rule = sizes.rule


def _cheaper_equations(
    moments: Moments, factors: OrthonormalSpace | None, context: Context, *, equal_weights: bool
) -> Equations:
    symmetry = _best_symmetry(moments, context, equal_weights=equal_weights)
    if factors is not None:
        unknowns = unknowns_per_point(moments.domain, equal_weights=equal_weights)
        gram = gram_work(factors.dimension, unknowns, is_real=factors.is_real)
        if _GRAM_HANDICAP * gram < moment_work(len(symmetry.kept), unknowns) / symmetry.order:
            return GramEquations(factors, moments.count)
    return MomentEquations(moments, symmetry)


def _best_symmetry(moments: Moments, context: Context, *, equal_weights: bool) -> Symmetry:
    """That which needs the fewest points; with equal weights, one that can have just ``size``."""
    found, size = list(symmetries(moments, context.rng)), context.options.size
    if equal_weights and isinstance(size, int):
        unknowns = size * unknowns_per_point(moments.domain, equal_weights=True)
        found = list(filter(partial(_can_fill, size, unknowns), found)) or found
    return min(found, key=lambda one: one.order * len(one.kept) * (1 - _SYMMETRY_PRICE * one.order))


def _can_fill(size: int, unknowns: int, symmetry: Symmetry) -> bool:
    """Whether whole orbits make ``size`` points, with enough unknowns for the linear solver."""
    spare = 1 if len(symmetry.kept) <= LARGEST_FACTOR else math.sqrt(SPARE[0])
    return size % symmetry.order == 0 and unknowns >= spare * symmetry.order * len(symmetry.kept)


def _distinct(frequencies: Ints) -> Ints:
    """Without repeats, by a hash. A collision could only make a lattice fail its certificate."""
    if frequencies.dtype == object:
        return frequencies
    factors = np.random.default_rng(0).integers(-(2**63), 2**63, frequencies.shape[1])
    return frequencies[np.sort(np.unique(frequencies @ factors, return_index=True)[1])]


def _most_products(basis: OrthonormalSpace) -> int:
    try:
        return basis.product_count()
    except TooLarge:
        return outer_count(basis.dimension, basis.is_real) + 1
