"""The region of named factors."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Bools, Floats, Ints, as_points, brief
from cvxdesign.core.limits import require_memory, require_within
from cvxdesign.core.names import find_name
from cvxdesign.core.rows import top
from cvxdesign.domains.domain import Domain, spatial
from cvxdesign.domains.factors.factor import Factor, pd
from cvxdesign.domains.factors.linear import LinearRegion
from cvxdesign.domains.factors.lines import FactorLines
from cvxdesign.domains.factors.rules import FactorCells
from cvxdesign.domains.factors.sampling import uniform
from cvxdesign.domains.factors.text import Constraint
from cvxdesign.domains.finite import PointSet
from cvxdesign.errors import InvalidInput

# Up to this many combinations of levels are listed, and a certificate checks every one.
MOST_LISTED = 2**17
# Halvings that bring a point to the edge of what is allowed, to rounding.
_BISECTIONS = 48
# Optimal designs for quadratics put about this share of each range at its midpoint.
_MIDPOINT_SHARE = 0.25
# Random points from which a search changes levels, beside those that it is given.
_STARTS_PER_FACTOR = 32


class Factors(Domain):
    """Named factors, with the uniform measure on the combinations that may be run.

    A point has a coordinate for each factor: its value, or the position of its category. The
    ``volume`` is 1, so integrals are means.

    Parameters
    ----------
    factors : dict
        By name, a tuple ``(low, high)`` for a range, or a list of levels. Levels that are all
        numbers are numeric, and any others are categories.
    constraints : str, or sequence of str
        Linear, as in ``"a + b + c == 1"`` or ``"heat + 2*minutes <= 300"``, with backticks around
        a name that has spaces. The text is parsed, and never run.
    allowed : callable, optional
        From a DataFrame of runs to a mask of those that may be made.

    Attributes
    ----------
    names : tuple of str

    Examples
    --------
    >>> cd.Factors({"heat": (180, 220), "dose": [1, 2, 5], "oil": ["palm", "olive"]})
    Factors(heat: range 180 to 220; dose: levels [1, 2, 5]; oil: categories ['palm', 'olive'])
    """

    volume = 1.0

    def __init__(
        self,
        factors: Mapping[str, Any],
        constraints: str | Iterable[str] = (),
        allowed: Callable[[Any], ArrayLike] | None = None,
    ) -> None:
        if not isinstance(factors, Mapping) or not factors:
            raise InvalidInput(
                f"factors must be a dict such as {{'heat': (180, 220), 'oil': ['palm', 'soy']}}; "
                f"got {brief(factors)}. For a table, use Factors.from_table."
            )
        if allowed is not None and not callable(allowed):
            raise InvalidInput(f"allowed must be a function of a DataFrame; got {brief(allowed)}.")
        require_within("coordinates", len(factors), "The number of factors")
        self.factors = tuple(Factor.parse(name, given) for name, given in factors.items())
        self.names, self.dim, self.allowed = tuple(factors), len(factors), allowed
        is_several = isinstance(constraints, Iterable) and not isinstance(constraints, str)
        self.constraints: tuple[Any, ...] = tuple(constraints) if is_several else (constraints,)
        rows = [row for text in self.constraints for row in Constraint(text, self.factors).rows]
        self.region = LinearRegion(self.factors, rows)
        self.is_finite = 0 < math.prod(len(each.levels) for each in self.factors) <= MOST_LISTED
        if self.region.is_empty:
            raise self._emptiness("the constraints leave none")
        if self.is_restricted and not len(self._grid if self.is_finite else self._survey):
            raise self._emptiness("none was found that is allowed")

    @classmethod
    def from_table(cls, table: Any) -> "Factors":
        """A range for each numeric column, and the categories of each other one.

        A column that holds one value is left out.
        """
        if not isinstance(table, pd.DataFrame | Mapping):
            raise InvalidInput(
                f"table must be a DataFrame or a dict of columns; got {brief(table)}."
            )
        factors: dict[str, Any] = {}
        for name, column in pd.DataFrame(table).items():
            if (cells := column.dropna()).nunique() < 2:
                continue
            if cells.dtype.kind in "iuf":
                factors[str(name)] = (cells.min(), cells.max())
            else:
                factors[str(name)] = list(
                    pd.Categorical(cells).remove_unused_categories().categories
                )
        return cls(factors)

    def to_frame(self, points: ArrayLike) -> Any:
        """Points ``(N, dim)`` as a DataFrame with a column for each factor."""
        columns = zip(self.factors, as_points(points, self.dim).T, strict=True)
        return pd.DataFrame({each.name: each.column(column) for each, column in columns})

    def to_points(self, frame: Any) -> Floats:
        """The inverse of ``to_frame``. Other columns are ignored, and any number is taken."""
        table = pd.DataFrame(frame)
        places = {name: find_name(name, table.columns, self.names) for name in self.names}
        if missing := [name for name in self.names if places[name] is None]:
            raise InvalidInput(
                f"The runs must have a column for each factor; {missing[0]!r} is not among "
                f"{brief(list(table.columns))}. Add it."
            )
        return np.column_stack(
            [each.coordinates(table.iloc[:, places[each.name]]) for each in self.factors]
        )

    def coded(self, points: Floats) -> Floats:
        """The points with each numeric factor on the scale from −1 to 1."""
        is_numeric = [each.kind != "categories" for each in self.factors]
        return np.where(is_numeric, (points - self.region.centre) / self.region.half, points)

    @property
    def is_restricted(self) -> bool:
        """Whether some combinations may not be run."""
        return bool(self.constraints) or self.allowed is not None

    def contains(self, points: ArrayLike) -> Bools:
        array = as_points(points, self.dim)
        inside = (self._on_levels(array).clip(self.region.low, self.region.high) == array).all(
            axis=1
        )
        inside[inside] = self.permits(array[inside])
        return inside

    def permits(self, points: Floats) -> Bools:
        """Which points meet the constraints and are allowed, given valid values of each factor."""
        inside = self.region.holds(points)
        if self.allowed is None or not inside.any():
            return inside
        mask = np.asarray(self.allowed(self.to_frame(points[inside])))
        if mask.dtype != bool or mask.shape != (inside.sum(),):
            raise InvalidInput(
                f"allowed must return a boolean for each row; for {inside.sum()} rows it returned "
                f"{mask.dtype} of shape {mask.shape}."
            )
        inside[inside] = mask
        return inside

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        if self.is_finite:
            return self._grid[rng.integers(len(self._grid), size=count)]
        require_memory("a sample of the factors", count, self.dim)
        return uniform(self.region, self.contains, count, rng)

    def candidates(self, count: int, rng: np.random.Generator) -> Floats:
        """Corners, midpoints and points on faces, and a third anywhere. Distinct if finite."""
        if self.is_finite:
            return self._listed.candidates(count, rng)
        inside, (low, high) = self.sample(count, rng), self.region.extent
        draws = rng.random(inside.shape)
        ends = np.where(rng.random(inside.shape) < 0.5, low, high)
        marks = np.where(draws < _MIDPOINT_SHARE, low / 2 + high / 2, ends)
        marks[::3] = ends[::3]
        marks = np.where(self.region.is_range, marks, inside)
        marks[2::3] = inside[2::3]
        return self._towards(self.region.project(marks), inside)

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        if self.is_finite:
            return self._grid, self._listed.weights
        require_memory("a rule on the factors", self.rule_size(degree), self.dim)
        return self.cells.rule(degree)[:2]

    def rule_size(self, degree: int) -> int:
        if self.is_finite:
            return len(self._grid)
        if self.allowed is not None or self.cells.simplices is None:
            raise InvalidInput(
                f"An exact design needs integrals, and there are none for {self!r}. Leave out "
                "allowed=, tie fewer ranges by constraints, or use a PointSet."
            )
        return int(self.cells.size(degree))

    def project(self, points: Floats) -> Floats:
        nearest = self.region.project(self._on_levels(points))
        if self.is_restricted and (outside := ~self.permits(nearest)).any():
            near = self._tree.query(self._separated(nearest[outside]))[1]
            nearest[outside] = self._towards(nearest[outside], self._survey[near])
        return nearest

    def indices(self, points: Floats) -> Ints | None:
        return self._listed.indices(points) if self.is_finite else None

    def _across_levels(
        self, objective: Callable[[Floats], Floats], starts: Floats, width: int
    ) -> Floats:
        if self.region.is_range.all() and self.allowed is None:
            return starts
        lines = FactorLines(self, np.ones(self.dim, dtype=bool), {})
        origins = np.vstack([starts, self._survey[: _STARTS_PER_FACTOR * self.dim]])
        points, values = lines.ascend(lambda trials, _: objective(trials), origins, width)
        points, first = np.unique(points, axis=0, return_index=True)
        return np.vstack([starts, points[top(values[first], len(starts))]])

    @cached_property
    def axes(self) -> Floats:
        # Levels do not move. Clients expect an axis, so without ranges there is one of no length.
        basis = self.region.basis()
        return basis if basis.shape[1] else np.zeros((self.dim, 1))

    @cached_property
    def cells(self) -> FactorCells:
        """The region that the constraints leave, cut up for integration."""
        return FactorCells(self.region)

    @cached_property
    def _grid(self) -> Floats:
        shape = [len(each.levels) for each in self.factors]
        positions = np.unravel_index(np.arange(math.prod(shape)), shape)
        grid = np.column_stack(
            [each.settings[at] for each, at in zip(self.factors, positions, strict=True)]
        )
        return grid[self.permits(grid)]

    @cached_property
    def _listed(self) -> PointSet:
        return PointSet(self._grid)

    @cached_property
    def _tree(self) -> Any:
        return spatial.KDTree(self._separated(self._survey))

    def _separated(self, points: Floats) -> Floats:
        """Coordinates in which other levels are further away than any move of the ranges."""
        gaps = np.array([np.diff(each.settings).min() for each in self.factors])
        return points / gaps * np.where(self.region.is_range, 1, self.dim)

    def _on_levels(self, points: Floats) -> Floats:
        moved = points.copy()
        for axis in np.flatnonzero(~self.region.is_range):
            moved[:, axis] = self.factors[axis].nearest(points[:, axis])
        return moved

    def _towards(self, targets: Floats, inside: Floats) -> Floats:
        """The targets, or as far as the ranges get towards them from points inside."""
        if not self.is_restricted or not (outside := ~self.permits(targets)).any():
            return targets
        near = inside[outside]
        far = np.where(self.region.is_range, targets[outside], near)
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            is_inside = self.permits(middle)[:, None]
            near, far = np.where(is_inside, middle, near), np.where(is_inside, far, middle)
        reached = targets.copy()
        reached[outside] = near
        return reached

    def _emptiness(self, reason: str) -> InvalidInput:
        return InvalidInput(
            f"At least one combination must be possible; in {self!r}, {reason}. Loosen the "
            "restrictions, or widen the factors."
        )

    def __repr__(self) -> str:
        parts = [*map(str, self.factors), *self.constraints]
        if self.allowed is not None:
            parts.append("where allowed")
        return f"Factors({'; '.join(parts)})"
