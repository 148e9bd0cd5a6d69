"""A derivative from five calls of a model in the place of ten, for models with many scenarios.

With the values at θ, θ ± h and θ ± 2h, the central difference of fourth order is as accurate as the
extrapolated one if h is somewhat shorter. The third and fourth differences of the same values show
where it is not: beside a kink, or where the step passes over a narrow line. A jump in the
curvature, as at a spline's knot, looks like a cubic to them, so a value much nearer θ must agree
too. Where any of these fails, the extrapolated difference answers.
"""

from dataclasses import dataclass

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.spaces.sensitivity import NOISY, Sensitivity

# The parts of the extrapolation's step that are tried, the longest and least rounded first.
_PARTS = (1 / 4, 1 / 8, 1 / 16, 1 / 32)
# In units of the extrapolation's error: the most at the probes, and the most expected anywhere.
_AT_PROBES, _ANYWHERE = 4, 100
# The place of the confirming value, as a part of h. A nearer one would be mostly rounding.
_NEAR = 2.0**-5


@dataclass(frozen=True)
class FivePoint:
    """``size`` is the largest derivative at the probes."""

    thorough: Sensitivity
    step: float
    size: float

    @classmethod
    def of(cls, thorough: object, probes: Floats) -> "FivePoint | None":
        """None unless this way is quicker than ``thorough``, and as good at the probes."""
        if not isinstance(thorough, Sensitivity) or thorough.is_analytic or thorough.noise > NOISY:
            return None
        known, unmoved = thorough(probes), thorough.shifted(probes, 0.0)
        for step in (part * thorough.step for part in _PARTS):
            quick = cls(thorough, step, float(np.abs(known).max()))
            error = np.abs(quick(probes, unmoved) - known).max()
            if step >= thorough.least_step and error <= _AT_PROBES * thorough.error:
                return quick
        return None

    def __call__(self, points: Floats, unmoved: Values) -> Values:
        """The derivatives ``(N, r)``, given the responses at θ."""
        step, shifted = self.step, self.thorough.shifted
        up, down, far_up, far_down = (shifted(points, k * step) for k in (1, -1, 2, -2))
        near = shifted(points, _NEAR * step)
        with np.errstate(invalid="ignore"):
            first, second = up - down, up + down - 2 * unmoved
            third = far_up - far_down - 2 * first
            fourth = far_up + far_down - 4 * (up + down) + 6 * unmoved
            derivative = (first - third / 6) / (2 * step)
            bend = _NEAR**2 * (second - fourth / 12) / 2 + _NEAR**3 * third / 12
            miss = near - unmoved - _NEAR * step * derivative - bend
        # A smooth function's differences fall in about this ratio, and the fifth is the error.
        ratio = (_ANYWHERE * self.thorough.error / self.size) ** (1 / 4)
        change = 4 * step * self.size
        is_smooth = (np.abs(third) <= change * ratio**2) & (np.abs(fourth) <= change * ratio**3)
        # What the model's own noise, and the error expected of the slope, can leave.
        allowed = self.thorough.error * (self.thorough.step + _ANYWHERE * _NEAR * step)
        is_smooth &= np.abs(miss) <= allowed
        if not is_smooth.all():
            rough = ~is_smooth.all(axis=1)
            derivative[rough] = self.thorough(points[rough])
        return derivative
