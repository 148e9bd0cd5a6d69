"""The route to an exact rule: a grid, a convex program, its vertex, and a refinement."""

import time
from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.context import Context
from cvxdesign.core.options import STRUCTURED_SOLVERS
from cvxdesign.core.rows import top
from cvxdesign.errors import Infeasible, InvalidInput
from cvxdesign.solvers.caratheodory.nnls import nonnegative_weights
from cvxdesign.solvers.conic import NEGLIGIBLE_WEIGHT
from cvxdesign.solvers.elimination.search import fewer_points
from cvxdesign.solvers.moments.candidates import (
    Pool,
    candidate_pools,
    fine_grid,
    grid_size,
    may_move,
)
from cvxdesign.solvers.moments.methods import Answer, LinearMethod, Method
from cvxdesign.solvers.moments.past_reach import listed_rule
from cvxdesign.solvers.moments.separation import rule_or_witness
from cvxdesign.solvers.moments.sparser import sparser_on_candidates
from cvxdesign.solvers.moments.witness import Witness
from cvxdesign.solvers.moments.working_set import WorkingMoments, equation_scales
from cvxdesign.solvers.polish import polish
from cvxdesign.solvers.refinement.least_squares import refine_exact
from cvxdesign.solvers.vertex import thin
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.space import OrthonormalSpace

Accept = Callable[[Rule], bool]

# A raw answer further than this from the equations is not an approximate solution.
_NONSENSE = 0.1
# When several rules meet the equations to rounding and none is accepted, the tolerance is out of
# reach, and other solvers or candidates will not help.
_ROUNDING_LEVEL = 1e-14
_MOST_REJECTIONS = 3
# A certificate evaluates the functions more precisely, in this many times the time.
_CERTIFYING_EVALUATIONS = 2.0
_MOST_ROUNDS = 40
_NOT_SOLVED = "returned without solving"
# A smaller part of the gains on the working set is a solver's error.
_LEAST_GAIN = 1e-6


def exact_rule(
    moments: Moments,
    accept: Accept,
    context: Context,
    *,
    method: Method | None = None,
    factors: OrthonormalSpace | None = None,
    lower_bound: int = 1,
    equal_weights: bool = False,
    needs_many_points: bool = False,
) -> Rule:
    """A rule that ``accept`` passes, of the size that the options ask for; else the best found.

    ``factors`` is the basis whose products the moments span, if they do. ``needs_many_points``
    keeps to a vertex where a smaller rule would be quicker.
    """
    require_size_at_least(lower_bound, context)
    method = method or LinearMethod()
    method.require_suitable(context.options.solver)
    if moments.only_rule is not None and context.options.candidates is None:
        return _known(moments.only_rule, _NOT_SOLVED, context)
    wants_fewer = context.options.size is not None or equal_weights
    if method.name == "lp" and not needs_many_points:
        cheaper = listed_rule(
            moments,
            accept,
            context,
            factors=factors,
            lower_bound=lower_bound,
            equal_weights=equal_weights,
        )
        if cheaper is not None:
            return cheaper
    route = _Route(moments, method, accept, context)
    is_found = route.finds_rule()
    may_go_on = moments.is_given and may_move(moments.domain, context) and not context.expired()
    if not is_found and may_go_on:
        route.best = rule_or_witness(moments, route.best, accept, context)
        is_found = accept(route.best)
    if not is_found:
        if route.witness and context.options.strict and not may_move(moments.domain, context):
            count = len(route.working.pool.points)
            raise Infeasible(_infeasible_message(route.witness, count), route.witness)
        return route.best
    if not wants_fewer:
        return route.best
    if may_move(moments.domain, context):
        return fewer_points(
            moments,
            route.best,
            accept,
            context,
            lower_bound=lower_bound,
            equal_weights=equal_weights,
        )
    return sparser_on_candidates(
        route.working, route.best, accept, context, equal_weights=equal_weights
    )


def _known(rule: Rule, status: str, context: Context) -> Rule:
    with context.stage("known rule", "no solver", len(rule.weights)) as outcome:
        outcome.status, outcome.size_out = status, len(rule.weights)
    return rule


def require_size_at_least(lower_bound: int, context: Context) -> None:
    """Refuse a size that no design can have."""
    if isinstance(size := context.options.size, int) and size < lower_bound:
        raise InvalidInput(
            f"size must be at least {lower_bound}, a lower bound for every exact design of this "
            f"kind; got {size}. Raise it, or pass size='fewest'."
        )


