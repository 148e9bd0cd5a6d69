"""Whether a user's account of a domain is consistent.

A domain describes itself three times: ``contains`` gives the set, and ``rule`` and ``sample`` each
give μ. Integrals come from ``rule``. A built-in domain is tested once for all. Any other, and any
subclass that replaces one of the three, is checked here before an integral is taken from it.
"""

import inspect
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Rule, as_floats, as_points, brief
from cvxdesign.core.overrides import library_class, overridden
from cvxdesign.core.warn import warn
from cvxdesign.errors import InvalidInput

if TYPE_CHECKING:
    from cvxdesign.domains.domain import Domain

# Means over this many points have standard errors below 1%.
_SAMPLE_POINTS = 2**14
# Not a seed that a search is likely to use.
_SEED = 2**59 - 55
# A sample is compared with a rule of this degree, or with the first that has this many nodes.
_COMPARED_DEGREE, _COMPARED_NODES = 16, 500
# Directions beside the axes, which alone would miss a wrong correlation.
_RANDOM_DIRECTIONS = 8
# A true sample strays this many standard errors in one comparison of 1e11.
_STANDARD_ERRORS = 7
# A point this far outside, relative to the set, was put there by more than rounding.
_OUTSIDE = 1e-9
# A projection that moves a point of the set this far, relative to the set, knows another set.
_MOVED = 1e-3
# A volume is compared by rejection from a box, which needs this many hits. The box is that of the
# sample, widened by this share on each side.
_LEAST_HITS, _BOX_MARGIN = 1000, 0.1
# Coordinates or weights this near, relative to the largest, differ by rounding alone.
_SAME_LEVEL = 1e-9
# Three Gauss points are evenly spaced, and no more than three.
_LEAST_STEPS = 3


def positive_rule(domain: "Domain", degree: int) -> Rule:
    """``domain.rule(degree)`` as a probability measure, refused unless it is a measure."""
    given, call = domain.rule(degree), f"{type(domain).__name__}.rule({degree})"
    try:
        nodes, masses = given[:2]
    except (TypeError, ValueError):
        raise InvalidInput(f"{call} must return (points, weights); got {brief(given)}.") from None
    points = as_points(nodes, domain.dim, f"The points of {call}")
    weights = as_floats(masses, f"The weights of {call}")
    if weights.shape != (len(points),) or not weights.any():
        raise InvalidInput(
            f"{call} must give a weight to each of its {len(points)} points, and not all zero; "
            f"got {brief(weights)} of shape {weights.shape}."
        )
    if weights.min() < 0:
        raise InvalidInput(
            f"The weights of {call} must be positive; row {weights.argmin()} holds the negative "
            f"weight {weights.min():.6g}. Use a positive rule, such as a product of Gauss rules: "
            "it may have any number of points."
        )
    return Rule(points, weights / weights.sum())


def finer_rule(domain: "Domain", degree: int, rule: Rule) -> Rule | None:
    """The next rule that is not ``rule``, which is that of ``degree``. None if it is fixed.

    A fixed rule may well be exact to every degree that is asked for, but a plain sum is not.
    """
    step = 2
    while np.array_equal((finer := positive_rule(domain, degree + step)).points, rule.points):
        # The square of a polynomial that vanishes at N nodes has degree 2N at most.
        if step > 2 * len(rule.weights):
            if _is_plain_sum(rule):
                raise fixed_rule_error(domain, rule)
            return None
        step *= 2
    return finer


def fixed_rule_error(domain: "Domain", rule: Rule) -> InvalidInput:
    return InvalidInput(
        f"{type(domain).__name__}.rule(degree) must be exact to that degree; it gives the same "
        f"{len(rule.weights)} points for every degree, which cannot be. Let the rule grow with "
        "the degree, or make its points a PointSet."
    )


