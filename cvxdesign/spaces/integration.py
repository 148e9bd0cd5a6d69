"""Numerical integration of black-box functions, with an estimate of its error."""

import itertools
from collections.abc import Callable

import numpy as np

from cvxdesign.core.arrays import Floats, Rule, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.core.products import unit_scale
from cvxdesign.core.sums import pairwise_sum, weighted_sum
from cvxdesign.domains.collapsed import CollapsedDomain
from cvxdesign.domains.domain import Domain, reference_rule
from cvxdesign.domains.jacobi import gauss

Evaluate = Callable[[Floats], Values]

# The coarsest rule has about this many nodes, so that two rules do not both miss a narrow peak.
_FIRST_NODES = 2000
_MOST_NODES = 400_000
# Functions count as smooth while each difference is at most this part of the last. They may then
# have more nodes, to reach a difference that is well under the default tolerance.
_FAST, _LAST_NODES, _CONVERGED = 0.03, 2**22, 2e-12
_HIGHEST_DEGREE = 4095
# Each rule has this many times the nodes of the one before.
_GROWTH = 3
# While rules converge slowly, the error can be a few times the last difference.
_SAFETY = 4

_PANEL_DEGREE = 23
_FIRST_PANELS = 83  # a prime, so that no power of two is a period of the nodes
_MOST_PANELS = 8000
_MOST_SPLITS = 60


def gram_matrix(evaluate: Evaluate, rule: Rule, width: int) -> Values:
    """Σ wᵢ f(xᵢ)* f(xᵢ) for rows f of ``width`` functions, summed block by block."""
    total = np.zeros((width, width))
    for block in blocks(len(rule.weights), max(width, 1024)):
        values = evaluate(rule.points[block])
        total = total + (values.conj().T * rule.weights[block]) @ values
    return total


def rule_means(evaluate: Evaluate, rule: Rule, width: int) -> Values:
    """Σ wᵢ f(xᵢ), summed in a tree: a long plain sum is off by more than a numerical rank drops."""
    parts = blocks(len(rule.weights), max(width, 1024))
    sums = [weighted_sum(rule.weights[part], evaluate(rule.points[part])) for part in parts]
    return pairwise_sum(np.array(sums))


def survey(domain: Domain, evaluate: Evaluate) -> Values:
    """Enough rows to tell which functions are independent, with a Gram matrix near that in μ."""
    if domain.is_finite:
        points, weights = domain.rule(0)
        # Powers of two, so that data stay exact.
        scales = 1 / unit_scale(np.sqrt(len(weights) * weights[weights > 0] / 2))
        return scales[:, None] * evaluate(points[weights > 0])
    random = domain.sample(_FIRST_NODES, np.random.default_rng(0))
    return evaluate(np.vstack([random, domain.rule(_degrees(domain)[0])[0]]))


def gram_rule(domain: Domain, evaluate: Evaluate, width: int, noise: float) -> tuple[Rule, Values]:
    """A rule for the Gram matrix of functions of about unit size, and that matrix's error.

    The error is an estimate: a matrix E such that the true error lies between −E and E.
    Refinement stops when differences fall to ``noise``.
    """
    if domain.is_finite:
        rule = reference_rule(domain, 0)
        return rule if rule.weights.all() else rule.subset(rule.weights > 0), np.zeros((width,) * 2)
    if domain.dim == 1 and isinstance(domain, CollapsedDomain):
        return _adaptive_rule(domain, evaluate, width, noise)
    changes: list[Values] = []
    previous = None
    for degree in _degrees(domain):
        rule = reference_rule(domain, degree)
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
    rule = reference_rule(domain, degree)
    while size > _CONVERGED and domain.rule_size(degree := degree + 2) <= _LAST_NODES:
        finer = reference_rule(domain, degree)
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


def _adaptive_rule(
    domain: Domain, evaluate: Evaluate, width: int, noise: float
) -> tuple[Rule, Values]:
    """On an interval, halve the panels where two Gauss rules disagree with one Lobatto rule.

    Lobatto's nodes include the ends, so that a kink next to one cannot hide from both rules.
    """
    middle, half = domain.rule(0)[0].item(), abs(domain.axes.item())
    nodes, weights = gauss(0, 0, _PANEL_DEGREE)
    fine = np.concatenate([nodes + 1, nodes + 3]) / 4, np.tile(weights, 2) / 2
    inner, masses = gauss(1, 1, _PANEL_DEGREE - 2)
    masses = masses * (2 / 3) / (1 - inner**2)
    end = 1 / ((len(inner) + 1) * (len(inner) + 2))
    coarse = np.concatenate([[0], (inner + 1) / 2, [1]]), np.concatenate([[end], masses, [end]])

    def place(starts: Floats, length: float, unit: Floats) -> Floats:
        fractions = np.minimum(starts[:, None] + length * unit, 1 - 2.0**-53).reshape(-1, 1)
        return domain.project(middle - half + 2 * half * fractions)

    signed = np.concatenate([fine[1], -coarse[1]])
    starts, length = np.arange(_FIRST_PANELS) / _FIRST_PANELS, 1 / _FIRST_PANELS
    parts, error = [], np.zeros((width, width))
    for splits in itertools.count():
        crowded = splits == _MOST_SPLITS or len(starts) > _MOST_PANELS
        done = np.empty(len(starts), dtype=bool)
        for block in blocks(len(starts), width * max(width, len(signed))):
            values = evaluate(place(starts[block], length, np.concatenate([fine[0], coarse[0]])))
            values = values.reshape(-1, len(signed), width)
            changes = (values.conj().swapaxes(1, 2) * (length * signed)) @ values
            sizes = np.linalg.norm(changes, axis=(1, 2))
            at_rounding = sizes <= noise * length * np.abs(values).max(axis=(1, 2)) ** 2
            done[block] = at_rounding | (sizes <= 1e-3 * noise) | crowded
            # Rounding errors mostly cancel between panels; truncation errors need not.
            rough = _absolute(changes[done[block] & ~at_rounding]).sum(axis=0)
            error = error + _SAFETY * rough + _absolute(changes[at_rounding].sum(axis=0))
        parts.append((place(starts[done], length, fine[0]), np.tile(length * fine[1], done.sum())))
        if done.all():
            break
        length /= 2
        starts = np.concatenate([starts[~done], starts[~done] + length])
    return Rule(*map(np.concatenate, zip(*parts, strict=True))), error
