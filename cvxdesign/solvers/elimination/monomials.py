"""Invariant polynomials as sums of monomials: a cheap stand-in for them during a search.

An orthonormal basis costs a recurrence through every polynomial, though a group of order g leaves
only about 1/g of them invariant. In coordinates u where commuting elements of the group are changes
of sign, an invariant h holds only the monomials that those keep, and one matrix product gives both

    h = Σ c_α u^α    and    u_k ∂h/∂u_k = Σ α_k c_α u^α.

The means of (y·u)ⁿ over the orbits of random y span the invariant forms of degree n, and their
coefficients are means of monomials in y. So only the combination that gives h has to be fitted.
Monomials lose digits at a high degree. That loss is measured, and no certificate rests on them.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.special import gammaln

from cvxdesign.core.arrays import EPS, Floats, Ints
from cvxdesign.core.blocks import blocks
from cvxdesign.domains.group import SAME, Group

# A coordinate is at least this far from 0, so that it can be divided by.
_LEAST_COORDINATE = 1e-14
# Orbits, beyond one for each invariant of a degree, whose means must span those invariants.
_SPARE_ORBITS = 4


@dataclass(frozen=True, eq=False)
class MonomialSums:
    """Functions Σ c_α u^α of u = (x − ``center``) @ ``frame``.

    ``coefficients`` has a row for each row α of ``exponents``, with c, α₁c, α₂c, … side by side.
    """

    center: Floats
    frame: Floats
    exponents: Ints
    coefficients: Floats

    @classmethod
    def fitted(cls, group: Group, degree: int, points: Floats, values: Floats) -> "MonomialSums":
        """The invariants of ``degree`` nearest to ``values``, relative to each row's length."""
        turn, signs = _sign_changes(group.elements)
        exponents = _exponents(len(turn), degree)
        exponents = exponents[~((exponents @ signs.T) % 2).any(axis=1)]
        frame = group.local(group.center + np.eye(len(group.center))) @ turn
        spanning = _invariants(turn.T @ group.elements @ turn, exponents, group.invariants(degree))
        bare = cls(group.center, frame, exponents, spanning)
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        columns = _monomials(bare._coordinates(points), exponents).T @ spanning / lengths
        sizes = np.linalg.norm(columns, axis=0).clip(EPS)
        mix = scipy.linalg.lstsq(columns / sizes, values / lengths, lapack_driver="gelsy")[0]
        own = (spanning / sizes) @ mix
        return replace(bare, coefficients=np.hstack([own, *(exponents.T[:, :, None] * own)]))

    def values(self, points: Floats) -> Floats:
        """Shape ``(N, count)``."""
        count = self.coefficients.shape[1] // (1 + self.exponents.shape[1])
        monomials = _monomials(self._coordinates(points), self.exponents)
        return monomials.T @ self.coefficients[:, :count]

    def jet(self, points: Floats) -> Floats:
        """Values and then partial derivatives, shape ``(N, 1 + dim, count)``."""
        u = self._coordinates(points)
        sums = _monomials(u, self.exponents).T @ self.coefficients
        chain = np.zeros((len(u), 1 + len(self.frame), 1 + u.shape[1]))
        chain[:, 0, 0], chain[:, 1:, 1:] = 1, self.frame / u[:, None]
        return chain @ sums.reshape(len(u), 1 + u.shape[1], -1)

    def _coordinates(self, points: Floats) -> Floats:
        u = (points - self.center) @ self.frame
        return np.where(np.abs(u) < _LEAST_COORDINATE, _LEAST_COORDINATE, u)


def _monomials(u: Floats, exponents: Ints) -> Floats:
    """Shape ``(len(exponents), N)``, for exponents in increasing order of degree."""
    powers = np.empty((exponents[-1].sum() + 1, *u.T.shape))
    powers[0], powers[1:] = 1, u.T
    np.cumprod(powers, axis=0, out=powers)
    monomials = powers[exponents[:, 0], 0]
    for axis in range(1, u.shape[1]):
        monomials *= powers[exponents[:, axis], axis]
    return monomials


def _exponents(dim: int, degree: int) -> Ints:
    """All of at most this degree, in increasing order of it."""
    bars = np.array(list(itertools.combinations(range(degree + dim), dim)))
    exponents = np.diff(bars, axis=1, prepend=-1) - 1
    return exponents[np.argsort(exponents.sum(axis=1), kind="stable")]


def _sign_changes(elements: Floats) -> tuple[Floats, Ints]:
    """Axes in which some commuting elements are diagonal, and which axes each one reverses."""
    left = elements[np.abs(elements - elements.mT).max(axis=(1, 2)) < SAME]
    chosen = []
    while len(left):
        commutes = np.abs(left @ left[0] - left[0] @ left).max(axis=(1, 2)) < SAME
        chosen.append(left[0])
        left = left[commutes][1:]
    shares = np.random.default_rng(0).standard_normal(len(chosen))
    turn = np.linalg.eigh(np.tensordot(shares, chosen, 1))[1]
    return turn, (np.diagonal(turn.T @ np.array(chosen) @ turn, axis1=1, axis2=2) < 0).astype(int)


def _invariants(elements: Floats, exponents: Ints, counts: Ints) -> Floats:
    """Coefficients of a basis of the invariants, of which each degree has ``counts``."""
    directions = np.random.default_rng(0).standard_normal(
        (math.ceil(1.25 * counts.max()) + _SPARE_ORBITS, elements.shape[1])
    )
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    means = np.zeros((len(exponents), len(directions)))
    for block in blocks(len(elements), means.size):
        images = np.concatenate(directions @ elements[block])
        means += _monomials(images, exponents).reshape(len(means), -1, len(directions)).sum(axis=1)
    # Rotations act orthogonally on the monomials times these roots of multinomial coefficients.
    roots = np.exp(-gammaln(exponents + 1).sum(axis=1) / 2)[:, None]
    degrees, parts = exponents.sum(axis=1), []
    for degree, count in enumerate(counts):
        rows = degrees == degree
        if count:
            span = scipy.linalg.qr(roots[rows] * means[rows], mode="economic", pivoting=True)[0]
            parts.append(roots[rows] / roots[rows].max() * span[:, :count])
        else:
            parts.append(means[rows, :0])
    return scipy.linalg.block_diag(*parts)