def _is_plain_sum(rule: Rule) -> bool:
    """Whether the rule is a mean over a sample, or a sum over even steps along an axis or a radius.

    Equal weights can be exact on a circle or a sphere, where the nodes are equally far from their
    centroid.
    """
    offsets = rule.points - rule.weights @ rule.points
    radii = np.linalg.norm(offsets, axis=1)
    is_round = np.ptp(radii) <= _SAME_LEVEL * radii.max()
    if np.ptp(rule.weights) <= _SAME_LEVEL * rule.weights.max() and not is_round:
        return True
    return any(_is_evenly_spaced(levels, radii.max()) for levels in [*offsets.T, radii])


def _is_evenly_spaced(levels: Floats, size: float) -> bool:
    steps = np.diff(np.sort(levels))
    steps = steps[steps > _SAME_LEVEL * size]
    return len(steps) >= _LEAST_STEPS and bool(np.ptp(steps) <= _SAME_LEVEL * size)


def require_inside(domain: "Domain", points: Floats, source: str) -> None:
    """Refuse points that the domain gave and does not contain, unless rounding explains it."""
    strays = points[~np.asarray(domain.contains(points))]
    if not len(strays):
        return
    nearest = domain.project(strays)
    allowed = _OUTSIDE * np.ptp(domain._survey, axis=0).max() + 8 * EPS * np.abs(strays)
    is_near = np.all(np.abs(domain.displacement(strays, nearest)) <= allowed, axis=1)
    is_explained = is_near & domain.contains(nearest)
    if not is_explained.all():
        raise InvalidInput(
            f"The points of {source} must lie in the domain; {strays[~is_explained][0].tolist()} "
            f"is outside, by {type(domain).__name__}.contains. Define contains, sample and rule "
            "for one and the same set."
        )


def require_projection_fits(domain: "Domain") -> None:
    """Refuse a subclass whose set outgrows an inherited ``project``, which confines searches."""
    changed = overridden(domain)
    if inspect.isabstract(base := library_class(domain)) or domain.is_finite:
        return
    if "contains" not in changed or "project" in changed:
        return
    inner, rng = domain._survey, np.random.default_rng(_SEED)
    size = np.ptp(inner, axis=0)
    points = np.vstack([inner, inner + size * rng.normal(0, 0.2, inner.shape)])
    points = points[np.asarray(domain.contains(points))]
    moves = np.abs(domain.displacement(points, domain.project(points)))
    if (moved := np.any(moves > _MOVED * size + 8 * EPS * np.abs(points), axis=1)).any():
        raise InvalidInput(
            f"project must leave the points of the domain in place; {type(domain).__name__} "
            f"contains {points[moved][0].tolist()}, which {base.__name__}.project moves. Define "
            "project and candidates too, or subclass Domain."
        )


def audit(domain: "Domain", *, inherits_rule: bool) -> None:
    """Refuse a domain whose set, sample and rule contradict each other."""
    name, rng = type(domain).__name__, np.random.default_rng(_SEED)
    if domain.is_finite:
        _require_listed_measure(domain)
    sample = as_points(domain.sample(_SAMPLE_POINTS, rng), domain.dim, f"{name}.sample")
    require_inside(domain, sample, f"{name}.sample")
    if inherits_rule:
        # The base class's sample stands for the inherited rule: it is finer, in any dimension.
        base: Any = library_class(domain)
        source, degree = f"the rule that {name} inherits from {base.__name__}", _COMPARED_DEGREE
        rule = _equal_weights(base.sample(domain, 8 * _SAMPLE_POINTS, rng))
    else:
        degree, rule = _compared_rule(domain)
        source = f"{name}.rule({degree})"
    require_inside(domain, rule.points[rule.weights > 0], source)
    if difference := _difference(sample, rule, degree, rng):
        raise InvalidInput(
            f"{name}.sample and {source} must describe one measure; {difference}. Define both "
            "for the same measure, with a rule that is exact to its degree."
        )
    if not domain.is_finite:
        _compare_volume(domain, sample, rule, degree, rng)


