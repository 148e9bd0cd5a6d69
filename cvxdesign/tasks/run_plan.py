"""Whole runs in blocks, in split plots, on given units, or on factors too many to list."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.run_plan import RunPlan
from cvxdesign.certificates.whole_runs import WholeRuns
from cvxdesign.core.arrays import Floats, Rule, as_integer, brief
from cvxdesign.core.context import Context, running
from cvxdesign.core.options import Options
from cvxdesign.core.warn import warn
from cvxdesign.design.design import Design
from cvxdesign.domains.box import Box
from cvxdesign.domains.domain import points_inside
from cvxdesign.domains.factors import Factors
from cvxdesign.domains.finite import PointSet, as_finite
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.plans.bound import Bound
from cvxdesign.experiment.plans.layout import Layout
from cvxdesign.experiment.plans.places import Places, factors_of, groups_of
from cvxdesign.experiment.plans.plan import LETTERS, Plan
from cvxdesign.experiment.spectrum import spanning_rows
from cvxdesign.solvers.exchange.plans.relaxation import relaxed_weights
from cvxdesign.solvers.exchange.plans.search import best_plan
from cvxdesign.solvers.reach import FINE_GRID
from cvxdesign.spaces.parametric import has_scenarios
from cvxdesign.spaces.space import Space
from cvxdesign.tasks.question import existing_points
from cvxdesign.tasks.structure import MOST_RUNS, Structure, held_factors

# The parts of a time limit for the weights, and for the certificate. The search has the rest.
_WEIGHTS_TIME, _CERTIFICATE_TIME = 0.15, 0.2
# In a whitened basis, a direction that varies less than this is constant.
_CONSTANT = 1e-8
# Exchanging whole rows does better on a shorter list, and a grid covers fewer factors well. With
# more runs for each parameter, rounding the optimal weights loses next to nothing.
_SHORT_LIST, _MANY_FACTORS, _FEW_RUNS = 4096, 9, 20


def obstacles(
    space: Space, criterion: object, replicates: bool, context: Context, others: dict[str, Any]
) -> list[str]:
    """What in a call a plan cannot do, in words. ``others`` are arguments that must be None."""
    options = context.options
    others = others | {"size": options.size, "tol": options.tol}
    found = [f"{name}=" for name, value in others.items() if value is not None]
    if not isinstance(criterion, str) or criterion not in LETTERS:
        found.append(f"criterion={brief(criterion)}")
    if not replicates:
        found.append("replicates=False")
    if options.solver != "auto":
        found.append(f"solver={options.solver!r}")
    if options.refine and (options.candidates is not None or factors_of(space) is None):
        found.append("refine=True on candidates")
    if space.responses > 1 or not space.is_real or has_scenarios(space):
        found.append("a space with complex values, several responses or several scenarios")
    return found


def structure_for(
    space: Space, runs: Any, grouping: tuple[Any, Any, Any, Any], unmet: list[str], context: Context
) -> Structure | None:
    """The layout of a plan, or None if the call is for weights or for runs on a list.

    ``grouping`` holds ``blocks``, ``variance_ratio``, ``hard_to_change`` and ``units``.
    """
    if all(each is None for each in grouping):
        if (
            runs is None
            or unmet
            or not _prefers_coordinates(space, as_integer(runs, "runs", 1), context)
        ):
            return None
    elif unmet:
        raise InvalidInput(
            f"Blocks and units are for the criteria D, A and I, by the library's own search; they "
            f"cannot go with {' or '.join(unmet)}. Leave that out."
        )
    return Structure.parse(space, runs, *grouping)


def _prefers_coordinates(space: Space, runs: int, context: Context) -> bool:
    """Whether runs without structure are better found by coordinate exchange than on a list."""
    domain, options = space.domain, context.options
    if options.candidates is not None or options.refine is False or runs > MOST_RUNS:
        return False
    if factors_of(space) is None:
        return False
    if domain.is_finite:
        return as_finite(domain).count > _SHORT_LIST and runs <= _FEW_RUNS * space.dimension
    if domain.dim >= _MANY_FACTORS:
        return True
    return isinstance(domain, Factors) and runs <= _FEW_RUNS * space.dimension


def run_plan(
    space: Space, criterion: str, structure: Structure, existing: ArrayLike | None, context: Context
) -> Design:
    """The best plan that is found, with a bound."""
    places = Places(space, structure.layout, _candidates(space, context), None)
    places = replace(places, units=structure.unit_points(places, context.rng))
    made = existing_points(
        space, existing, places.candidates if context.options.gave_points else None
    )
    plan = _posed(places, criterion, made, context)
    if plan.dependent:
        names = ", ".join(map(space.name_of, plan.dependent))
        warn(
            f"The functions are linearly dependent: {names} on earlier ones. "
            "The design is for their span."
        )
    _require_enough(plan)
    left, now = context.remaining(), time.perf_counter()
    relaxed, bound = relaxed_weights(plan, replace(context, deadline=now + _WEIGHTS_TIME * left))
    # The weights overrun their part by a search for peaks, which the certificate will repeat.
    overrun = time.perf_counter() - now - _WEIGHTS_TIME * left
    kept = max(_CERTIFICATE_TIME * left, overrun) if left < np.inf else 0.0
    points = best_plan(plan, relaxed, bound, context.sooner(kept))
    rule, claim = _claimed(plan, points, relaxed, structure.has_blocks)
    counts = np.bincount(claim.order)
    if isinstance(space.domain, Box) and not structure.has_blocks and structure.units is None:
        plain = _as_whole_runs(plan, rule, points, relaxed, bound, context)
        return Design._certify(space, plain, rule, context, counts=counts)
    return Design._certify(space, claim, rule, context, counts=counts)


def judge_runs(
    space: Space,
    points: Floats,
    block_labels: ArrayLike | None = None,
    variance_ratio: float | None = None,
    hard_to_change: tuple[str, ...] = (),
    criterion: str = "D",
) -> Certificate:
    """The certificate of anyone's runs in the domain, against the best in blocks of those sizes."""
    layout = Layout(np.array([len(points)]))
    if block_labels is not None:
        labels = np.unique(block_labels, return_inverse=True)[1]
        points = points[np.argsort(labels, kind="stable")]
        layout = Layout(
            np.bincount(labels),
            variance_ratio,
            held_factors(space, hard_to_change, "hard_to_change"),
        )
    with running("evaluate", Options()) as context:
        plan = _posed(Places(space, layout, _candidates(space, context)), criterion, None, context)
        rule, claim = _claimed(
            plan, points, relaxed_weights(plan, context)[0], block_labels is not None
        )
        return claim.check(space, rule, None)


