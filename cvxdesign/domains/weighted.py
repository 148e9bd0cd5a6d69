"""A domain's measure times a density."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import EPS, Bools, Floats, Rule, brief
from cvxdesign.domains.atoms import Atoms
from cvxdesign.domains.domain import Domain, as_domain
from cvxdesign.domains.finite import as_finite
from cvxdesign.domains.line import Law, Line, LineMeasure
from cvxdesign.domains.measure import Measure, measure_of
from cvxdesign.domains.outskirts import outskirts, roughest_chord
from cvxdesign.domains.panels import TINY
from cvxdesign.domains.product import Product
from cvxdesign.domains.wrapper import Wrapper
from cvxdesign.errors import InvalidInput

# The first panels of an interval. With 34 points on each, a peak of width 1e-4 shows.
_FIRST_PANELS = 64
# In several dimensions, rules have converged if their first moments agree to this.
_CONVERGED = 16 * EPS
# A density is a product of its sections if it differs from that by this part at the most.
_SEPARATED = 5e-14
# In the outskirts an exponent is large, and so is its rounding.
_SEPARATED_OUTSIDE = 1e-12
# Beyond this there is no exact design, and past that size no finer rule is tried.
_UNRESOLVED, _MOST_NODES, _HIGHEST_DEGREE = 1e-9, 2**19, 600
# Random points at which a density is checked, and among which a sample is chosen at a time.
_TRIALS = 2**14
# A coarse rule's mass must be this near to the finest rule's, or it has missed a feature.
_WITNESS_NODES = 20_000
# Along a chord a density needs the degree of each coordinate, and so many more, up to a limit.
_SPARE_DEGREES, _HIGHEST_CHORD_DEGREE = 24, 512
# It may then miss a polynomial by this part of its mean, or by this many times the rules' error.
_ROUGH, _ROUGH_FOR_GAP = 1e-12, 1e4
# A sample is drawn by rejection, of all but one point in this many at the worst.
_MOST_REJECTED = 2000


class Weighted(Wrapper):
    """The set of ``domain``, with its measure times ``density``.

    ``Design.integrate(f)`` is then ∫ f·density over the set, and ``Design.mean(f)`` is that
    divided by ``volume``, the integral of the density.

    Parameters
    ----------
    domain : Domain
    density : callable
        From points ``(N, dim)`` to values ``(N,)`` that are not negative. On an interval it may
        have kinks, jumps and singular ends. In more dimensions it must be smooth, unless
        it is a product of functions of independent coordinates.

    Examples
    --------
    >>> chebyshev = cd.Weighted(cd.Box([(-1, 1)]), lambda x: (1 - x[:, 0] ** 2) ** -0.5)
    >>> rule = cd.quadrature(cd.Polynomials(chebyshev, 9))
    >>> len(rule), round(rule.integrate(lambda x: 2 * x[:, 0] ** 2), 10)
    (5, 3.1415926536)
    """

    def __init__(self, domain: Domain, density: Callable[[Floats], ArrayLike]) -> None:
        self.domain, self.density = as_domain(domain), density
        if not callable(density):
            raise InvalidInput(
                f"density must be a function of points (N, dim); got {brief(density)}. For masses "
                "on given points, use PointSet(points, weights)."
            )
        checked, inner = partial(_checked, density), None
        if domain.is_finite:
            inner = _atoms(domain, checked)
        elif domain.dim == 1:
            inner = _line(domain, checked)
        else:
            inner = _separated(domain, checked)
        super().__init__(inner or _Reweighted(domain, checked), domain)

    def __repr__(self) -> str:
        return f"Weighted({self.domain!r})"


def _checked(density: Callable[[Floats], ArrayLike], points: Floats) -> Floats:
    with np.errstate(all="ignore"):
        values = np.asarray(density(points.copy()))
    if (
        values.shape not in ((), (len(points),), (len(points), 1))
        or values.dtype.kind not in "biuf"
    ):
        raise InvalidInput(
            f"density must return a real number for each point, shape ({len(points)},); got "
            f"{values.dtype} of shape {values.shape}."
        )
    values = np.broadcast_to(values.ravel(), len(points)).astype(float)
    if not np.isfinite(values).all():
        row = np.isfinite(values).argmin()
        raise InvalidInput(
            f"A density must be finite inside the domain; it is {values[row]} at "
            f"{points[row].tolist()}."
        )
    # A formula that touches zero may round to just below it.
    if values.min(initial=0) < -8 * EPS * max(values.max(initial=0), 1e-300):
        raise InvalidInput(
            f"A density must not be negative; it is {values.min():.3g} at "
            f"{points[values.argmin()].tolist()}. Put its sign into the integrand."
        )
    return values.clip(0)


def _require_mass(masses: Floats) -> None:
    if not masses.any():
        raise InvalidInput(
            f"A density must have mass; it is 0 at all {len(masses):,} points at which it was "
            "tried. If it has a narrow peak, make the domain smaller."
        )


def _atoms(domain: Domain, density: Callable[[Floats], Floats]) -> Domain:
    finite = as_finite(domain)
    masses = finite.weights * density(finite.points)
    _require_mass(masses)
    atoms = Atoms("the weighted set", finite.points, masses, 0.0, (False, False))
    atoms.volume = domain.volume * float(masses.sum())
    return atoms


def _line(domain: Domain, density: Callable[[Floats], Floats]) -> Line | None:
    """The weighted measure, if the domain is an interval whose own density is known."""
    measure = measure_of(domain)
    if isinstance(measure, LineMeasure):
        base = measure.line
        law, loc, scale, mass = base.law, base.loc, base.scale, base.mass
    elif (cubes := measure.cubes()) is not None and len(cubes.shares) == 1:
        corners = np.vstack([cubes.low, cubes.high])
        low, high = np.sort(cubes.place(np.zeros(2, dtype=np.int64), corners)[:, 0]).tolist()
        law = Law(np.ones_like, (low, high), partial(np.linspace, low, high, _FIRST_PANELS + 1))
        loc, scale, mass = 0.0, 1.0, high - low
    else:
        return None
    product = partial(_times, law.density, density, loc, scale)
    edges = partial(_subdivided, law.edges)
    line = Line(f"the weight on {domain!r}", Law(product, law.ends, edges, law.body), loc, scale)
    line.volume = domain.volume * line.mass / mass
    return line


def _separated(domain: Domain, density: Callable[[Floats], Floats]) -> Domain | None:
    """The product of weighted factors, if the density is a product of functions of each."""
    measure = measure_of(domain)
    factors = [factor.domain for factor in measure.factors()]
    if len(factors) == 1:
        return None
    rng = np.random.default_rng(0)
    trials = domain.sample(_TRIALS, rng)
    heights = density(trials)
    _require_mass(heights)
    # A typical point, since the largest value may lie beside a singularity.
    carried = np.flatnonzero(heights)
    row = carried[np.argsort(heights[carried])[9 * len(carried) // 10]]
    ends = np.cumsum([0] + [factor.dim for factor in factors]).tolist()
    columns = [slice(*pair) for pair in itertools.pairwise(ends)]
    sections = [partial(_section, density, trials[row], heights[row], own) for own in columns]

    def is_product(points: Floats, relative: float, absolute: float) -> bool:
        parts = [section(points[:, own]) for section, own in zip(sections, columns, strict=True)]
        with np.errstate(over="ignore", invalid="ignore"):
            together = heights[row] * np.prod(parts, axis=0)
        return np.allclose(together, density(points), relative, absolute)

    if not is_product(trials, _SEPARATED, TINY):
        return None
    # Where a factor vanishes on the boundary, a formula may leave rounding in its place.
    if not is_product(
        outskirts(domain, _TRIALS, rng), _SEPARATED_OUTSIDE, _SEPARATED * heights[row]
    ):
        return None
    product = Product(*map(Weighted, factors, sections))
    product.volume *= heights[row] * domain.volume / math.prod(f.volume for f in factors)
    return product


def _section(
    density: Callable[[Floats], Floats], through: Floats, height: float, own: slice, part: Floats
) -> Floats:
    """The density as a function of some coordinates, relative to its value at a point."""
    points = np.tile(through, (len(part), 1))
    points[:, own] = part
    return density(points) / height


def _subdivided(edges: Callable[[], Floats]) -> Floats:
    coarse = edges()
    parts = max(_FIRST_PANELS * 2 // len(coarse), 1)
    places = np.arange((len(coarse) - 1) * parts + 1) / parts
    return np.interp(places, np.arange(len(coarse)), coarse)


def _times(
    base: Callable[[Floats], Floats],
    density: Callable[[Floats], Floats],
    loc: float,
    scale: float,
    t: Floats,
) -> Floats:
    values = np.array(base(t))
    if (carried := values > 0).any():
        values[carried] *= density(loc + scale * t[carried, None])
    return values


class _Reweighted(Domain):
    """The rules of ``base`` times a density, raised in degree by what the density takes."""

    def __init__(self, base: Domain, density: Callable[[Floats], Floats]) -> None:
        self._base, self._density, self.dim = base, density, base.dim
        self._trials = base.sample(_TRIALS, np.random.default_rng(0))
        self._heights = density(self._trials)
        _require_mass(self._heights)
        self._extra, self._mean = self._resolve()
        self.volume = base.volume * self._mean

    def _resolve(self) -> tuple[int, float]:
        """The degree from which rules agree on the first moments, and the mean of the density."""
        degrees, moments, degree = [], [], 1
        centre, spread = self._trials.mean(axis=0), np.ptp(self._trials, axis=0).clip(1e-300)
        gaps = np.array([math.inf])
        while (
            degree <= _HIGHEST_DEGREE and (size := self._base.rule_size(degree + 2)) <= _MOST_NODES
        ):
            points, masses, _ = self._weighed(degree + 2)
            u = (points - centre) / spread
            moments.append(
                np.hstack([masses.sum(), (masses * u.T).sum(1), (masses * u.T**2).sum(1)])
            )
            degrees.append(degree)
            with np.errstate(all="ignore"):
                gaps = np.abs(np.array(moments) - moments[-1]).max(axis=1) / moments[-1][0]
            if size >= _WITNESS_NODES and gaps[-2:][0] <= _CONVERGED:
                break
            degree += 2 * (1 + degree // 8)
        gap = gaps[-2] if len(gaps) > 1 else math.inf
        if not gap <= _UNRESOLVED:
            raise InvalidInput(
                f"A density that couples coordinates must be smooth, so that the domain's rules "
                f"integrate it; the two finest of up to {_MOST_NODES:,} points differ by "
                f"{gap:.1g}. Use a PointSet with weights, or a Domain with a rule of its own."
            )
        missed = np.flatnonzero(~(gaps <= max(_CONVERGED, gap)))
        extra, mean = degrees[missed.max(initial=-1) + 1] + 2, float(moments[-1][0])
        self._require_smooth(extra, mean * max(_ROUGH, _ROUGH_FOR_GAP * gap))
        return extra, mean

    def _require_smooth(self, extra: int, allowed: float) -> None:
        """Rules can agree and all miss a layer, a corner or a tail. Chords through those do not."""
        degree = min(max(self.dim, 2) * extra + _SPARE_DEGREES, _HIGHEST_CHORD_DEGREE)
        miss, place = roughest_chord(self._base, self._density, degree, np.random.default_rng(1))
        if miss > allowed:
            raise InvalidInput(
                f"A density that couples coordinates must be smooth; near {place.tolist()} it has "
                f"a feature of height {miss:.1g} that the domain's rules miss. Use a PointSet with "
                "weights, or a Domain with a rule of its own."
            )

    def _weighed(self, degree: int) -> Rule:
        points, weights, _ = measure_of(self._base).rule(degree)
        return Rule(points, weights * self._density(points))

    def contains(self, points: ArrayLike) -> Bools:
        return self._base.contains(points)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        ceiling = min(1.25 * self._heights.max(), _MOST_REJECTED * self._mean)
        found = [np.empty((0, self.dim))]
        while (missing := count - sum(map(len, found))) > 0:
            trials = self._base.sample(
                int(min(2 * missing * ceiling / self._mean, 8 * _TRIALS)), rng
            )
            found.append(trials[ceiling * rng.random(len(trials)) < self._density(trials)])
        return np.vstack(found)[:count]

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        points, masses, _ = self._weighed(degree + self._extra)
        return points[masses > 0], masses[masses > 0] / masses.sum()

    def rule_size(self, degree: int) -> int:
        return self._base.rule_size(degree + self._extra)

    def reflect(self, points: Floats) -> Floats | None:
        return measure_of(self._base).reflect(points) if self._is_even else None

    @cached_property
    def _is_even(self) -> bool:
        images = measure_of(self._base).reflect(self._trials)
        return images is not None and np.allclose(self._density(images), self._heights, 1e-10, 0)

    def _built_in_measure(self) -> Measure:
        measure = Measure(self)
        measure.is_rule_exact = False
        return measure
