"""From a user's ``constraints=`` and ``upper=`` to caps and a region in conic form."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import EPS, Bools, Floats, as_floats, brief
from cvxdesign.core.lazy import cp
from cvxdesign.core.products import unit_scale
from cvxdesign.core.warn import warn
from cvxdesign.errors import Infeasible, InvalidInput
from cvxdesign.experiment.constraints import cones
from cvxdesign.experiment.constraints.affine import full_rows, linear_rows
from cvxdesign.experiment.constraints.convexity import require_continuous, require_convex
from cvxdesign.experiment.constraints.presolve import implied_caps, row_ranges
from cvxdesign.experiment.constraints.region import Region
from cvxdesign.experiment.weight_set import WeightSet

Constraints = Callable[[Any], Any]

# A coefficient this many times what its row can balance is used sparingly, if at all.
_LOPSIDED = 1e3
_EXAMPLE = "such as lambda w: [cost @ w <= 3]"


def restrictions(constraints: Constraints | None, upper: ArrayLike | None, count: int) -> WeightSet:
    """The weights on ``count`` candidates that meet a user's caps and constraints."""
    if constraints is None and upper is None:
        return WeightSet()
    caps, region = _as_caps(upper, count), None
    if constraints is not None:
        region, more_caps = _conic_form(constraints, count)
        caps = np.minimum(caps, more_caps)
    if caps.min() < 0:
        raise Infeasible(
            f"No weights meet the constraints: candidate {caps.argmin()} must have a weight of at "
            f"most {caps.min():g}, and weights are not negative. Loosen that constraint."
        )
    if caps.max() < 1 and math.fsum(caps) < 1 - 4 * EPS:
        raise Infeasible(
            f"The weights must sum to 1, but their caps sum to {math.fsum(caps):.12g}. "
            "Raise the caps, or add candidates."
        )
    return WeightSet(None if caps.min() >= 1 else caps, region)


def _as_caps(upper: ArrayLike | None, count: int) -> Floats:
    if upper is None:
        return np.ones(count)
    with contextlib.suppress(TypeError, ValueError):
        upper = np.where(np.isposinf(np.asarray(upper)), 1.0, upper)
    caps = as_floats(upper, "upper")
    if caps.shape not in ((), (count,)):
        raise InvalidInput(
            f"upper must be one number, or one for each of the {count} candidates; "
            f"got shape {caps.shape}."
        )
    if caps.min() < 0:
        raise InvalidInput(f"upper must not be negative; row {caps.argmin()} holds {caps.min()}.")
    return np.minimum(np.broadcast_to(caps, count), 1.0)


def _checked(constraints: Constraints, weights: cp.Variable) -> list[cp.Constraint]:
    if not callable(constraints):
        raise InvalidInput(
            f"constraints must be a function of the weights, {_EXAMPLE}; got {brief(constraints)}."
        )
    try:
        given = constraints(weights)
        listed = list(given) if np.iterable(given) else [given]
    except Exception as error:  # cvxpy raises a bare Exception for strict inequalities
        raise InvalidInput(
            f"constraints must accept the cvxpy variable of all {weights.size} candidates' "
            f"weights, {_EXAMPLE}; it raised {type(error).__name__}: {error}"
        ) from error
    for index, constraint in enumerate(listed):
        if not isinstance(constraint, cp.Constraint):
            raise InvalidInput(
                f"constraints must return a list of cvxpy constraints, {_EXAMPLE}; "
                f"entry {index} is {brief(constraint)}."
            )
        require_convex(constraint, index)
    used = {variable.id for constraint in listed for variable in constraint.variables()}
    if used and weights.id not in used:
        warn(
            "The constraints restrict no weight: they hold other variables, but not the argument "
            f"of their function. Write them in that, {_EXAMPLE}."
        )
    return listed


class _Rows(NamedTuple):
    """b − A w − B u ∈ K, with A and B by rows. K has equations, inequalities, then ``others``."""

    matrix: scipy.sparse.csr_array
    extra: scipy.sparse.csr_array
    offsets: Floats
    equations: int
    inequalities: int
    others: tuple[cones.Cone, ...] = ()

    def without(self, dropped: Bools) -> _Rows:
        """All but some of the equations and inequalities."""
        if not dropped.any():
            return self
        kept, linear = ~dropped, self.equations + self.inequalities
        counts = int(kept[: self.equations].sum()), int(kept[self.equations : linear].sum())
        return _Rows(self.matrix[kept], self.extra[kept], self.offsets[kept], *counts, self.others)

    @property
    def all_cones(self) -> tuple[cones.Cone, ...]:
        linear = cones.Zero(self.equations, 1), cones.Nonnegative(self.inequalities, 1)
        return tuple(cone for cone in (*linear, *self.others) if cone.count)


