"""A domain's own rules of rising degree, checked against points that are not their nodes."""

import itertools
import math

import numpy as np

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.measure import measure_of
from cvxdesign.spaces.cubature.integrand import Cubature, Evaluate
from cvxdesign.spaces.integration import gram_matrix

# The coarsest rule has about this many nodes, so that two rules do not both miss a narrow peak.
_FIRST_NODES = 2000
# Rules end at this size while they converge slowly, since a larger one would gain little.
_MOST_NODES = 400_000
# Functions count as smooth while each difference is at most this part of the last. They may then
# have more nodes, to reach a difference that is well under the default tolerance.
_FAST, _LAST_NODES, _CONVERGED = 0.03, 2**22, 2e-12
# The degrees end here even if the rules stay small.
_HIGHEST_DEGREE = 4095
# Each rule has this many times the nodes of the one before.
_GROWTH = 3
# While rules converge slowly, the error can be a few times the last difference.
_SAFETY = 4

# The polynomials fitted to the nodes: their number and degree at the most, and the nodes used.
_FITTED, _FITTED_DEGREE, _FITTED_NODES = 220, 14, 3000
# A point is unlike the nodes if the fit misses it by this many times what it misses them.
_UNLIKE = 8
# Each of the points that a fit misses most costs a few adaptive lines.
_WORST_FITTED = 4


def first_nodes(domain: Domain) -> Floats:
    """The nodes of the coarsest rule."""
    return measure_of(domain).rule(_degrees(domain)[0]).points


def ladder_cubature(domain: Domain, evaluate: Evaluate, width: int, noise: float) -> Cubature:
    """The last of a few rules, with its difference from the one before as the error."""

    def with_constant(points: Floats) -> Values:
        return np.column_stack([np.ones(len(points)), evaluate(points)])

    rule, error = _raise_degree(domain, with_constant, width + 1, 8 * noise)
    return Cubature(rule, np.full(2, np.linalg.norm(error, 2)), is_domains_own=True)


