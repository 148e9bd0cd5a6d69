"""The mean of f* f over a region of factors, which criterion I needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.domains.box import Box
from cvxdesign.domains.factors import Factors
from cvxdesign.domains.factors.factor import Factor
from cvxdesign.domains.factors.rules import factor_rule
from cvxdesign.spaces.evidence import Looks, orthonormalise
from cvxdesign.spaces.formula.on_factors import FactorFormula, FactorRule
from cvxdesign.spaces.functions import Functions
from cvxdesign.spaces.integration import rule_triangle
from cvxdesign.spaces.space import Space

# The first two are exact for a quadratic model, and each confirms the one before.
_DEGREES = (5, 7, 13, 25, 49, 99, 199)
_MOST_NODES = 2**17
# Two rules that differ by less than this agree to rounding.
_AGREEMENT = 1e-10
# Rules that differ by more than this are hardly better than a sample.
_ERRATIC = 1e-4
# Chords take so many values in all. On them, interactions raise the degree by up to so much.
_CHORD_VALUES, _SPARE_DEGREES, _CHORD_SEED = 2**12, 12, 2**29 - 3
# Where there is no rule, the mean is over this fixed sample, which is then the definition.
SAMPLE_SIZE, _SAMPLE_SEED = 2**15, 2**31 - 1


class RegionMean(NamedTuple):
    """``rows* rows`` is the mean. ``error`` is relative, and None for the mean over a sample."""

    rows: Values
    error: float | None


def region_rows(space: Space, region: Factors | None = None) -> RegionMean:
    """By Gauss rules for smooth functions; else adaptively, or as a last resort over a sample."""
    domain = region or space.domain
    assert isinstance(domain, Factors)
    if domain.is_finite:
        return RegionMean(_triangle(space, Rule(*domain.rule(0))), 0.0)
    if (smooth := _by_gauss(space, domain)) is not None and smooth.error == 0:
        return smooth
    return _by_subdivision(space, domain) or smooth or _by_sample(space, domain)


def _by_gauss(space: Space, domain: Factors) -> RegionMean | None:
    """Rules of growing degree until two agree. None if there are not two, or they miss a kink."""
    rows, error, reached = None, None, 0
    for degree in _DEGREES:
        if (finer := _to_degree(space, domain, degree)) is None:
            break
        rows, error, reached = finer, None if rows is None else _difference(rows, finer), degree
        if error is not None and error < _AGREEMENT:
            error = 0.0
            break
    if rows is None or error is None:
        return None
    # Across a kink rules converge so erratically that their difference is no measure of the error.
    if _roughness(space, domain, reached) > max(error, _AGREEMENT) or error > _ERRATIC:
        return None
    return RegionMean(rows, error)


def _to_degree(space: Space, domain: Factors, degree: int) -> Values | None:
    rows = _product_mean(space, domain, lambda factor, _: factor_rule(factor, degree))
    if rows is not None:
        return rows
    if domain.allowed is not None or domain.cells.size(degree) > _MOST_NODES:
        return None
    return _triangle(space, domain.cells.rule(degree))


def _roughness(space: Space, domain: Factors, degree: int) -> float:
    """How far the functions are from polynomials on chords from the boundary, for their size.

    Gauss nodes keep away from the ends of a range, so two rules can agree and miss a hinge there.
    """
    rng, fitted = np.random.default_rng(_CHORD_SEED), degree + _SPARE_DEGREES
    t = np.cos(np.linspace(0, np.pi, 2 * fitted + 1))
    ends = domain.candidates(_CHORD_VALUES // len(t), rng)
    steps = np.where(domain.region.is_range, domain.sample(len(ends), rng) - ends, 0)
    points = ends[:, None] + (1 - t[:, None]) / 2 * steps[:, None]
    points = points[domain.contains(points[:, -1])]
    if not len(points):
        return 0.0
    values = space.values(points.reshape(-1, domain.dim)).reshape(len(points), len(t), -1)
    fit = np.linalg.qr(np.polynomial.chebyshev.chebvander(t, fitted)).Q
    misses = np.abs(values - fit @ (fit.T @ values)).max(axis=(0, 1))
    return float((misses / np.abs(values).max(axis=(0, 1)).clip(1e-300)).max())


def _by_subdivision(space: Space, domain: Factors) -> RegionMean | None:
    """With a rule for each factor that is fitted to its own functions, as splines need."""
    errors = []

    def fitted_rule(factor: Factor, along: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        if factor.kind != "range":
            return factor_rule(factor, 0)
        functions = Functions(Box([(factor.low, factor.high)]), along)
        integrals = orthonormalise(Looks(functions))[1]
        errors.append(float(integrals.errors.max()))
        return integrals.cubature.rule[:2]

    rows = _product_mean(space, domain, fitted_rule)
    return None if rows is None else RegionMean(rows, sum(errors))


def _by_sample(space: Space, domain: Factors) -> RegionMean:
    points = domain.sample(SAMPLE_SIZE, np.random.default_rng(_SAMPLE_SEED))
    return RegionMean(_triangle(space, Rule(points, np.full(SAMPLE_SIZE, 1 / SAMPLE_SIZE))), None)


def _product_mean(space: Space, domain: Factors, rule_for: FactorRule) -> Values | None:
    if isinstance(space, FactorFormula) and not domain.is_restricted:
        return space.product_mean(rule_for)
    return None


def _triangle(space: Space, rule: Rule) -> Values:
    return rule_triangle(space.values, rule, space.responses * space.dimension)


def _difference(coarse: Values, fine: Values) -> float:
    """The largest relative difference in the mean square of any function of the span."""
    lengths = np.linalg.norm(fine, axis=0)
    lengths[lengths == 0] = 1.0
    _, sizes, axes = np.linalg.svd(fine / lengths, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    whitened = (coarse / lengths) @ axes[kept].conj().T / sizes[kept]
    miss = np.linalg.norm(whitened.conj().T @ whitened - np.eye(kept.sum()), 2)
    # What the functions' own cancellation explains is no error of the rule.
    return float(max(miss - 1e-15 * sizes[0] / sizes[kept][-1], 0.0))
