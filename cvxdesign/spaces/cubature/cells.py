"""Integration over a mesh: Gauss against Lobatto in each cell, and more work where they differ."""

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.domains.jacobi import tensor_grid
from cvxdesign.spaces.cubature.integrand import Cubature, Integrand, sizes
from cvxdesign.spaces.cubature.lines import SAFETY, gauss_nodes, lobatto_nodes
from cvxdesign.spaces.cubature.nested import LEAST_CALLS, MOST_CALLS
from cvxdesign.spaces.cubature.product import product_cubature
from cvxdesign.spaces.cubature.survey import Probes

# Nodes on each axis. They grow by about 1.4, so all the trials cost a few times the last.
_GAUSS_SIZES = (2, 3, 4, 6, 8, 11, 15, 20, 28)
# Nodes in all cells for one size of rule, and in a whole rule.
_MOST_NODES = 2**22
# Lobatto nodes lie on the edges of a cell, where a kink can hide from Gauss nodes.
_RULES = (gauss_nodes, lobatto_nodes)
# The error to reach: far below the default tolerance for numerical integrals, and above rounding.
_GOAL = 2e-13
# With more rough cells than this, the budget cannot resolve them all.
_MOST_ROUGH_CELLS = MOST_CALLS // LEAST_CALLS


def cell_cubature(integrand: Integrand, breakpoints: Probes, first_size: int) -> Cubature:
    """A rule for all cells, with at least ``first_size`` nodes along each axis of each."""
    shares = integrand.cubes.shares
    size_in, errors = np.zeros(len(shares), dtype=np.int64), np.zeros((len(shares), 2))
    scales = np.ones((len(shares), 2))
    rough = np.arange(len(shares))
    for size in (first_size, *(size for size in _GAUSS_SIZES if size > first_size)):
        if size > first_size and len(rough) * size**integrand.cubes.order > _MOST_NODES:
            break
        grams = _grams(integrand, rough, gauss_nodes(size))
        scales[rough] = np.maximum(integrand.magnitudes(grams), 1)
        changes = sizes(grams - _grams(integrand, rough, lobatto_nodes(size))) / scales[rough]
        goal = max(_GOAL, integrand.noise)
        if len(agreeing := np.flatnonzero(changes.max(axis=1) <= goal)):
            # The density vanishes at a cell's apex, and would hide a kink next to it.
            cells = rough[agreeing]
            flat = [_grams(integrand, cells, unit(size), is_flat=True) for unit in _RULES]
            changes[agreeing] = np.maximum(
                changes[agreeing], sizes(flat[0] - flat[1]) / scales[cells]
            )
        is_met = changes.max(axis=1) <= goal
        # At a kink one small difference may be luck, so the one before counts a little too.
        unsure = SAFETY * np.maximum(changes, errors[rough] / SAFETY**2)
        size_in[rough], errors[rough] = size, np.where(is_met[:, None], changes, unsure)
        if not len(rough := rough[~is_met]):
            break
    worst_first = rough[np.argsort(-shares[rough] * errors[rough, 1])]
    adaptive = dict.fromkeys(breakpoints.cells.tolist())
    if len(rough) <= _MOST_ROUGH_CELLS or integrand.cubes.order == 1:
        adaptive |= dict.fromkeys(worst_first.tolist())
    parts: list[Rule] = []
    for cell in adaptive:
        if integrand.calls > MOST_CALLS or sum(len(p.weights) for p in parts) > _MOST_NODES:
            break
        rule, errors[cell], _ = product_cubature(
            integrand, cell, breakpoints.t[breakpoints.cells == cell]
        )
        parts.append(Rule(rule.points, shares[cell] * rule.weights))
        size_in[cell] = 0
    for size in np.unique(size_in[size_in > 0]).tolist():
        cells = np.flatnonzero(size_in == size)
        t, weights = _tensor_rule(integrand, gauss_nodes(size))
        t, masses = np.tile(t, (len(cells), 1)), np.outer(shares[cells], weights).ravel()
        parts.append(integrand.rule(np.repeat(cells, len(weights)), t, masses))
    whole = Rule(np.vstack([p.points for p in parts]), np.concatenate([p.weights for p in parts]))
    return Cubature(whole, shares @ (errors * scales) / (shares @ scales))


def _tensor_rule(integrand: Integrand, unit: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    cubes, (nodes, masses) = integrand.cubes, unit
    weights = np.ones(1)
    for axis in range(cubes.order):
        weights = np.outer(weights, masses * cubes.density(axis, nodes)).ravel()
    return tensor_grid([nodes] * cubes.order), weights


def _grams(
    integrand: Integrand, cells: Ints, unit: tuple[Floats, Floats], *, is_flat: bool = False
) -> Values:
    t, weights = _tensor_rule(integrand, unit)
    if is_flat:
        weights = tensor_grid([unit[1]] * integrand.cubes.order).prod(axis=1)
    parts = []
    for block in blocks(len(cells), t.size):
        count = len(cells[block])
        rules = np.broadcast_to(t, (count, *t.shape)), np.broadcast_to(weights, (count, len(t)))
        parts.append(integrand.grams(cells[block], *rules))
    return np.concatenate(parts)
