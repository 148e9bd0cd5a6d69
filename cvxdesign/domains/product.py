"""The product of domains, with the product measure."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Bools, Floats, Ints, Rule, as_points
from cvxdesign.core.blocks import blocks
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.limits import require_memory
from cvxdesign.core.overrides import exact_type
from cvxdesign.domains.cubes import Cubes, ProductCubes
from cvxdesign.domains.domain import Domain, as_coordinate_count, as_domain
from cvxdesign.domains.exact_moments import ProductMoments
from cvxdesign.domains.finite import as_finite
from cvxdesign.domains.group import Group
from cvxdesign.domains.measure import Measure, is_built_in, measure_of
from cvxdesign.domains.product_basis import ProductBasis
from cvxdesign.errors import InvalidInput

spatial = LazyModule("scipy.spatial")

# Larger groups leave too few orbits to choose from, and take long to set up.
_LARGEST_GROUP = 48
# The groups of a product that a search is offered, beside the usual ones.
_MOST_GROUPS = 24
# A direction with less than this part of the widest spread belongs to a flat factor.
_FLAT = 1e-12
# Past this degree the polynomials are not counted factor by factor: that takes degree² steps.
_LONGEST_SERIES = 2000


class Product(Domain):
    """The product of sets, with the product of their measures.

    Parameters
    ----------
    *domains
        The factors, of any kind. A point has the coordinates of each in turn.

    Attributes
    ----------
    factors : tuple of Domain

    Examples
    --------
    >>> prism = cd.Product(cd.Simplex(2), cd.Box([(0, 4)]))
    >>> prism.dim, prism.volume
    (3, 2.0)
    """

    def __init__(self, *domains: Domain) -> None:
        if not domains:
            raise InvalidInput("Product needs at least one domain, as in Product(a, b); got none.")
        factors: list[Domain] = []
        for domain in map(as_domain, domains):
            is_nested = isinstance(domain, Product) and exact_type(domain) is Product
            factors.extend(domain.factors if is_nested else [domain])  # type: ignore[attr-defined]
        self.factors = tuple(factors)
        ends = np.cumsum([0] + [factor.dim for factor in factors]).tolist()
        self.dim = as_coordinate_count(ends[-1])
        self._columns = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.volume = math.prod(getattr(factor, "volume", 1.0) for factor in factors)
        self.is_finite = all(factor.is_finite for factor in factors)
        self._is_bounded = all(factor._is_bounded for factor in factors)
        self._flaws = tuple(flaw for factor in factors for flaw in factor._flaws)

    def contains(self, points: ArrayLike) -> Bools:
        parts = self._split(as_points(points, self.dim))
        return np.all([factor.contains(part) for factor, part in parts], axis=0)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return np.hstack([factor.sample(count, rng) for factor in self.factors])

    def candidates(self, count: int, rng: np.random.Generator) -> Floats:
        """A grid of a few candidates of each factor, then many of each, paired at random."""
        if self.is_finite:
            return np.unique(self._paired(count, rng), axis=0)
        moving = sum(factor.dim for factor in self.factors if not factor.is_finite)
        levels = math.prod(as_finite(f).count for f in self.factors if f.is_finite)
        per_axis = int((count // (2 * levels)) ** (1 / moving))
        if per_axis < 2:
            return self._paired(count, rng)
        odd = per_axis if per_axis == 2 else (per_axis - 1) | 1  # to include the centre
        grid = _combinations(
            [
                as_finite(factor).points
                if factor.is_finite
                else factor.candidates(odd**factor.dim, rng)
                for factor in self.factors
            ]
        )
        return np.vstack([grid, self._paired(count - len(grid), rng)])

    def _paired(self, count: int, rng: np.random.Generator) -> Floats:
        lists = [factor.candidates(count, rng) for factor in self.factors]
        return np.hstack([own[rng.permutation(count) % len(own)] for own in lists])

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        return product_rule([measure_of(f) for f in self.factors], [degree] * len(self.factors))[:2]

    def rule_size(self, degree: int) -> int:
        return math.prod(factor.rule_size(degree) for factor in self.factors)

    def project(self, points: Floats) -> Floats:
        return np.hstack([_nearest(factor, part) for factor, part in self._split(points)])

    def tangents(self, points: Floats) -> Floats:
        """Those of each factor. The coordinates of a finite one do not move."""
        parts = [np.zeros((len(points), self.dim, 0))]
        for factor, columns in zip(self.factors, self._columns, strict=True):
            if not factor.is_finite:
                own = factor.tangents(points[:, columns])
                parts.append(np.zeros((len(points), self.dim, own.shape[2])))
                parts[-1][:, columns] = own
        return np.concatenate(parts, axis=2)

    def displacement(self, start: Floats, end: Floats) -> Floats:
        parts = zip(self.factors, self._columns, strict=True)
        return np.concatenate([f.displacement(start[..., c], end[..., c]) for f, c in parts], -1)

    def reflect(self, points: Floats) -> Floats | None:
        images = [measure_of(factor).reflect(part) for factor, part in self._split(points)]
        found = [image for image in images if image is not None]
        return np.hstack(found) if len(found) == len(images) else None

    def indices(self, points: Floats) -> Ints | None:
        if not self.is_finite:
            return None
        rows, found = np.zeros(len(points), dtype=np.int64), np.ones(len(points), dtype=bool)
        for factor, part in self._split(points):
            own = as_finite(factor).indices(part)
            rows, found = rows * as_finite(factor).count + own, found & (own >= 0)
        return np.where(found, rows, -1)

    @cached_property
    def axes(self) -> Floats:
        return scipy.linalg.block_diag(*(factor.axes for factor in self.factors))

    def _built_in_measure(self) -> "ProductMeasure":
        return ProductMeasure(self)

    def _outwards(self, points: Floats, factor: float) -> Floats:
        return np.hstack([own._outwards(part, factor) for own, part in self._split(points)])

    def _across_levels(
        self, objective: Callable[[Floats], Floats], starts: Floats, width: int
    ) -> Floats:
        """The starts, and each of them at the best level of every finite factor in turn."""
        moved = starts.copy()
        for factor, columns in zip(self.factors, self._columns, strict=True):
            if factor.is_finite:
                levels = as_finite(factor).points
                for block in blocks(len(moved), len(levels) * width):
                    trials = np.repeat(moved[block], len(levels), axis=0)
                    trials[:, columns] = np.tile(levels, (len(moved[block]), 1))
                    best = objective(trials).reshape(-1, len(levels)).argmax(axis=1)
                    moved[block, columns] = levels[best]
        return np.vstack([starts, moved[(moved != starts).any(axis=1)]])

    def _split(self, points: Floats) -> list[tuple[Domain, Floats]]:
        """Each factor with its own coordinates of the points."""
        return [(f, points[:, own]) for f, own in zip(self.factors, self._columns, strict=True)]

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.factors))})"


class ProductMeasure(Measure):
    """Asks each factor's measure, so that only a rule costs exponentially in their number."""

    def __init__(self, product: Product) -> None:
        super().__init__(product)
        self._product = product
        self._factors = [measure_of(factor) for factor in product.factors]
        self.has_rule = all(factor.has_rule for factor in self._factors)
        self.is_rule_exact = all(factor.is_rule_exact for factor in self._factors)
        self.has_recurrence = all(factor.has_recurrence for factor in self._factors)
        self.has_tails = any(factor.has_tails for factor in self._factors)
        self.highest_moment = min(factor.highest_moment for factor in self._factors)

    def factors(self) -> list[Measure]:
        return [part for factor in self._factors for part in factor.factors()]

    def spread(self, orders: Callable[[], Ints], count: int, rng: np.random.Generator) -> Floats:
        drawn = cache(orders)
        parts = zip(self._factors, self._product._columns, strict=True)
        return np.hstack(
            [f.spread(partial(_columns_of, drawn, own), count, rng) for f, own in parts]
        )

    def basis(self, degree: int) -> ProductBasis:
        bases = [factor.basis(degree) for factor in self._factors]
        return ProductBasis.of_total_degree(bases, self._product._columns, degree)

    def most_polynomials(self, degree: int) -> int:
        # Those of each exact degree multiply as power series do. Python's integers cannot overflow.
        if degree > _LONGEST_SERIES:
            return super().most_polynomials(degree)
        series: Any = np.ones(1, dtype=object)
        for factor in self._factors:
            counts = np.array([0, *map(factor.most_polynomials, range(degree + 1))], dtype=object)
            series = np.convolve(series, np.diff(counts))[: degree + 1]
        return int(series.sum())

    def exact_moments(self) -> ProductMoments | None:
        known = [found for f in self._factors if (found := f.exact_moments()) is not None]
        is_known = exact_type(self.domain) is not None and len(known) == len(self._factors)
        return ProductMoments(tuple(known)) if is_known else None

    def cubes(self) -> Cubes | None:
        known = [cubes for factor in self._factors if (cubes := factor.cubes()) is not None]
        if not is_built_in(self.domain) or len(known) < len(self._factors):
            return None
        return ProductCubes.of(self.domain, known)

    def groups(self) -> Iterator[Group]:
        """The usual guesses, and products of the factors' own groups, as a prism has."""
        yield from super().groups()
        if len(self._factors) > 3 or any(factor.is_finite for factor in self._product.factors):
            return
        nodes, weights, _ = self.rule(2)
        center = weights @ nodes
        _, spreads, directions = np.linalg.svd(np.sqrt(weights)[:, None] * (nodes - center), False)
        if spreads[-1] < _FLAT * spreads[0]:
            return
        axes = directions.T * spreads
        choices = [[Group.trivial(f.domain.dim), *f.groups()] for f in self._factors]
        for groups in itertools.islice(itertools.product(*choices), 1, _MOST_GROUPS):
            if math.prod(group.order for group in groups) > _LARGEST_GROUP:
                continue
            name = " by ".join(group.name for group in groups)
            maps = itertools.product(*(group._maps for group in groups))
            linear = np.array([scipy.linalg.block_diag(*parts) for parts in maps])
            yield Group(name, np.linalg.solve(axes, linear @ axes), center, axes)

    def require_consistent(self) -> None:
        for factor in self._factors:
            factor.require_consistent()
        super().require_consistent()