def _conic_form(constraints: Constraints, count: int) -> tuple[Region | None, Floats]:
    weights = cp.Variable(count, nonneg=True, name="weights")
    listed = _checked(constraints, weights)
    if (plain := linear_rows(listed, weights)) is None:
        rows = _compiled(listed, weights)
    else:
        matrix, offsets, equations = plain
        nothing = scipy.sparse.csr_array((len(offsets), 0))
        rows = _Rows(matrix, nothing, offsets, equations, len(offsets) - equations)
    if not rows.matrix.data.all():
        rows.matrix.eliminate_zeros()
    implied, caps = implied_caps(*rows[:5])
    rows = rows.without(implied)
    if not all(
        np.isfinite(part).all() for part in (rows.matrix.data, rows.extra.data, rows.offsets)
    ):
        raise InvalidInput("constraints must have finite coefficients; got a NaN or an infinity.")
    return (_equilibrated(rows) if len(rows.offsets) else None), caps


def _compiled(listed: list[cp.Constraint], weights: cp.Variable) -> _Rows:
    # The objective only labels the weights, so that their columns can be found again.
    labels = cp.Minimize(np.arange(1.0, weights.size + 1) @ weights)
    try:
        data = cp.Problem(labels, listed).get_problem_data("SCS")[0]
    except (ValueError, cp.error.ParameterError, cp.error.SolverError) as error:
        raise InvalidInput(f"constraints must have finite, known coefficients: {error}") from error
    require_continuous(data)
    order = np.argsort(np.where(data["c"] > 0, data["c"], np.inf), kind="stable")
    whole, dims = scipy.sparse.csc_array(data["A"])[:, order], data["dims"]
    whole.eliminate_zeros()
    matrix, extra = whole[:, : weights.size].tocsr(), whole[:, weights.size :].tocsr()
    return _Rows(matrix, extra, np.array(data["b"]), dims.zero, dims.nonneg, _other_cones(dims))


def _equilibrated(given: _Rows) -> Region:
    """Exact scalings of each cone and auxiliary variable, so that the user's units do not matter.

    The weights have a natural scale, which spreads to the cones they are in, from those to their
    auxiliary variables, and so on.
    """
    sizes = np.concatenate([np.full(cone.count, cone.size) for cone in given.all_cones])
    used = given.extra[:, np.unique(given.extra.indices)]
    starts, extra = np.cumsum(sizes) - sizes, abs(used).tocoo()
    known = _row_sizes(given)
    rows, columns = np.zeros(len(known)), np.zeros(extra.shape[1])
    while (fresh := np.where(rows, 0, np.repeat(np.maximum.reduceat(known, starts), sizes))).any():
        rows += _reciprocal(fresh)
        largest = np.zeros(len(columns))
        np.maximum.at(largest, extra.col, extra.data * rows[extra.row])
        columns = np.where(columns, columns, _reciprocal(largest))
        np.maximum.at(known, extra.row, extra.data * columns[extra.col])
    rows, columns = np.where(rows, rows, 1.0), np.where(columns, columns, 1.0)
    matrix, scaled = _scaled_by_columns(given.matrix, rows), used * rows[:, None] * columns
    return Region(matrix, scaled.tocsc(), rows * given.offsets, given.all_cones)


def _scaled_by_columns(matrix: scipy.sparse.csr_array, factors: Floats) -> scipy.sparse.csc_array:
    """A copy with each row times its factor. Transposing a full matrix beats sorting it."""
    height, width = matrix.shape
    if matrix.nnz == height * width and matrix.has_canonical_format:
        columns = matrix.data.reshape(height, width).T.copy()
        columns *= factors
        return full_rows(columns).T
    by_columns = matrix.tocsc()
    if (factors != 1).any():
        by_columns.data *= factors[by_columns.indices]
    return by_columns


def _row_sizes(given: _Rows) -> Floats:
    """The largest coefficient of each row, unless feasible weights keep its terms far smaller.

    A prohibitive cost must not make the other costs, and the budget, look like rounding.
    """
    lowest, highest = row_ranges(given.matrix)
    lowest, highest, places = -lowest.clip(max=0), highest.clip(0), np.arange(len(lowest))
    is_plain = np.diff(given.extra.indptr) == 0
    is_linear = is_plain & (places < given.equations + given.inequalities)
    # Positive terms are at most what the bound and the negative terms make up for.
    balanced = np.where(is_plain & (places < given.equations), np.minimum(highest, lowest), lowest)
    balanced += np.abs(given.offsets)
    largest = np.maximum(highest, lowest)
    is_lopsided = is_linear & (balanced > 0) & (largest > _LOPSIDED * balanced)
    return np.where(is_lopsided, balanced, largest)


def _reciprocal(sizes: Floats) -> Floats:
    """A power of two near 1/size, or 0 for 0."""
    return np.where(sizes > 0, unit_scale(sizes), 0.0)


def _other_cones(dims: Any) -> tuple[cones.Cone, ...]:
    def runs(values: list[Any]) -> list[tuple[int, Any]]:
        return [(len(list(same)), value) for value, same in groupby(values)]

    return (
        *(cones.SecondOrder(count, size) for count, size in runs(dims.soc)),
        *(cones.Semidefinite(count, n * (n + 1) // 2) for count, n in runs(dims.psd)),
        cones.Exponential(dims.exp, 3),
        *(cones.PowerCone(count, 3, float(exponent)) for count, exponent in runs(dims.p3d)),
    )
