"""The search for few points: which group is tried next, and for how long.

On the torus a quick lattice search comes first. Then the symmetry groups take turns at a descent,
and the next turn goes to the group with the least

    (work so far + work of a descent) / share,    share = max(exp(−lag / (1 + 0.02 N)), 0.03).

N is the size to beat. A group's lag is the number of points by which its own best rule exceeds N,
plus four times its deficit: the points by which its count of unknowns says that it cannot beat N.
The lag is discounted while the group has had few descents, and the share falls further as they keep
ending at the same size. When the allowance is spent, the groups whose count of unknowns still
leaves room for a smaller rule get a second round, mostly from fresh starts.
This schedule and the allowance of work are heuristics of this package. Their constants trade time
against size, and ``examples/fewest_points.py --full`` shows what a change does to both.

Where the user requires a symmetry, it is the only group. Fixed points leave the groups that permute
them.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from cvxdesign.core.arrays import Rule
from cvxdesign.core.blocks import reuse_freed_memory
from cvxdesign.core.budget import Budget
from cvxdesign.core.context import Context
from cvxdesign.domains.clearance import least_distance
from cvxdesign.domains.group import Group
from cvxdesign.domains.measure import measure_of
from cvxdesign.domains.symmetry import frequency_groups
from cvxdesign.solvers.elimination.best_rule import BestRule, with_equal_weights
from cvxdesign.solvers.elimination.centring import centred
from cvxdesign.solvers.elimination.descent import Multistart
from cvxdesign.solvers.elimination.equations import OrbitEquations, Orbits
from cvxdesign.solvers.elimination.structure import OrbitStructure, StartSampler
from cvxdesign.solvers.lattices.sizes import smallest_lattice_rule
from cvxdesign.spaces.moments import Moments

# The allowance, in nominal seconds, is this much between these sizes. It is less for small rules,
# which come at once, and more for large ones, whose iterations are dear.
_USUAL_WORK, _SMALL_SIZE, _LARGE_SIZE = 4.5, 24, 60
# The powers of the size by which the allowance changes below and above those sizes.
_SMALL_POWER, _LARGE_POWER = 2.5, 3.5
# The allowance covers at least this many iterations, which matters with many moments to a point.
_LEAST_ITERATIONS = 1500
# The cap on the allowance, unless the user gave a time limit.
_MOST_WORK = 20.0
# With more groups than this, as from four dimensions on, one descent under each can spend that.
# The cap is then the second figure.
_MANY_GROUPS, _MOST_WORK_FOR_MANY = 32, 36.0
# Under a required symmetry few orbits move, and costs that are not counted, such as projections,
# add up to half to an iteration. These caps hold once a request is met, and while it is not.
_MOST_SYMMETRIC_WORK, _MOST_NEEDED_SYMMETRIC_WORK = 18.0, 22.0
# On the torus the first descents reach the count of unknowns, so the cap there is lower.
_MOST_TORUS_WORK = 6.0
# The allowance is multiplied by this while a request is unmet, and divided when little is to gain.
_NEED_FACTOR = 3.0
# A deficit divides the allowance further, by this many times its part of the size.
_DEFICIT_FACTOR = 20
# The most descents under a group in the second round. If one in six gains, 97% of such rounds do.
_SECOND_DESCENTS = 20
# Without the means for this many iterations on all the equations, nothing could be certified.
_LEAST_AFFORDED = 10
# With equal weights, this part of the turns goes straight for one size.
_DIRECT_SHARE = 0.7
# Centring may add this part of the search's work, or this many nominal seconds if that is more.
_CENTRING_SHARE, _LEAST_CENTRING_WORK = 0.25, 1.0
# No rule has more points than this, and powers of a larger request would overflow.
_ANY_SIZE = 2**40

# The cost of a typical descent, in iterations.
_DESCENT_ITERATIONS = 150
# A lag of one point plus this part of the best size divides a group's share by e.
_LAG = 0.02
# A point that counting rules out weighs as much as this many that were merely not reached.
_DEFICIT_LAG = 4
# Among many groups, counting also picks favourites: each point by which a group's estimate exceeds
# the least is this much lag.
_ESTIMATE_LAG = 0.3
# Every group keeps this share, since counting misses some rules and one bad descent says little.
_LEAST_SHARE = 0.03
# A group whose descents have come back to its best size this often keeps half of its share.
_REPEATS = 8


def fewer_points(
    moments: Moments,
    start: Rule,
    accept: Callable[[Rule], bool],
    context: Context,
    *,
    lower_bound: int = 1,
    equal_weights: bool = False,
    pattern: OrbitEquations | None = None,
) -> Rule:
    """The smallest rule found that ``accept`` passes, or the first within ``context.options.size``.

    ``start`` is a certified rule, and is returned if nothing better turns up. With
    ``equal_weights`` the result then has weights 1/N, and will fail its certificate. A
    ``pattern`` holds the symmetry and the fixed points that every rule must have.
    """
    required = pattern or OrbitEquations.for_search(
        moments, context.options.tol, equal_weights=equal_weights
    )
    bound = max(lower_bound, moments.least_points, len(required.group.fixed_points))
    search = _EliminationSearch(required, accept, context, bound)
    best = search.best
    if equal_weights or pattern:
        best.consider(start)
    else:
        best.rule = start
    has_lattices = moments.frequencies is not None and pattern is None
    if has_lattices and not best.is_final and not context.expired():
        assert moments.frequencies is not None
        below = int(min(best.size, moments.count**2))
        lattice = smallest_lattice_rule(moments.frequencies, below, context, lower_bound=bound)
        best.consider(lattice)
    with context.stage("fewer points", "levenberg", len((best.rule or start).weights)) as outcome:
        search.eliminate()
        rule = best.rule or best.refused or start
        outcome.status, outcome.size_out = search.status(), len(rule.weights)
    search.centre()
    return best.rule or (with_equal_weights(rule) if equal_weights else rule)


class _EliminationSearch:
    """The state of one search. No exact rule has fewer points than ``bound``."""

    def __init__(
        self, required: OrbitEquations, accept: Callable[[Rule], bool], context: Context, bound: int
    ) -> None:
        self._context, self._bound = context, bound
        self._budget = Budget(context, seconds_per_unit=1.0)  # in nominal seconds
        self._unreduced, self._most_work = required, _MOST_WORK
        self._asked = context.options.size if isinstance(context.options.size, int) else None
        goal = max(bound, min(self._asked or 0, _ANY_SIZE))
        exact_size = required.equal_weights and goal == self._asked
        self.best = BestRule(self._unreduced, accept, self._budget, goal, exact_size=exact_size)

    def eliminate(self) -> None:
        """Descents under each group in turn, until the goal is met or the allowance is spent."""
        best, budget = self.best, self._budget
        budget.allowed = self._allowance(deficit=0)
        if best.is_final or not budget.affords(_LEAST_AFFORDED * self._unreduced.typical_work(1)):
            return
        reuse_freed_memory()
        schedule = _GroupSchedule(self._unreduced, budget)
        if schedule.is_crowded:
            self._most_work = _MOST_WORK_FOR_MANY
        for multistart in schedule.turns(lambda: best.size_to_beat):
            best.follow(multistart.structure.equations, self._attempt(multistart))
            if best.is_final or best.is_stuck:
                return
            budget.allowed = self._allowance(schedule.deficit(best.size_to_beat))
            self._context.progress.step(f"fewer points: {best.size} so far")
        # Equal weights gain little from descents, and on the torus the first ones do all they can.
        if best.rule and not self._unreduced.equal_weights and not self._unreduced.geometry.window:
            self._second_round(schedule)

    def _second_round(self, schedule: "_GroupSchedule") -> None:
        """Up to the usual work again, within the cap, while counting allows a smaller rule."""
        best, budget = self.best, self._budget
        budget.allowed = budget.spent + self._usual_work()
        if self._context.options.time_limit is None:
            is_symmetric = self._unreduced.group.order > 1
            cap = _MOST_SYMMETRIC_WORK if is_symmetric else self._most_work
            budget.allowed = min(budget.allowed, cap)
        for multistart in schedule.second_turns(lambda: best.size):
            best.follow(multistart.structure.equations, multistart.escape())
            if best.is_final or best.is_stuck:
                return
            self._context.progress.step(f"fewer points: {best.size} so far")

    def centre(self) -> None:
        """Move the best rule's points inwards, if the search placed them and there is an edge."""
        best, budget, geometry = self.best, self._budget, self._unreduced.geometry
        if best.rule is None or best.source is None or not geometry.has_edge:
            return
        equations, orbits = best.source
        # Straight rays say nothing about the edge of a curved surface.
        if geometry.is_curved or equations.group.is_pinned(orbits.strata).all():
            return
        budget.allowed = budget.spent + max(_CENTRING_SHARE * budget.spent, _LEAST_CENTRING_WORK)
        with self._context.stage("centring", "barrier", len(best.rule.weights)) as outcome:
            if (moved := centred(equations, orbits, budget)) is not orbits:
                best.replace_by(equations.rule(moved))
            points, weights, _ = best.rule
            is_free = geometry.group.pins_of(points) == 0
            distance = least_distance(geometry.domain, points[is_free])
            outcome.status = f"{distance:.1e} from the boundary, least weight {weights.min():.1e}"
            outcome.size_out = len(weights)

    def status(self) -> str:
        """Why the search ended."""
        if self.best.is_final:
            return "lower bound met" if self.best.size == self._bound else "size reached"
        if self._budget.was_late:
            return "time limit"
        if self.best.was_refused:
            return "limited by rounding"
        return "budget spent" if self._budget.spent else "too large"

    def _attempt(self, multistart: Multistart) -> Iterator[Orbits]:
        best, rng = self.best, self._context.rng
        if best.exact_size and (best.size < best.goal or rng.random() < _DIRECT_SHARE):
            return multistart.try_size(best.goal)
        room = best.size - max(multistart.structure.estimate, self._bound)
        if self._unreduced.equal_weights and 0 < room < math.inf and rng.random() < _DIRECT_SHARE:
            # Equal weights cannot fade out, so elimination is little better than a fresh start.
            return multistart.try_size(int(best.size) - int(rng.integers(1, int(room) + 1)))
        if best.rule and multistart.would_gain_from(best.rule):
            return multistart.resume(best.rule)
        return multistart.restart()

    def _usual_work(self) -> float:
        """Nominal seconds that a rule of the size to beat deserves."""
        unreduced, size = self._unreduced, self.best.size_to_beat
        likely_size = size if size < math.inf else max(4 * unreduced.count, _LARGE_SIZE)
        work = _USUAL_WORK * min(likely_size / _SMALL_SIZE, 1) ** _SMALL_POWER
        work *= max(likely_size / _LARGE_SIZE, 1) ** _LARGE_POWER
        if unreduced.geometry.window:
            work = min(work, _MOST_TORUS_WORK)
        return max(work, _LEAST_ITERATIONS * (unreduced.typical_work(1) - unreduced.work(0, 0)))

    def _allowance(self, deficit: float) -> float:
        """Nominal seconds for the first round, given how it stands."""
        unreduced, size, options = self._unreduced, self.best.size_to_beat, self._context.options
        work = self._usual_work()
        if options.time_limit is None:
            work = min(work, self._most_work)
        is_unmet = self.best.rule is None or self.best.size > (self._asked or math.inf)
        if is_unmet:
            work *= _NEED_FACTOR
        elif options.size is None and unreduced.equal_weights:
            work /= _NEED_FACTOR
        if options.time_limit is None and unreduced.group.order > 1:
            work = min(work, _MOST_NEEDED_SYMMETRIC_WORK if is_unmet else _MOST_SYMMETRIC_WORK)
        if deficit:
            # Smaller rules have more equations than unknowns, and such solutions are rare.
            work /= _NEED_FACTOR + _DEFICIT_FACTOR * deficit / size
        return work