def product_rule(measures: list[Measure], degrees: list[int]) -> Rule:
    """The tensor product of a rule of each measure, the last varying fastest."""
    pairs = list(zip(measures, degrees, strict=True))
    size = math.prod(measure.rule_size(degree) for measure, degree in pairs)
    require_memory("a product rule", size, sum(measure.domain.dim for measure in measures))
    rules = [measure.rule(degree) for measure, degree in pairs]
    weights: Floats = np.ones(1)
    for rule in rules:
        weights = np.outer(weights, rule.weights).ravel()
    return Rule(_combinations([rule.points for rule in rules]), weights)


def _columns_of(orders: Callable[[], Ints], columns: slice) -> Ints:
    return orders()[:, columns]


def _combinations(lists: list[Floats]) -> Floats:
    grid: Floats = np.empty((1, 0))
    for points in lists:
        grid = np.hstack([np.repeat(grid, len(points), axis=0), np.tile(points, (len(grid), 1))])
    return grid


def _nearest(factor: Domain, points: Floats) -> Floats:
    if not factor.is_finite:
        return factor.project(points)
    listed = as_finite(factor).points
    inside_reach = np.clip(points, listed.min(axis=0), listed.max(axis=0))
    return listed[spatial.KDTree(listed).query(inside_reach)[1]]
