"""A smooth criterion near one design, in every form that a Newton method needs.

Up to a multiple of trace(N dM)², which vanishes along the simplex at an optimum,

    −d² log Φ = Σ c trace(A A* dM B B* dM),

summed over a few terms (c, A, B). For D there is one, (1/n, R, R) with R R* = M⁻¹, and for a trace
of the covariance it is (2, R, L). In the basis where M = I, all A A* and B B* must commute.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxdesign.core import tall
from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.responses import response_count, stacked, summed_by_point

# The quadratic model is poor once a step takes away more than this part of M in some direction.
_MAX_SHRINK = 0.7


class Term(NamedTuple):
    """c, A and B."""

    coefficient: float
    left: Values
    right: Values


class Expansion(NamedTuple):
    """``root @ root*`` is M⁻¹, ``factor @ factor*`` the gradient N, and ``terms`` the Hessian."""

    root: Values
    factor: Values
    terms: list[Term]

    def sensitivities(self, features: Values) -> Floats:
        """The derivatives in the weights of these rows."""
        return tall.image_norms(features, self.factor)

    def curvature(self, features: Values, others: Values | None = None) -> Floats:
        """Minus the Hessian in the weights of these rows, and of ``others`` if they are given."""

        rows, responses = stacked(features), response_count(features)

        def kernel(factor: Values) -> Values:
            images = rows @ factor
            return images @ (images if others is None else stacked(others) @ factor).conj().T

        total = None
        for coefficient, left, right in self.terms:
            product = kernel(left)
            product *= (product if right is left else kernel(right)).conj()
            part = coefficient * product.real
            total = part if total is None else total + part
        assert total is not None
        return summed_by_point(total, responses)

    def curvature_diagonal(self, features: Values) -> Floats:
        """The diagonal of ``curvature``."""
        total = np.zeros(len(features))
        for coefficient, left, right in self.terms:
            if features.ndim > 2:
                total += coefficient * squared_norms(
                    (features @ left).conj().mT @ (features @ right)
                )
                continue
            norms = squared_norms(features @ left)
            total += (
                coefficient * norms * (norms if right is left else squared_norms(features @ right))
            )
        return total

    def curvature_root(self, features: Values) -> Floats:
        """A real matrix C with C Cᵀ = ``curvature``, whose width does not depend on the rows."""
        # Where M = I and the terms are diagonal, the Hessian is a weighted sum of |dMᵢⱼ|².
        pairs = [[self._relative(term.left), self._relative(term.right)] for term in self.terms]
        matrices = np.array(pairs).reshape(-1, *self.root.shape)
        mixture = np.tensordot(np.sqrt(np.arange(2, len(matrices) + 2)), matrices, axes=1)
        axes = np.linalg.eigh(mixture)[1]
        diagonals = np.einsum("ji,kji->ki", axes.conj(), matrices @ axes).real
        coefficients = np.array([term.coefficient for term in self.terms])
        table = (diagonals[::2].T * coefficients) @ diagonals[1::2]
        i, j = np.triu_indices(len(axes))
        squares = np.where(i == j, table[i, j], table[i, j] + table[j, i]).clip(0)
        spread = features @ (self.root @ axes)
        entries = spread[..., i] * spread[..., j].conj() * np.sqrt(squares)
        if entries.ndim > 2:
            entries = entries.sum(axis=1)
        if np.iscomplexobj(entries):
            return np.hstack([entries.real, entries.imag[:, i < j]])
        return entries

    def narrow_curvature_root(self, features: Values) -> Floats:
        """The same by pivoted Cholesky: slower, and only as wide as the curvature's rank."""
        remaining, count, rank = self.curvature_diagonal(features), len(features), len(self.root)
        root, floor = np.zeros((min(count, rank**2), count)), 64 * EPS * remaining.max()
        for step in range(len(root)):
            pivot = remaining.argmax()
            if remaining[pivot] <= floor:
                return root[:step].T
            column = self.curvature(features, features[[pivot]])[:, 0]
            root[step] = (column - root[:step, pivot] @ root[:step]) / np.sqrt(remaining[pivot])
            remaining -= root[step] ** 2
        return root.T

    def curvature_along(self, first: Values, second: Values) -> Floats:
        """Minus the Hessian in variables that change M by a* b + b* a, for these rows a and b."""

        def product(*rows: Values) -> Floats:
            return ((rows[0] @ rows[1].conj().T) * (rows[2].conj() @ rows[3].T)).real

        responses, first, second = response_count(first), stacked(first), stacked(second)
        total = np.zeros((len(first),) * 2)
        for coefficient, left, right in self.terms:
            a, b, c, d = first @ left, second @ left, first @ right, second @ right
            mixed = product(b, a, c, d)
            total += coefficient * (mixed + mixed.T + product(a, a, d, d) + product(b, b, c, c))
        return summed_by_point(total, responses)

    def trusted_length(self, features: Values, move: Floats) -> float:
        """How much of a move in the weights the quadratic model can be trusted for."""
        spread = tall.product(stacked(features), self.root)
        change = tall.weighted_gram(spread, np.repeat(move, response_count(features)), spread)
        if np.linalg.norm(change) <= _MAX_SHRINK:
            return 1.0
        return _MAX_SHRINK / max(_MAX_SHRINK, -float(np.linalg.eigvalsh(change)[0]))

    def _relative(self, factor: Values) -> Values:
        """A A*, in the basis where M = I."""
        inner = np.linalg.solve(self.root, factor)
        return inner @ inner.conj().T


# The expansion at some weights on whitened rows. It raises ``LinAlgError`` if M is singular.
Expand = Callable[[Values, Floats], Expansion]