def _posed(places: Places, criterion: str, existing: Floats | None, context: Context) -> Plan:
    known = places.sample(context.rng) if places.listed is None else places.listed
    return Plan(places, criterion, known, existing)


def _candidates(space: Space, context: Context) -> Floats | None:
    """The user's points, a grid on a domain that has no coordinates to exchange, or None."""
    given, domain = context.options.candidates, space.domain
    if isinstance(given, np.ndarray):
        return points_inside(domain, given, "candidates")
    may_move = factors_of(space) is not None and context.options.refine is not False
    if given is None and (domain.is_finite or may_move):
        return None
    return domain.candidates(given or FINE_GRID, context.rng)


def _claimed(plan: Plan, points: Floats, relaxed: Rule, has_blocks: bool) -> tuple[Rule, RunPlan]:
    layout, candidates, domain = plan.layout, plan.places.candidates, plan.space.domain
    distinct, order, counts = np.unique(
        points + 0.0, axis=0, return_inverse=True, return_counts=True
    )
    rule = Rule(distinct, counts / layout.runs)
    if candidates is not None:
        rule = PointSet(candidates).located(rule)
    elif domain.is_finite:
        rule = as_finite(domain).located(rule)
    return rule, RunPlan(
        runs=layout.runs,
        criterion=plan.letter,
        order=order.ravel(),
        block_sizes=layout.sizes if has_blocks else None,
        variance_ratio=layout.ratio if has_blocks else None,
        held=np.array(layout.held, dtype=np.int64),
        has_units=layout.has_units,
        existing=plan.existing,
        candidates=candidates,
        relaxed_points=relaxed.points,
        relaxed_weights=relaxed.weights,
    )


def _as_whole_runs(
    plan: Plan, rule: Rule, points: Floats, relaxed: Rule, bound: float, context: Context
) -> WholeRuns:
    """On a box, the claim that ``prove``, ``refine`` and every version of a file can hold."""
    new_runs = None if plan.existing is None else plan.layout.runs
    claim = Optimality(criterion=plan.letter, existing=plan.existing, new_runs=new_runs)
    matrix, dual = plan.spectrum(points), Bound.relaxed(plan, relaxed)
    if dual and matrix.is_regular and bound < Bound(plan, matrix, rule).value(context.rng):
        support = plan.known[spanning_rows(plan.features(plan.known))]
        claim = replace(
            claim, dual_points=support, dual_values=plan.features(support) @ dual.factor
        )
    return WholeRuns(plan.layout.runs, claim, rule.points, rule.weights)


def _require_enough(plan: Plan) -> None:
    layout, blocks = plan.layout, len(plan.layout.sizes)
    if not plan.rank:
        raise InvalidInput(
            "Fixed blocks absorb the constant, and the model has no other term. Add one."
        )
    covered = (
        int(np.linalg.matrix_rank(plan.fixed_rows, _CONSTANT)) if plan.existing is not None else 0
    )
    needed = plan.rank - covered + (blocks if layout.ratio is None else 0)
    if layout.runs < needed:
        reason = f"{plan.rank} parameters" + (
            f", of which existing runs cover {covered}" if covered else ""
        )
        remedy = "Add runs, or use a smaller model."
        if layout.ratio is None:
            reason += f" beside the effects of {blocks} blocks"
            remedy = "Add runs, use fewer blocks, or make them random with variance_ratio=."
        raise InvalidInput(
            f"runs must be at least {needed}, as the model has {reason}; "
            f"got {layout.runs}. {remedy}"
        )
    if layout.has_plots and blocks < (terms := _whole_plot_terms(plan)):
        raise InvalidInput(
            f"There must be at least {terms} whole plots, as the model has {terms} terms in the "
            f"hard-to-change factors alone, with the constant; got {blocks}. Raise blocks, or use "
            "a smaller model."
        )


def _whole_plot_terms(plan: Plan) -> int:
    """The dimension of the functions that no run within a plot, and no existing one, can tell."""
    rows, (groups,) = plan.features(plan.known), groups_of(plan.places.keys(plan.known))
    within = np.vstack(
        [rows - rows[np.unique(groups, return_index=True)[1]][groups], plan.fixed_rows]
    )
    return plan.rank - int(np.linalg.matrix_rank(within / np.sqrt(len(rows)), _CONSTANT))
