"""Designs for uncertain parameters: the best in the mean over scenarios, or in the worst."""

import time
from dataclasses import replace
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from cvxdesign.certificates.optimality import Optimality, normalised
from cvxdesign.certificates.robust import Robustness
from cvxdesign.core.arrays import Rule, as_choice, brief
from cvxdesign.core.context import Context
from cvxdesign.core.warn import filtered
from cvxdesign.design.delivery import require_certified
from cvxdesign.design.design import Design
from cvxdesign.domains.domain import Domain
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.duality import Solution
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.scenarios.ensemble import Ensemble, first_scenario
from cvxdesign.experiment.scenarios.goals import KINDS, Goal
from cvxdesign.experiment.scenarios.prior import covering
from cvxdesign.experiment.tolerance import CONIC_TOL
from cvxdesign.solvers.scenarios.mean import mean_design
from cvxdesign.solvers.scenarios.optima import Optima, add_worst_scenario, maximin_design
from cvxdesign.solvers.scenarios.route import Found
from cvxdesign.solvers.scenarios.runs import robust_runs
from cvxdesign.solvers.weights.conic_program import require_suitable
from cvxdesign.spaces.parametric import Parametric, has_scenarios, has_uneven_weights, scenario_text
from cvxdesign.spaces.space import Space
from cvxdesign.tasks.approximate import in_order
from cvxdesign.tasks.question import pose_problem
from cvxdesign.tasks.whole_runs import for_whole_runs

# Solvers aim this far inside the tolerance: the own optima and the prior's rule need room too.
_MARGIN = 0.02
# Own optima that only enter a note need no more than this.
REPORTED_TOL = 1e-4
# So many scenarios stand for a prior on whose boundary the model fails.
_SAMPLED = 32


class Solved(NamedTuple):
    """Robust weights, the scenarios and the goal that they are for, and their claim."""

    found: Found
    ensemble: Ensemble
    goal: Goal
    claim: Robustness


def is_robust(space: Space, robust: str) -> TypeGuard[Parametric]:
    """Whether the design is for scenarios. Without any, there is no worst one to ask for."""
    if as_choice(robust, "robust", KINDS) != "mean" and not isinstance(space, Parametric):
        raise InvalidInput(
            f"robust={robust!r} is about scenarios, and {space!r} has none. Give GLM or Nonlinear "
            "a row of parameters for each, or leave robust out."
        )
    return has_scenarios(space)


def refuse_with_scenarios(**arguments: Any) -> None:
    """For the arguments of a verb that need one guess of the parameters."""
    for name, value in arguments.items():
        if value is not None:
            raise InvalidInput(
                f"{name}= needs one guess of the parameters, and this space has scenarios; got "
                f"{name}={brief(value)}. Leave it out, or give one row of parameters."
            )


def require_even_weights(space: Space, blocks: Any) -> None:
    """A plan takes a block's effect to be worth the same in each of its runs."""
    if blocks is not None and has_uneven_weights(space):
        raise InvalidInput(
            f"blocks= needs responses of equal variance; that of {space!r} depends on the mean. "
            "Make the blocks a factor of the model, and give each run's block in units=."
        )


def robust_design(
    space: Parametric, robust: str, replicates: bool, context: Context, **question: Any
) -> Design:
    """The certified design. ``question`` holds the arguments of ``pose_problem``."""
    base, runs = pose_scenarios(space, context, **question), question.get("runs")
    if runs is not None:
        return _whole_runs(space, base, robust, int(runs), replicates, context)
    found, _, _, claim = solved(space, base, robust, context)
    design = Design._judge(space, claim, in_order(found.rule), context)
    is_mendable = robust == "worst" and base.candidates.can_move and not context.expired()
    if is_mendable and 1 - (design.certificate.efficiency or 0) > (design.certificate.tol or 1):
        # On a coarse grid a scenario can seem far from the worst, and not be.
        found, _, _, claim = solved(space, base, robust, context, found.rule, is_thorough=True)
        design = Design._judge(space, claim, in_order(found.rule), context)
    require_certified(design, design.certificate, context)
    return design


