"""The weights that are allowed on some candidates: the simplex, cut by caps and by cones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Ints, Rule
from cvxdesign.core.rows import top
from cvxdesign.experiment.constraints.cones import Nonnegative, Zero
from cvxdesign.experiment.constraints.region import Region
from cvxdesign.programs.program import Program

# A sum of a few weights may pass its cap by this part, through rounding alone.
_CAP_SLACK = 64 * EPS
# Under caps, the best mean is first sought among so many of the largest values.
_LIKELY_ROWS = 4096


class Support(NamedTuple):
    """The most that ``values @ w`` can be, and the least value that such weights use."""

    most: float
    level: float


def support(values: Floats, upper: Floats | None) -> Support:
    """The support function of the simplex under caps: the largest values are filled first."""
    if upper is None:
        return Support(largest := float(values.max()), largest)
    rows = top(values, _LIKELY_ROWS)
    if upper[rows].sum() <= 1:
        rows = np.arange(len(values))
    rows = rows[np.argsort(-values[rows])]
    filled = np.minimum(np.cumsum(upper[rows]), 1.0)
    last = int(np.argmax(filled == filled[-1]))
    return Support(float(np.diff(filled, prepend=0.0) @ values[rows]), float(values[rows[last]]))


@dataclass(frozen=True, eq=False)
class WeightSet:
    """w ≥ 0 with Σ wᵢ = 1, w ≤ ``upper`` and w in ``region``. None restricts nothing."""

    upper: Floats | None = None
    region: Region | None = None

    @classmethod
    def from_arrays(
        cls,
        count: int,
        upper: Floats | None,
        entries: Floats | None,
        offsets: Floats | None,
        cones: Floats | None,
    ) -> WeightSet:
        """The inverse of ``arrays``, for ``count`` candidates."""
        if entries is None or offsets is None or cones is None:
            return cls(upper)
        return cls(upper, Region.from_arrays(entries, offsets, cones, count))

    def arrays(self) -> tuple[Floats | None, Floats | None, Floats | None, Floats | None]:
        """The caps and the region as numbers, which a claim can hold."""
        entries, offsets, cones = (None,) * 3 if self.region is None else self.region.arrays()
        return self.upper, entries, offsets, cones

    @property
    def is_restricted(self) -> bool:
        """Whether there are caps or other constraints."""
        return self.upper is not None or self.region is not None

    @property
    def is_linear(self) -> bool:
        """Whether all constraints are linear in the weights alone."""
        return self.region is None or self.region.is_linear

    @property
    def is_polyhedral(self) -> bool:
        """Whether a linear program can hold the set."""
        cones = () if self.region is None else self.region.cones
        return all(type(cone) in (Zero, Nonnegative) for cone in cones)

    def caps(self, count: int) -> Floats:
        """The most weight that each of the ``count`` candidates may have."""
        return np.ones(count) if self.upper is None else self.upper

    def net(self, sensitivities: Floats, multipliers: Floats | None) -> Floats:
        """Values whose mean is at least that of the sensitivities, for all weights in the set."""
        if self.region is None:
            return sensitivities
        return sensitivities - self.region.multiplier_terms(multipliers)

    def support(self, values: Floats) -> Support:
        """The support function under the caps. The region enters through ``net``."""
        return support(values, self.upper)

    def extra_points(self) -> int | None:
        """The points that the set adds to a vertex: one for each constraint; any for caps."""
        if self.upper is not None:
            return None
        return 0 if self.region is None else len(self.region.offsets)

    def among(self, indices: Ints) -> WeightSet:
        """The same set, where all other candidates have no weight."""
        upper = None if self.upper is None else self.upper[indices]
        return WeightSet(upper, self.region and self.region.among(indices))

    def restricted(self, program: Program) -> Program:
        """A program on these candidates, with the caps and constraints added."""
        named, weights = dict(program.constraints), program.weights
        if self.upper is not None:
            named["upper"] = weights <= self.upper
        if self.region is not None:
            named |= self.region.constraints(weights)
        return Program.of(program.problem.objective, weights, **named)

    def worst_violation(self, rule: Rule, auxiliary: Floats | None) -> float:
        """The largest part of its terms by which a design misses a constraint of the region."""
        if self.region is None:
            return 0.0
        return self.region.violation(np.asarray(rule.indices), rule.weights, auxiliary).worst

    def violations(self, rule: Rule, auxiliary: Floats | None) -> list[str]:
        """Which of the caps and constraints a design breaks. It must know its ``indices``."""
        found, indices = [], np.asarray(rule.indices)
        if self.upper is not None:
            rows, repeats = np.unique(indices, return_inverse=True)
            totals, caps = np.bincount(repeats, rule.weights), self.upper[rows]
            excesses = totals - caps * (1 + _CAP_SLACK)
            if excesses.max(initial=0.0) > 0:
                at = excesses.argmax()
                found.append(
                    f"candidate {rows[at]} has weight {totals[at]}, over its cap {caps[at]}"
                )
        if self.region is not None and not self.region.contains(indices, rule.weights, auxiliary):
            found.append("the weights do not meet the constraints")
        return found


def auxiliary_of(program: Program) -> Floats | None:
    """The region's auxiliary variables in a solved program, if it has any."""
    variable = program.problem.var_dict.get("auxiliary")
    return None if variable is None else variable.value


def multipliers_of(program: Program) -> Floats | None:
    """The region's multipliers in a solved program, if it has any."""
    region = program.constraints.get("region")
    return None if region is None or region.dual_value is None else np.atleast_1d(region.dual_value)