@dataclass
class _GroupAccount:
    """A group, the work of an iteration under it, and its descents once those have begun."""

    group: Group
    iteration_work: float
    spent: float = 0.0
    multistart: Multistart | None = None
    turns_left: float = math.inf

    def deficit(self, best: float) -> float:
        """By how many points counting says that the group cannot beat ``best``."""
        if self.multistart is None:
            return 0
        return max(self.multistart.structure.estimate - best + 1, 0)

    def may_beat(self, best: float) -> bool:
        """Whether the group is open, and has both a turn left and room below ``best``."""
        if self.multistart is None or not self.turns_left:
            return False
        return self.multistart.structure.has_room_below(best)

    def weighted_work(self, best: float, least_estimate: float) -> float:
        """The group with the least of this has the next turn."""
        lag, repeats = _DEFICIT_LAG * self.deficit(best), 0
        if (multistart := self.multistart) is not None:
            lag += _ESTIMATE_LAG * max(multistart.structure.estimate - least_estimate, 0)
            repeats = multistart.repeats
            if multistart.least_size < math.inf:
                lag += max(multistart.prospect - best, 0)
        share = max(math.exp(-lag / (1 + _LAG * best)), _LEAST_SHARE) / (1 + repeats / _REPEATS)
        return (self.spent + _DESCENT_ITERATIONS * self.iteration_work) / share


