"""The moment engine: candidates, a convex program, its vertex, and the polish."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cvxdesign.core.arrays import Floats, Rule
from cvxdesign.core.run import Run
from cvxdesign.errors import Infeasible, InvalidInput
from cvxdesign.solvers.caratheodory.nnls import nonnegative_weights
from cvxdesign.solvers.conic import NEGLIGIBLE_WEIGHT
from cvxdesign.solvers.fewer.search import fewer_points
from cvxdesign.solvers.lattices.sizes import smallest_lattice_rule
from cvxdesign.solvers.matching.candidates import candidate_pools, may_move
from cvxdesign.solvers.matching.methods import LinearMethod, Method
from cvxdesign.solvers.matching.sparser import sparser_on_candidates
from cvxdesign.solvers.matching.witness import Witness
from cvxdesign.solvers.matching.working_set import WorkingMoments
from cvxdesign.solvers.polish import polish
from cvxdesign.solvers.vertex import thin
from cvxdesign.spaces.moments import Moments

Accept = Callable[[Rule], bool]

# A raw answer further than this from the equations is not an approximate solution.
_NONSENSE = 0.1
# When several rules meet the equations to rounding and none is accepted, the tolerance is out of
# reach, and other solvers or candidates will not help.
_ROUNDING_LEVEL = 1e-14
_MOST_REJECTIONS = 3
# Past this many moments a vertex takes seconds, and could use up a whole time limit.
_SLOW_VERTEX = 1000


def exact_rule(
    moments: Moments,
    accept: Accept,
    run: Run,
    *,
    method: Method | None = None,
    lower_bound: int = 1,
    equal_weights: bool = False,
) -> Rule:
    """A rule that ``accept`` passes, of the size that the options ask for; else the best found."""
    require_size_at_least(lower_bound, run)
    if moments.only_rule is not None and run.options.candidates is None:
        return moments.only_rule
    method = method or LinearMethod()
    wants_fewer = run.options.size is not None or equal_weights
    fewer = partial(fewer_points, lower_bound=lower_bound, equal_weights=equal_weights)
    if wants_fewer and (lattice := _lattice_start(moments, method, run)) and accept(lattice):
        return fewer(moments, lattice, accept, run)
    search = _Search(moments, method, accept, run)
    for pool in candidate_pools(moments, run, generous=method.adds_equations):
        working = WorkingMoments(moments, pool, run)
        if search.succeeds_on(working):
            break
        if search.is_hopeless():
            return search.best
    else:
        if search.witness and run.options.strict and not may_move(moments.domain, run):
            raise Infeasible(_infeasible_message(search.witness, len(pool.points)), search.witness)
        return search.best
    if not wants_fewer:
        return search.best
    if may_move(moments.domain, run):
        return fewer(moments, search.best, accept, run)
    return sparser_on_candidates(working, search.best, accept, run, equal_weights=equal_weights)


def _lattice_start(moments: Moments, method: Method, run: Run) -> Rule | None:
    """A lattice to stand in for a slow vertex, unless the user chose how to find that."""
    options = run.options
    is_default = options.solver == "auto" and options.candidates is None and method.name == "lp"
    if moments.frequencies is None or moments.count <= _SLOW_VERTEX or not is_default:
        return None
    if not may_move(moments.domain, run):
        return None
    return smallest_lattice_rule(moments.frequencies, moments.count, run)


def require_size_at_least(lower_bound: int, run: Run) -> None:
    """Refuse a size that no design can have."""
    if isinstance(size := run.options.size, int) and size < lower_bound:
        raise InvalidInput(
            f"size must be at least {lower_bound}, a lower bound for every exact design of this "
            f"kind; got {size}. Raise it, or pass size='fewest'."
        )


class _Search:
    """Tries solvers on working sets, and remembers the best rule."""

    best: Rule

    def __init__(self, moments: Moments, method: Method, accept: Accept, run: Run) -> None:
        self._method, self._accept, self._run = method, accept, run
        self._solvers = method.solvers(moments.count, run)
        self._least_error = np.inf
        self.witness: Witness | None = None
        self._solver_failed = False
        self._rejections = 0

    def is_hopeless(self) -> bool:
        """Whether to stop, with the best rule so far."""
        # A solver that fails on candidates with no solution is not to blame.
        is_broken = self._solver_failed and self.witness is None
        return self._run.expired() or is_broken or self._rejections >= _MOST_REJECTIONS

    def succeeds_on(self, working: WorkingMoments) -> bool:
        """Solve on the working set. If that fails, price the pool and solve again."""
        count = len(working.rows)
        self._remember(working, np.full(count, 1 / count))
        first, *others = self._solvers
        if first != "nnls" and self._attempt(first, working):
            return True
        start = working.rows
        nearest, self.witness = working.price(self._method.name if first == "nnls" else "pricing")
        if first == "nnls" or (others and not working.is_feasible):
            return self._take_nnls(working, nearest)
        if self.witness is not None:
            return self._offer(working, nearest / (nearest.sum() or 1))
        for solver in others if working.rows is start else self._solvers:
            if solver == "nnls" or (others and self.is_hopeless()):
                return self._take_nnls(working, nearest)
            if not self._run.expired() and self._attempt(solver, working):
                return True
        return False

    def _attempt(self, solver: str, working: WorkingMoments) -> bool:
        raw = self._method.weigh(solver, working.points, working.values, working.target, self._run)
        self._solver_failed = len(self._solvers) == 1 and raw is None
        if raw is None or not raw.any():
            return False
        self._run.raw = working.rule(raw)
        raw = np.where(raw > NEGLIGIBLE_WEIGHT * raw.max(), raw, 0) if raw.min() > 0 else raw
        vertex = thin(working.values, raw, self._run)
        if working.error(raw) > _NONSENSE:
            # On candidates that carry no exact design, this may still meet a loose tol.
            return self._offer(working, vertex / vertex.sum())
        return self._polished(working, vertex, raw) or self._offer(working, vertex / vertex.sum())

    def _polished(self, working: WorkingMoments, vertex: Floats, raw: Floats) -> bool:
        """Correct the vertex; if it is just outside the feasible set, re-pick from the support."""
        with self._run.stage("polish", "lstsq", int(np.count_nonzero(vertex))) as outcome:
            weights = polish(working.values, working.target, vertex)
            accepted = self._offer(working, weights)
            if not accepted and np.count_nonzero(raw) > np.count_nonzero(vertex):
                weights = np.zeros(len(raw))
                support = working.values[raw > 0]
                weights[raw > 0] = nonnegative_weights(support, working.target, self._run)
                accepted = self._offer(working, weights)
            outcome.status = "exact" if accepted else "inexact"
            outcome.size_out = int(np.count_nonzero(weights))
        return accepted

    def _take_nnls(self, working: WorkingMoments, weights: Floats) -> bool:
        self._run.raw = working.rule(weights)
        if self.witness is not None or self._run.expired():
            return self._offer(working, weights / (weights.sum() or 1))
        return self._offer(working, weights) or self._polished(working, weights, weights)

    def _offer(self, working: WorkingMoments, weights: Floats) -> bool:
        if weights.any() and self._accept(rule := working.rule(weights)):
            self.best = rule
            return True
        self._rejections += working.error(weights) <= _ROUNDING_LEVEL
        self._remember(working, weights)
        return False

    def _remember(self, working: WorkingMoments, weights: Floats) -> None:
        if weights.any():
            shares = weights / weights.sum()
            if (error := working.error(shares)) < self._least_error:
                self.best, self._least_error = working.rule(shares), error


def _infeasible_message(witness: Witness, count: int) -> str:
    return (
        f"No weights on these {count} candidates are exact: this error's .witness is a function "
        f"that the design must integrate, which is at least {witness.minimum:.3g} on all of them "
        f"and has mean {witness.mean:.3g}. Give more candidates, or less regular ones, or leave "
        "the choice to the library."
    )
