"""What a reader needs to tell whether two comparisons are of the same thing."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from cvxdesign.certificates.robust import Robustness
from cvxdesign.comparison.task import Task, approximate_claim
from cvxdesign.core.arrays import Values, as_values
from cvxdesign.core.blocks import blocks
from cvxdesign.design.design import Design
from cvxdesign.domains.finite import as_finite
from cvxdesign.io.saved.catalogue import NotStorable, describe
from cvxdesign.spaces.parametric import Parametric
from cvxdesign.spaces.space import Space

# These change how long a solver may take or what it shows, and not the problem.
_NOT_THE_PROBLEM = ("progress", "strict", "time_limit")
# A user's functions are known by their values at this many fixed points.
_PROBES = 64
_CONSTRAINT_ARRAYS = ("constraint_entries", "constraint_offsets", "constraint_cones", "upper")


def recorded_options(task: Task, rehearsal: Design | None) -> dict[str, Any]:
    """The options as plain values. An array, or a function's constraints, is given by a hash."""
    recorded = {
        name: _recorded_interest(value) if name == "of" else _recorded(value)
        for name, value in task.all_options.items()
    }
    if task.all_options.get("constraints") is not None and rehearsal is not None:
        claim = approximate_claim(rehearsal)
        claim = claim.question if isinstance(claim, Robustness) else claim
        arrays = (getattr(claim, name) for name in _CONSTRAINT_ARRAYS)
        recorded["constraints"] = f"sha256:{_digest(a for a in arrays if a is not None)}"
    return recorded


def problem_hash(verb: str, space: Space, options: dict[str, Any]) -> str:
    """SHA-256 of the verb, the space and the recorded options that define the problem."""
    defining = {name: value for name, value in options.items() if name not in _NOT_THE_PROBLEM}
    text = json.dumps([verb, _identity(space), defining], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def recorded_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The solvers' settings as JSON holds them. Any other value is given as text."""
    text = json.dumps(
        dict(settings), default=lambda v: v.item() if isinstance(v, np.generic) else str(v)
    )
    return json.loads(text, parse_constant=str)


def threads() -> dict[str, int | None]:
    """The processors, and the threads that BLAS may use for large products."""
    counts = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {"processors": os.cpu_count(), "blas": max(counts, default=None)}


def _recorded(value: Any) -> Any:
    if value is None or np.isscalar(value):
        return value.item() if isinstance(value, np.generic) else value
    if callable(value):
        return "a function"
    array = as_values(value, "an option")
    return f"shape {array.shape}, sha256:{_digest([array])}"


def _recorded_interest(of: Any) -> Any:
    """Names and positions are kept, as a reader knows the parameters by them."""
    listed = np.asarray(of, dtype=object)
    return list(map(_recorded, listed)) if listed.ndim == 1 else _recorded(of)


def _identity(space: Space) -> Any:
    try:
        return describe(space)
    except NotStorable:
        return [space.dimension, _digest(_samples(space))]


def _samples(space: Space) -> Iterator[Values]:
    domain = space.domain
    if domain.is_finite:
        finite = as_finite(domain)
        points = finite.points
        yield finite.weights
    else:
        points = domain.sample(_PROBES, np.random.default_rng(0))
    yield points
    if isinstance(space, Parametric) and space.is_uncertain:
        yield (scenarios := space._tried_scenarios())
        yield np.zeros(0) if space.prior is None else space.prior
        for scenario in scenarios:
            yield space.at(scenario).values(points)
        return
    for block in blocks(len(points), space.dimension):
        yield space.values(points[block])


def _digest(arrays: Iterable[Values]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.asarray(array, "<c16" if np.iscomplexobj(array) else "<f8").tobytes())
    return digest.hexdigest()