def pose_scenarios(space: Parametric, context: Context, **question: Any) -> Problem:
    """The problem in one scenario, whose candidates and restrictions all the others share."""
    scenario = first_scenario(space)
    try:
        with filtered("ignore"):  # Functions that are dependent in a scenario are refused later.
            base = pose_problem(space.at(scenario), context, **question)
    except InvalidInput as error:
        raise InvalidInput(f"With the parameters {scenario_text(scenario)}: {error}") from error
    Ensemble.of(space, base, scenario[None])
    if not base.allowed.is_linear:
        raise InvalidInput(
            "Over scenarios, constraints must be linear equations and inequalities in the weights; "
            "some are not. Write abs and max as several inequalities, or add them to the program "
            "that formulate returns."
        )
    require_suitable(base.on_grid(), context.options.solver, is_smooth=True)
    return base


def solved(
    space: Parametric,
    base: Problem,
    robust: str,
    context: Context,
    start: Rule | None = None,
    *,
    is_thorough: bool = False,
) -> Solved:
    """The robust weights. With ``is_thorough``, every own optimum is refined, from the first."""
    aim, degree = _MARGIN * (context.options.tol or CONIC_TOL), None
    goal: Goal
    if robust == "mean":
        found, ensemble, goal, degree = mean_design(space, base, aim, context, start)
        optima = Optima(reported_scenarios(space, base, context, ensemble), REPORTED_TOL, context)
    else:
        optima = Optima(Ensemble.of(space, base, covering(space, context.rng)), aim, context)
        if is_thorough and start is not None:
            optima.refine_near_worst(start, np.inf)
        found = maximin_design(optima, aim, context, start)
        ensemble, goal = optima.ensemble, optima.goal
    question = Optimality.of(base, Solution(found.rule))
    claim = Robustness.of(question, robust, found.witness, optima.ensemble, optima.designs, degree)
    return Solved(found, ensemble, goal, claim)


def robust_claim(
    space: Parametric, robust: str, rule: Rule, context: Context, **question: Any
) -> Robustness:
    """The claim that anyone's rule is the best, with the optimum as its evidence."""
    _, ensemble, _, claim = solved(
        space, pose_scenarios(space, context, **question), robust, context
    )
    usable = rule.subset((rule.weights > 0) & space.domain.contains(rule.points))
    if robust == "mean" or not len(usable.weights):
        return claim
    usable = normalised(usable)
    if not np.isfinite(ensemble.logs(usable)).all():
        return claim
    return _with_worst_scenario(claim, ensemble, usable, context)


def _with_worst_scenario(
    claim: Robustness, ensemble: Ensemble, rule: Rule, context: Context
) -> Robustness:
    """A rule has another worst scenario than the optimum, and needs the best design there."""
    optima = Optima(ensemble, _MARGIN * CONIC_TOL, context, claim.own_optima(ensemble))
    add_worst_scenario(optima, rule, CONIC_TOL, context)
    shares = np.pad(claim.multipliers, (0, len(optima.ensemble) - len(ensemble)))
    witness = replace(claim.witness, of_pieces=shares)
    return Robustness.of(claim.question, claim.robust, witness, optima.ensemble, optima.designs)


def reported_scenarios(
    space: Parametric, base: Problem, context: Context, known: Ensemble | None = None
) -> Ensemble:
    """The scenarios in which an efficiency is reported, unless it is the worst that is sought."""
    try:
        return Ensemble.of(space, base, covering(space, context.rng), known=known)
    except InvalidInput:
        if not isinstance(space.parameters, Domain):
            raise
    # A continuous prior has no mass on its boundary, so the model may well fail there.
    return Ensemble.of(space, base, space.parameters.sample(_SAMPLED, context.rng))


def _whole_runs(
    space: Parametric, base: Problem, robust: str, runs: int, replicates: bool, context: Context
) -> Design:
    base, caps = for_whole_runs(base, runs, replicates, context, is_regular=True)
    # Half of a time limit is kept for the search, which finds the design itself.
    halfway = replace(context, deadline=time.perf_counter() + context.remaining() / 2)
    found, ensemble, goal, claim = solved(space, base, robust, halfway)
    context.raw, context.certifying_seconds = halfway.raw, halfway.certifying_seconds
    context.reserve(halfway.reserved)
    rule = in_order(robust_runs(ensemble, goal, *found, caps, runs, context))
    if robust == "worst" and claim.scenarios is not None:
        claim = _with_worst_scenario(claim, ensemble, rule, context)
    counts = np.rint(rule.weights * runs).astype(np.int64)
    return Design._certify(space, replace(claim, runs=runs), rule, context, counts=counts)