def _equal_weights(points: Floats) -> Rule:
    return Rule(points, np.full(len(points), 1 / len(points)))


def _require_listed_measure(domain: Any) -> None:
    """A finite domain's measure is also read from its ``points`` and ``weights``."""
    rule = positive_rule(domain, 0)
    if not hasattr(library_class(domain), "weights"):
        return
    points, weights = domain.points, domain.weights
    if not np.array_equal(points, rule.points) or not np.allclose(weights, rule.weights, 1e-14, 0):
        raise InvalidInput(
            f"The rule of {type(domain).__name__} must be its points and weights, which sum to 1; "
            f"it has the weights {brief(rule.weights)}, beside {brief(weights)}. Give the measure "
            "to PointSet(points, weights)."
        )


def _compared_rule(domain: "Domain") -> tuple[int, Rule]:
    degree, rule = 2, positive_rule(domain, 2)
    while degree < _COMPARED_DEGREE and len(rule.weights) < _COMPARED_NODES:
        try:
            degree, rule = 2 * degree, positive_rule(domain, 2 * degree)
        except Exception:  # a table of rules may end here; who needs more will meet the error
            break
    return degree, rule


def _difference(sample: Floats, rule: Rule, degree: int, rng: np.random.Generator) -> str | None:
    """How the means of Chebyshev polynomials along some directions differ, beyond chance."""
    dim, count = sample.shape[1], len(sample)
    centred = np.vstack([sample, rule.points]) - sample[0]
    spans = np.ptp(centred, axis=0)
    # A coordinate that varies only by rounding says nothing.
    spans[spans <= 1e3 * EPS * np.abs(sample).max(axis=0)] = np.inf
    directions = np.vstack([np.eye(dim), rng.standard_normal((_RANDOM_DIRECTIONS, dim))]) / spans
    for number, direction in enumerate(directions):
        projections = centred @ direction
        if not (width := np.ptp(projections)):
            continue
        scaled = 2 * (projections - projections.min()) / width - 1
        values = np.polynomial.chebyshev.chebvander(scaled, max(2, degree // 2))
        drawn, listed = values[:count], values[count:]
        gaps = np.abs(drawn.mean(axis=0) - rule.weights @ listed)
        # The second term is for mass so slight that the sample has missed it.
        errors = drawn.std(axis=0) / math.sqrt(count) + _STANDARD_ERRORS / count
        if (order := int(np.argmax(gaps > _STANDARD_ERRORS * errors))) > 0:
            along = f"coordinate {number}" if number < dim else "a mix of the coordinates"
            return (
                f"their means of a polynomial of degree {order} in {along} differ by "
                f"{gaps[order]:.2g}, where chance explains {errors[order]:.1g}"
            )
    return None


def _compare_volume(
    domain: "Domain", sample: Floats, rule: Rule, degree: int, rng: np.random.Generator
) -> None:
    """Warn if μ is uniform and ``volume`` is not the set's. It may be meant, as a total mass."""
    if domain.volume == 1 and inspect.isabstract(library_class(domain)):
        return  # integrals are to be means
    low, spans = sample.min(axis=0), np.ptp(sample, axis=0)
    sides = (1 + 2 * _BOX_MARGIN) * spans
    trials = low - _BOX_MARGIN * spans + sides * rng.random(sample.shape)
    hits = trials[np.asarray(domain.contains(trials))]
    if not spans.all() or len(hits) < _LEAST_HITS or _difference(hits, rule, degree, rng):
        return
    estimate = math.prod(sides.tolist()) * len(hits) / len(trials)
    if abs(domain.volume - estimate) > _STANDARD_ERRORS * estimate / math.sqrt(len(hits)):
        warn(
            f"{type(domain).__name__}.volume is {domain.volume:.6g}, but the set's volume is about "
            f"{estimate:.2g}. integrate multiplies a mean by the former: set it, if that is wrong."
        )