class _GroupSchedule:
    """The groups that may keep the equations ``unreduced``. Cheap ones begin first."""

    def __init__(self, unreduced: OrbitEquations, budget: Budget) -> None:
        self._unreduced, self._budget = unreduced, budget
        self._sampler = StartSampler(unreduced, budget.context.rng)
        self._accounts = [_GroupAccount(unreduced.group, unreduced.typical_work(1))]
        if unreduced.group.order == 1:
            fixed = unreduced.group.fixed_points
            groups = filter(None, (group.pinning(fixed) for group in _likely_groups(unreduced)))
            self._accounts += [
                _GroupAccount(group, unreduced.typical_work(group.order)) for group in groups
            ]
        self.is_crowded = len(self._accounts) > _MANY_GROUPS

    def deficit(self, best: float) -> float:
        """By how many points counting says that no group can beat ``best``."""
        return min((account.deficit(best) for account in self._accounts), default=0)

    def turns(self, best: Callable[[], float]) -> Iterator[Multistart]:
        """Each group's search in its turn, charged for the work until the next is asked for."""
        while self._accounts and self._budget.affords():
            yield from self._turn(self._next(best()))

    def second_turns(self, best: Callable[[], float]) -> Iterator[Multistart]:
        """A few more turns for each open group that has room, with its past work forgotten."""
        for account in self._accounts:
            account.spent, account.turns_left = 0.0, _SECOND_DESCENTS
        while self._budget.affords():
            self._accounts = [each for each in self._accounts if each.may_beat(best())]
            if not self._accounts:
                return
            yield from self._turn(self._next(best()))

    def _turn(self, account: _GroupAccount) -> Iterator[Multistart]:
        if account.multistart is None:
            self._open(account)
            return
        before = self._budget.spent
        # Even a turn that finds nothing to try costs something.
        self._budget.spend(account.iteration_work)
        yield account.multistart
        account.spent += self._budget.spent - before
        account.turns_left -= 1

    def _next(self, best: float) -> _GroupAccount:
        opened = [account.multistart for account in self._accounts if account.multistart]
        estimates = [each.structure.estimate for each in opened] if self.is_crowded else []
        least = min(estimates, default=math.inf)
        return min(self._accounts, key=lambda account: account.weighted_work(best, least))

    def _open(self, account: _GroupAccount) -> None:
        equations: OrbitEquations | None = self._unreduced
        if account.group is not self._unreduced.group:
            equations, work = None, self._unreduced.opening_work(account.group.order)
            if self._budget.affords(2 * work):
                self._budget.spend(work)
                equations = self._unreduced.invariant(
                    account.group, lambda n: self._sampler.draw(n).points
                )
        if equations is None:
            self._accounts.remove(account)
        else:
            equations = equations.quickened(lambda n: self._sampler.draw(n).points)
            structure = OrbitStructure(equations, self._sampler, self._budget.context.rng)
            is_required = self._unreduced.group.order > 1
            account.multistart = Multistart(structure, self._budget, is_required=is_required)
            account.iteration_work = equations.work(
                equations.count // int(structure.freedom[0]) + 1
            )


def _likely_groups(unreduced: OrbitEquations) -> Iterable[Group]:
    frequencies, window = unreduced.moments.frequencies, unreduced.geometry.window
    if frequencies is None or window is None:
        measure = measure_of(unreduced.moments.domain)
        return measure.groups() if measure.has_rule else ()
    # A symmetric rule lies around 0, and moving it away would round its coarse points.
    return () if window.has_coarse_points else frequency_groups(frequencies)