def unseen(
    rule: Rule,
    evaluate: Evaluate,
    sample: Floats,
    others: Floats,
    noise: float,
    rng: np.random.Generator,
) -> float:
    """The error that random points and ``others`` show in a rule, whose nodes may miss a feature.

    A polynomial is fitted at the nodes. Where it misses a point by far more than any node, the
    functions do something that the rule knows nothing of. Such a point counts as one of the sample.
    """
    nodes = rule.points[rng.permutation(len(rule.weights))[: 2 * _FITTED_NODES]]
    points = np.vstack([nodes, sample, others])
    values, fitted = evaluate(points), min(len(nodes), _FITTED_NODES)
    basis = _chebyshev(points, min(_FITTED, fitted // 4))
    misses = values - basis @ np.linalg.lstsq(basis[:fitted], values[:fitted], rcond=1e-13)[0]
    misses = np.abs(misses).max(axis=1)
    # Away from the nodes a fit is less sure, by the square root of its leverage there.
    inverse = np.linalg.pinv(np.linalg.qr(basis[:fitted], mode="r"), rcond=1e-13)
    at_nodes = max(misses[: len(nodes)].max(), noise)
    allowed = _UNLIKE * at_nodes * (1 + np.linalg.norm(basis @ inverse, axis=1))
    amplification = 1 + 2 * np.linalg.norm(values, axis=1)
    return _SAFETY * float((misses * amplification)[misses > allowed].sum()) / len(sample)


def worst_fitted(evaluate: Evaluate, points: Floats) -> Floats:
    """The few points at which the functions are least like polynomials."""
    values, basis = evaluate(points), _chebyshev(points, _FITTED)
    misses = np.abs(values - basis @ np.linalg.lstsq(basis, values, rcond=1e-13)[0]).max(axis=1)
    return points[np.argsort(-misses)[:_WORST_FITTED]]


def _chebyshev(points: Floats, most: int) -> Floats:
    """Products of Chebyshev polynomials of bounded total degree, on the points' bounding box."""
    dim = points.shape[1]
    degree = max(k for k in range(_FITTED_DEGREE + 1) if k == 0 or math.comb(dim + k, k) <= most)
    extent = np.ptp(points, axis=0).clip(np.finfo(float).tiny)
    unit = 2 * (points - points.min(axis=0)) / extent - 1
    table = np.polynomial.chebyshev.chebvander(unit, degree).transpose(1, 2, 0).copy()
    columns = [
        math.prod((table[j, axes.count(j)] for j in set(axes) - {dim}), start=table[0, 0])
        for axes in itertools.combinations_with_replacement(range(dim + 1), degree)
    ]
    return np.array(columns).T


def _raise_degree(
    domain: Domain, evaluate: Evaluate, width: int, noise: float
) -> tuple[Rule, Values]:
    """A rule for the Gram matrix of functions of about unit size, and that matrix's error.

    The error is an estimate: a matrix E such that the true error lies between −E and E.
    Refinement stops when differences fall to ``noise``.
    """
    changes: list[Values] = []
    previous = None
    for degree in _degrees(domain):
        rule = measure_of(domain).rule(degree)
        gram = gram_matrix(evaluate, rule, width)
        if previous is not None:
            changes.append(_absolute(gram - previous))
            if np.linalg.norm(changes[-1], 2) <= noise:
                return rule, changes[-1]
        previous = gram
    if not changes:
        return rule, np.eye(width)
    sizes = [float(np.linalg.norm(change, 2)) for change in changes[-2:]]
    is_smooth = len(sizes) == 1 or sizes[-1] < _FAST * sizes[0]
    if is_smooth and (found := _converged(domain, evaluate, degree, gram, sizes[-1])):
        return found
    # A kink makes the differences erratic, so that a small one alone may be luck. One that is
    # orders below the last is convergence.
    has_converged = sizes[-1] < max(1e-4 * sizes[0], _CONVERGED)
    return rule, _SAFETY * (changes[-1] if has_converged else np.sum(changes[-2:], axis=0))


def _converged(
    domain: Domain, evaluate: Evaluate, degree: int, gram: Values, size: float
) -> tuple[Rule, Values] | None:
    """Go on by single steps in degree while each gains much, and return a rule only at the end.

    With many cells or coordinates, the nodes run out at a low degree, a step or two too early.
    """
    rule = measure_of(domain).rule(degree)
    while size > _CONVERGED and domain.rule_size(degree := degree + 2) <= _LAST_NODES:
        finer = measure_of(domain).rule(degree)
        previous, gram = gram, gram_matrix(evaluate, finer, len(gram))
        change = _absolute(gram - previous)
        before, size = size, float(np.linalg.norm(change, 2))
        if size > _FAST * before:
            break
        if size <= _CONVERGED:
            return rule, _SAFETY * change
        rule = finer
    return None


def _absolute(matrices: Values) -> Values:
    """|H| for Hermitian matrices."""
    eigenvalues, vectors = np.linalg.eigh(matrices)
    return (vectors * np.abs(eigenvalues)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


def _degrees(domain: Domain) -> list[int]:
    """Degrees whose rules grow geometrically from about ``_FIRST_NODES`` to ``_MOST_NODES``."""
    ladder = [(1, domain.rule_size(1))]
    degree = 1
    while (degree := degree + 2 * (1 + degree // 16)) <= _HIGHEST_DEGREE:
        if (size := domain.rule_size(degree)) > _MOST_NODES and (
            len(ladder) > 1 or size > _LAST_NODES
        ):
            break
        if size >= _GROWTH * ladder[-1][1]:
            ladder.append((degree, size))
    small = sum(size <= _FIRST_NODES for _, size in ladder)
    return [degree for degree, _ in ladder[max(0, min(small - 1, len(ladder) - 3)) :]]
