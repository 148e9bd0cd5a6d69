"""Domains that choose another one, by their arguments, to do their work."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Bools, Floats, Ints
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.measure import Measure


class Wrapper(Domain):
    """The measure of ``inner``, on the set of ``shape``."""

    def __init__(self, inner: Domain, shape: Domain) -> None:
        self._inner, self._shape = inner, shape
        self.dim, self.volume = inner.dim, inner.volume
        self.is_finite, self._is_bounded = shape.is_finite, shape._is_bounded
        self._flaws = shape._flaws

    def contains(self, points: ArrayLike) -> Bools:
        return self._shape.contains(points)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self._inner.sample(count, rng)

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        return self._inner.rule(degree)

    def rule_size(self, degree: int) -> int:
        return self._inner.rule_size(degree)

    def candidates(self, count: int, rng: np.random.Generator) -> Floats:
        return self._shape.candidates(count, rng)

    def project(self, points: Floats) -> Floats:
        return self._shape.project(points)

    def tangents(self, points: Floats) -> Floats:
        return self._shape.tangents(points)

    def displacement(self, start: Floats, end: Floats) -> Floats:
        return self._shape.displacement(start, end)

    def reflect(self, points: Floats) -> Floats | None:
        return self._inner.reflect(points)

    def indices(self, points: Floats) -> Ints | None:
        return self._shape.indices(points)

    @cached_property
    def axes(self) -> Floats:
        return self._shape.axes

    def _built_in_measure(self) -> Measure:
        measure = self._inner._built_in_measure()
        # What a subclass has replaced is judged on the domain that the user holds.
        measure.domain = self
        return measure

    def _outwards(self, points: Floats, factor: float) -> Floats:
        return self._shape._outwards(points, factor)

    def _across_levels(
        self, objective: Callable[[Floats], Floats], starts: Floats, width: int
    ) -> Floats:
        return self._shape._across_levels(objective, starts, width)

    def _underlying_set(self) -> Domain:
        return self._shape._underlying_set()
