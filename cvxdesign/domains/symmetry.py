"""Symmetries that a measure may have. They are guesses, which a caller checks on its functions."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.domains.group import CENTRAL, Group, generate
from cvxdesign.domains.subgroups import polytope_reflections, spectrum, subgroups

if TYPE_CHECKING:
    from cvxdesign.domains.measure import Measure

# Beyond this many coordinates the groups grow too large, and only x → −x is tried.
_MOST_COORDINATES = 8
# Points that a map must keep inside the domain to be worth a closer look.
_TEST_POINTS = 64

Catalogue = dict[str, list[Floats]]


def likely_groups(measure: "Measure") -> Iterator[Group]:
    """Groups that seem to map a measure's domain to itself."""
    domain = measure.domain
    points = measure.sample(_TEST_POINTS, np.random.default_rng(0))
    center, axes, catalogue = _frame(measure, points[:1])
    local = (points - center) @ np.linalg.pinv(axes).T

    def stays_inside(generators: Iterable[Floats]) -> bool:
        return all(domain.contains(center + local @ g.T @ axes.T).all() for g in generators)

    listed = {name: generate(each) for name, each in catalogue.items() if stays_inside(each)}
    yield from (Group(name, elements, center, axes) for name, elements in listed.items())
    if CENTRAL not in listed or not 2 < domain.dim <= _MOST_COORDINATES:
        return
    seen = set(map(spectrum, listed.values()))
    for polytope, reflections in polytope_reflections(domain.dim).items():
        if stays_inside(reflections):
            for key, elements in subgroups(domain.dim, polytope).items():
                if key not in seen:
                    seen.add(key)
                    yield Group(f"subgroup {len(seen)} of the {polytope}", elements, center, axes)


def frequency_groups(frequencies: Ints) -> Iterator[Group]:
    """Groups about 0 that map a set of frequencies ±k, and so its equations, to itself."""
    dim = frequencies.shape[1]
    both_signs = {tuple(k) for k in (*frequencies.tolist(), *(-frequencies).tolist())}
    for name, generators in _orthogonal_groups(dim).items():
        whole = [np.rint(g).astype(int) for g in generators]
        if np.allclose(whole, generators) and all(
            both_signs.issuperset(map(tuple, (frequencies @ g).tolist())) for g in whole
        ):
            yield Group(name, generate(generators), np.zeros(dim), np.eye(dim))


def _frame(measure: "Measure", point: Floats) -> tuple[Floats, Floats, Catalogue]:
    """A center and axes in which the symmetries are orthogonal, and the groups to try."""
    domain = measure.domain
    vertices = domain._underlying_set()._sole_simplex()
    if vertices is not None and len(vertices) <= _MOST_COORDINATES:
        return _simplex_frame(vertices)
    if domain.dim > _MOST_COORDINATES:
        image = measure.reflect(point)
        catalogue = {} if image is None else _orthogonal_groups(domain.dim)
        return (point if image is None else (point + image) / 2)[0], np.eye(domain.dim), catalogue
    nodes, weights, _ = measure.rule(2)
    center = weights @ nodes
    _, spreads, directions = np.linalg.svd(np.sqrt(weights)[:, None] * (nodes - center), False)
    return center, (directions.T * spreads) @ directions, _orthogonal_groups(domain.dim)


def _simplex_frame(vertices: Floats) -> tuple[Floats, Floats, Catalogue]:
    """Permutations of the vertices, on the barycentric directions that sum to zero."""
    count = len(vertices)
    basis = np.linalg.svd(np.ones((1, count)))[2][1:].T
    center = vertices.mean(axis=0)

    def cycle(length: int, first: int = 0) -> Floats:
        return basis.T @ _cycle(count, length, first) @ basis

    catalogue = {f"{n}-cycle": [cycle(n)] for n in range(2, count + 1)}
    catalogue |= {f"permutations of {n}": [cycle(n), cycle(2)] for n in (3, 4) if n <= count}
    if count >= 4:
        half_turn = cycle(2) @ cycle(2, first=2)
        catalogue |= {
            "half turn": [half_turn],
            "three half turns": [half_turn, cycle(4) @ cycle(4)],
            "tetrahedral rotations": [half_turn, cycle(3)],
        }
    return center, (vertices - center).T @ basis, catalogue


def _orthogonal_groups(dim: int) -> Catalogue:
    inversion = -np.eye(dim)
    catalogue = {CENTRAL: [inversion]}
    if not 1 < dim <= _MOST_COORDINATES:
        return catalogue
    mirror, swap, shift = np.diag([-1.0] + [1.0] * (dim - 1)), _cycle(dim, 2), _cycle(dim, dim)
    turns = {n: _turn(dim, n) for n in range(2, 8)}
    if dim == 2:
        mirrors = {"x": mirror, "y": -mirror, "diagonal": swap, "antidiagonal": -swap}
        catalogue |= {f"{name} mirror": [matrix] for name, matrix in mirrors.items()}
        catalogue |= {f"{n}-fold": [turns[n]] for n in range(3, 8)}
        return catalogue | {"two mirrors": [mirror, -mirror], "square": [mirror, swap]}
    catalogue |= {
        "mirror": [mirror],
        "cyclic": [shift],
        "central cyclic": [shift, inversion],
        "half turn": [turns[2]],
        "central half turn": [turns[2], inversion],
        "quarter turn and mirror": [-turns[4]],
    }
    if dim > 3:
        return catalogue | {"signed cyclic": [shift @ mirror]}
    golden = (1 + 5**0.5) / 2
    fifth = np.array([[1, -golden, 1 / golden], [golden, 1 / golden, -1], [1 / golden, 1, golden]])
    return catalogue | {
        **{f"{n}-fold": [turns[n]] for n in (4, 5, 7)},
        "three half turns": [turns[2], -mirror],
        "3-fold dihedral": [shift, -swap],
        "5-fold dihedral": [turns[5], -mirror],
        "tetrahedral": [shift, turns[2]],
        "central tetrahedral": [shift, mirror],
        "octahedral": [shift, turns[4]],
        "icosahedral": [shift, fifth / 2],
    }


def _cycle(dim: int, length: int, first: int = 0) -> Floats:
    order = np.arange(dim)
    order[first : first + length] = np.roll(order[first : first + length], 1)
    return np.eye(dim)[order]


def _turn(dim: int, parts: int) -> Floats:
    cos, sin = np.cos(2 * np.pi / parts), np.sin(2 * np.pi / parts)
    matrix = np.eye(dim)
    matrix[:2, :2] = [[cos, -sin], [sin, cos]]
    return matrix
