"""Which programs go to cvxpy whole.

A program's time grows with its candidates times its dense rows. The rates are for one core, and
``examples/benchmarks/fit_reach.py`` measures them again.
"""

import math

from cvxdesign.core.context import Context

# The fewest points of a continuous domain that count as a fine grid.
FINE_GRID = 1000
# What "auto" spends on a program that a structured solver could solve too.
AFFORDABLE_SECONDS = 1.2
# Importing cvxpy and one solve do not fit into a shorter time limit.
_SHORTEST_TIME_LIMIT = 2.0
# A named solver gets the whole program up to this many numbers in its dense matrix.
WHOLE_ENTRIES = 5_000_000

# Clarabel or SCS, on a semidefinite or second-order cone program.
CONIC_SECONDS_PER_ENTRY = 5e-6
# HiGHS reads each entry once, and again for about one pivot for each equation.
LINEAR_SECONDS_PER_ENTRY, PIVOT_SECONDS_PER_ENTRY = 5e-7, 5e-9
# Past this order the cone's own algebra takes seconds, however few the candidates.
LARGEST_ORDER = 25
# Before a solver first looks at its clock: compiling and copying each entry, and each
# multiplication of the first factorisation, which is sparse for the data and dense for a cone.
_START_SECONDS_PER_ENTRY, _SPARSE_SECONDS, _DENSE_SECONDS = 5e-7, 4e-10, 2e-11


def conic_reach(rows: int) -> int:
    """The most candidates that are affordable in a conic program with so many dense rows."""
    return math.floor(AFFORDABLE_SECONDS / (CONIC_SECONDS_PER_ENTRY * rows))


def semidefinite_reach(order: int) -> int:
    """The same for a real symmetric matrix of this order."""
    if order > LARGEST_ORDER:
        return 0
    return conic_reach(order * (order + 1) // 2)


def linear_reach(equations: int) -> int:
    """The same for a linear program."""
    per_entry = LINEAR_SECONDS_PER_ENTRY + PIVOT_SECONDS_PER_ENTRY * equations
    return math.floor(AFFORDABLE_SECONDS / (per_entry * equations))


def starting_seconds(solver: str, shapes: list[tuple[int, ...]], orders: list[int]) -> float:
    """The time that no limit shortens, for dense data and semidefinite cones of these sizes."""
    seconds = _START_SECONDS_PER_ENTRY * sum(map(math.prod, shapes))
    if solver != "highs":
        seconds += _SPARSE_SECONDS * sum(math.prod(shape) * min(shape) for shape in shapes)
    if solver == "clarabel":
        seconds += _DENSE_SECONDS * sum((order * (order + 1) // 2) ** 3 for order in orders)
    return seconds


def has_time_for_cvxpy(context: Context) -> bool:
    """Whether the time limit allows cvxpy where there is another way."""
    return (context.options.time_limit or math.inf) >= _SHORTEST_TIME_LIMIT