class _Route:
    """Takes the route on ever richer candidates, and remembers the best rule."""

    best: Rule
    working: WorkingMoments

    def __init__(self, moments: Moments, method: Method, accept: Accept, context: Context) -> None:
        self._moments, self._method, self._accept, self._context = moments, method, accept, context
        self._least_error = np.inf
        self.witness: Witness | None = None
        self._solver_failed = False
        self._rejections = 0
        self._has_moved = False

    def finds_rule(self) -> bool:
        """Whether ``best`` was accepted. If not, ``witness`` may show that none could be."""
        moments, context = self._moments, self._context
        small_rule, grid = self._small_known_rule(), None
        size = grid_size(moments) + (len(small_rule.weights) if small_rule else 0)
        is_settled = small_rule is not None and moments.has_tails
        if self._is_choosing_candidates() and self._has_cvxpy_for(size) and not is_settled:
            grid = fine_grid(moments, small_rule, context)
        elif small_rule is not None and may_move(moments.domain, context):
            self.best = _known(small_rule, _NOT_SOLVED, context)
            return True
        for pool in candidate_pools(
            moments, context, generous=self._method.adds_equations, grid=grid
        ):
            if self._succeeds_on(pool) or self._succeeds_by_moving(pool is grid):
                if small_rule is not None and len(small_rule.weights) < len(self.best.weights):
                    self.best = _known(small_rule, "smaller than the vertex", context)
                return True
            if self._is_hopeless():
                self.witness = None if context.expired() else self.witness
                break
        # The failure of a solver that the user named is reported, and not covered up.
        if small_rule is None or self._solver_failed:
            return False
        self.best = _known(small_rule, "kept, as no vertex was certified", context)
        return True

    def _is_choosing_candidates(self) -> bool:
        return self._context.options.candidates is None and not self._moments.domain.is_finite

    def _has_cvxpy_for(self, candidates: int) -> bool:
        solvers = self._method.solvers(self._moments, candidates, self._context)
        return solvers[0] not in STRUCTURED_SOLVERS

    def _small_known_rule(self) -> Rule | None:
        """The rule that one could write down, if it is certified and no vertex need be smaller."""
        moments = self._moments
        if not self._is_choosing_candidates() or self._context.options.solver in STRUCTURED_SOLVERS:
            return None
        known = moments.known_rule(moments.count)
        if known is None or self._accept(known):
            return known
        # Its weights may be able to make up for the rounding of its points.
        scales = equation_scales(moments)
        values, target = moments.values(known.points) * scales, moments.target * scales
        known = Pool(known.points).rule(
            np.arange(len(values)), polish(values, target, known.weights)
        )
        return known if self._accept(known) else None

    def _is_hopeless(self) -> bool:
        """Whether to stop, with the best rule so far."""
        # A solver that fails on candidates with no solution is not to blame.
        is_broken = self._solver_failed and self.witness is None
        return self._context.expired() or is_broken or self._rejections >= _MOST_REJECTIONS

    def _succeeds_on(self, pool: Pool) -> bool:
        """Try the solvers in turn, unless least squares shows that no weights are exact."""
        moments, context = self._moments, self._context
        is_whole = len(pool.points) <= self._method.most_whole(moments, context)
        started = time.perf_counter()
        self.working = working = WorkingMoments(moments, pool, context, is_whole=is_whole)
        # Weights that the time limit interrupts may be on every point of the working set.
        context.reserve(_CERTIFYING_EVALUATIONS * (time.perf_counter() - started))
        self._remember(working, np.full(len(working.rows), 1 / len(working.rows)))
        first, *others = self._method.solvers(moments, len(pool.points), context)
        if first != "nnls" and self._succeeds_with(first, working):
            return True
        nearest, self.witness = working.price(self._method.name if first == "nnls" else "pricing")
        if first == "nnls" or (others and not working.is_feasible):
            return self._take_nnls(working, nearest)
        if self.witness is not None:
            return self._offer(working, nearest / (nearest.sum() or 1))
        for solver in others:
            if solver == "nnls" or self._is_hopeless():
                return self._take_nnls(working, nearest)
            if self._succeeds_with(solver, working):
                return True
        return False

    def _succeeds_with(self, solver: str, working: WorkingMoments) -> bool:
        """Solve, thin and polish. On part of a pool, add what the dual asks for, and repeat."""
        for _ in range(_MOST_ROUNDS):
            if self._context.expired():
                break
            answer = self._method.weigh(solver, working, self._context)
            self._solver_failed = answer is None and self._context.options.solver != "auto"
            if answer is None or not answer.weights.any():
                break
            self._context.raw = working.rule(answer.weights)
            if self._succeeds_from(working, answer.weights):
                return True
            if self._is_hopeless() or not len(
                entering := _entering(working, answer, self._context)
            ):
                break
            working.select(np.union1d(working.rows, entering))
        return False

    def _succeeds_from(self, working: WorkingMoments, raw: Floats) -> bool:
        if raw.min() > 0:
            raw = np.where(raw > NEGLIGIBLE_WEIGHT * raw.max(), raw, 0)
        favoured = None if working.pool.favoured is None else working.pool.favoured[working.rows]
        vertex = thin(working.values, raw, self._context, favoured)
        if working.error(raw) > _NONSENSE:
            # On candidates that carry no exact design, this may still meet a loose tol.
            return self._offer(working, vertex / vertex.sum())
        return self._polished(working, vertex, raw) or self._offer(working, vertex / vertex.sum())

    def _succeeds_by_moving(self, is_own_grid: bool) -> bool:
        """Where no weights on the user's candidates or the grid will do, the points may move."""
        moments, context = self._moments, self._context
        is_users = context.options.candidates is not None and not self._has_moved
        if not (is_own_grid or is_users) or not may_move(moments.domain, context):
            return False
        if self._is_hopeless() or len(self.best.weights) > moments.count:
            return False
        self._has_moved = True
        if not self._accept(moved := refine_exact(moments, self.best, self._accept, context)):
            return False
        self.best = moved
        return True

    def _polished(self, working: WorkingMoments, vertex: Floats, raw: Floats) -> bool:
        """Correct the vertex; if it is just outside the feasible set, re-pick from the support."""
        with self._context.stage("polish", "lstsq", int(np.count_nonzero(vertex))) as outcome:
            weights = polish(working.values, working.target, vertex)
            accepted = self._offer(working, weights)
            if not accepted and np.count_nonzero(raw) > np.count_nonzero(vertex):
                weights = np.zeros(len(raw))
                support = working.values[raw > 0]
                weights[raw > 0] = nonnegative_weights(support, working.target, self._context)
                accepted = self._offer(working, weights)
            outcome.status = "exact" if accepted else "inexact"
            outcome.size_out = int(np.count_nonzero(weights))
        return accepted

    def _take_nnls(self, working: WorkingMoments, weights: Floats) -> bool:
        self._context.raw = working.rule(weights)
        if self.witness is not None or self._context.expired():
            return self._offer(working, weights / (weights.sum() or 1))
        return self._offer(working, weights) or self._polished(working, weights, weights)

    def _offer(self, working: WorkingMoments, weights: Floats) -> bool:
        if weights.any() and self._accept(rule := working.rule(weights)):
            self.best = rule
            return True
        if working.error(weights) <= _ROUNDING_LEVEL:
            self._rejections += 1
        self._remember(working, weights)
        return False

    def _remember(self, working: WorkingMoments, weights: Floats) -> None:
        if weights.any():
            shares = weights / weights.sum()
            if (error := working.error(shares)) < self._least_error:
                self.best, self._least_error = working.rule(shares), error


def _entering(working: WorkingMoments, answer: Answer, context: Context) -> Ints:
    """Rows outside the working set that would gain more than any in it."""
    if len(working.rows) == len(working.pool.points):
        return working.rows[:0]
    gains = answer.gains(working.pool.points)
    inside = gains[working.rows]
    helpful = np.flatnonzero(gains > inside.max() + _LEAST_GAIN * np.abs(inside).max())
    # The best are often neighbours, so half of the newcomers are drawn from all that help.
    count = len(working.target) + 1
    return np.union1d(helpful[top(gains[helpful], count)], context.rng.permutation(helpful)[:count])


def _infeasible_message(witness: Witness, count: int) -> str:
    return (
        f"No weights on these {count} candidates are exact: this error's .witness is a function "
        f"that the design must integrate, which is at least {witness.minimum:.3g} on all of them "
        f"and has mean {witness.mean:.3g}. Give more candidates, or less regular ones, or leave "
        "the choice to the library."
    )
