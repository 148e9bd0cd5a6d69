"""One problem, several solvers or methods, and one judge."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple

from cvxdesign.comparison.fingerprint import problem_hash, recorded_options, threads
from cvxdesign.comparison.result import Comparison
from cvxdesign.comparison.row import Row, row_of
from cvxdesign.comparison.task import SOLVERS, Task, as_verb
from cvxdesign.core.arrays import as_choice, as_integer, brief
from cvxdesign.core.version import library_versions
from cvxdesign.design.design import Design
from cvxdesign.domains.box import Box
from cvxdesign.errors import Infeasible, InvalidInput, NotCertified, TooLarge
from cvxdesign.spaces.polynomials import Polynomials
from cvxdesign.tasks.discretize import METHODS, discretize
from cvxdesign.tasks.optimal_design import optimal_design

_FAILURES = {InvalidInput: "unsuitable", Infeasible: "infeasible", TooLarge: "too large"}


class _Attempt(NamedTuple):
    row: Row
    design: Design | None = None


def compare(
    verb: Callable[..., Design],
    space: Any,
    *,
    solvers: Iterable[str] | None = None,
    methods: Iterable[str] | None = None,
    repeat: int = 1,
    **options: Any,
) -> Comparison:
    """Run one problem through several solvers or methods, on the same candidates and seed.

    A solver that fails, does not suit the method or runs out of time gives a row that says so.

    Parameters
    ----------
    verb
        :func:`discretize`, :func:`quadrature`, :func:`optimal_design`, :func:`tight_frame` or
        :func:`compress`.
    space
        The verb's first argument.
    solvers : list of str, optional
        By default the verb's usual ones, or ``"auto"`` alone where ``methods`` is given.
    methods : list of str, optional
        For :func:`discretize`. Each is run with each solver.
    repeat : int
        Run each row this often, and report the fastest run.
    **options
        Passed to the verb. ``time_limit`` applies to each run.

    Returns
    -------
    Comparison
        Prints as a table, and has ``rows``, ``plot()`` and ``save(path)``.

    Examples
    --------
    >>> space = cd.Polynomials(cd.Box([(-1, 1)]), 3)
    >>> result = cd.compare(cd.optimal_design, space, solvers=["scs", "newton", "highs"])
    >>> [(row.solver, row.size) for row in result.rows]
    [('scs', 4), ('newton', 4), ('highs', None)]
    >>> result.rows[2].status
    'unsuitable'
    """
    verb, repeat = as_verb(verb), as_integer(repeat, "repeat", 1)
    solver_names, method_names = _entrants(verb, solvers, methods, options)
    shared = {name: value for name, value in options.items() if name not in ("solver", "method")}
    task = Task(verb, space, shared).on_common_candidates(method_names)
    rehearsal = task.rehearse()
    _warm_up()
    pairs = list(product(method_names, solver_names))
    fastest = [_attempt(task, solver, method) for method, solver in pairs]
    # Repeats go round all the rows, so that a slow spell of the machine falls on each alike.
    for _, (index, (method, solver)) in product(range(repeat - 1), enumerate(pairs)):
        again = _attempt(task, solver, method)
        fastest[index] = min(fastest[index], again, key=lambda attempt: attempt.row.seconds)
    recorded = recorded_options(task, rehearsal)
    posed = space if rehearsal is None else rehearsal.space
    return Comparison(
        verb=verb.__name__,
        space=repr(posed),
        rows=tuple(
            replace(row, raw_error=task.raw_error(design)) if design and row.raw_size else row
            for row, design in fastest
        ),
        repeat=repeat,
        options=recorded,
        problem_hash=problem_hash(verb.__name__, posed, recorded),
        versions=library_versions(),
        threads=threads(),
    )


def _entrants(
    verb: Callable[..., Design], solvers: Any, methods: Any, options: dict[str, Any]
) -> tuple[tuple[str, ...], tuple[str | None, ...]]:
    solver_names = _names(solvers, "solver", options)
    method_names = _names(methods, "method", options)
    if method_names and verb is not discretize:
        raise InvalidInput(
            f"methods are for discretize, and {verb.__name__} has none; got {brief(method_names)}. "
            "Compare its solvers instead."
        )
    for method in method_names:
        as_choice(method, "a method", METHODS)
    usual = ("auto",) if method_names else SOLVERS[verb]
    return solver_names or usual, method_names or ("lp" if verb is discretize else None,)


def _names(given: Any, kind: str, options: dict[str, Any]) -> tuple[str, ...]:
    """The list, or else the one name that the verb's own option gives."""
    if kind in options and given is not None:
        raise InvalidInput(f"Give {kind}s= or {kind}=; got both. Leave {kind}= out.")
    if (given := options.get(kind, given)) is None:
        return ()
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InvalidInput(f"{kind}s must be a list of one or more names; got {brief(given)}.")
    return tuple(name.lower() for name in names)


@cache
def _warm_up() -> None:
    """Import cvxpy and the rest, so that the first row does not pay for it."""
    line = Polynomials(Box([(-1, 1)]), 1)
    optimal_design(line, candidates=20, strict=False, progress=False)
    discretize(line, method="sdp", candidates=20, strict=False, progress=False)


def _attempt(task: Task, solver: str, method: str | None) -> _Attempt:
    started = time.perf_counter()
    try:
        design = task.run(solver=solver, **({} if method is None else {"method": method}))
    except NotCertified as error:
        design = error.design
    except Exception as error:  # whatever ends one row, the others are still wanted
        seconds = time.perf_counter() - started
        status = _FAILURES.get(type(error), "error")
        message = str(error) or type(error).__name__
        return _Attempt(
            Row(solver=solver, method=method, status=status, message=message, seconds=seconds)
        )
    row = row_of(design, solver, method, time.perf_counter() - started)
    return _Attempt(_explained(row, design), design)


def _explained(row: Row, design: Design) -> Row:
    """Say why a row is not certified. If no solver answered, its design is only a stand-in."""
    if row.used and design.certificate.holds:
        return row
    if row.seconds >= (design._options.time_limit or math.inf):
        said = f"the solver reported {row.status!r}" if row.used else "the solver had not started"
        row = replace(row, status="time limit", message=f"the time limit ended the run; {said}")
    if design.certificate.holds or row.raw_size or row.status == "time limit":
        return row
    message = row.message if row.status == "error" else "the solver gave no usable weights"
    return replace(row, message=message, certificate=None, error=None, size=None)
