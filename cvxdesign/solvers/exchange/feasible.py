"""Whole runs that meet linear constraints, from an integer program."""

import numpy as np

from cvxdesign.core.arrays import Ints
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.run import Run
from cvxdesign.errors import Infeasible
from cvxdesign.solvers.exchange.problem import Inequalities

optimize = LazyModule("scipy.optimize")

# Equations with arbitrary coefficients can take for ever; a count of nodes is repeatable.
_NODES = 300
_PROVED_INFEASIBLE = 2


def feasible_counts(inequalities: Inequalities, caps: Ints, runs: int, run: Run) -> Ints | None:
    """Any counts that meet the constraints, or None if the search for them gave up."""
    with run.stage("feasible runs", "highs", len(caps)) as outcome:
        result = optimize.milp(
            np.zeros(len(caps)),
            integrality=1,
            bounds=(0, caps),
            constraints=[
                optimize.LinearConstraint(inequalities.matrix, ub=inequalities.bounds),
                optimize.LinearConstraint(np.ones(len(caps)), runs, runs),
            ],
            options={"node_limit": _NODES, "time_limit": run.remaining()},
        )
        outcome.status = result.message
    if result.status == _PROVED_INFEASIBLE:
        raise Infeasible(
            f"No {runs} whole runs meet the constraints, in which a weight is a multiple of "
            f"1/{runs}. Loosen them, or change runs."
        )
    return None if result.x is None else result.x.round().astype(np.int64)
