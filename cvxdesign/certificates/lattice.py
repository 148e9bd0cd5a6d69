"""The claim that a lattice discretizes a space of trigonometric polynomials."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.exact import Discretization
from cvxdesign.core.arrays import EPS, Floats, Ints, Rule, brief
from cvxdesign.domains.lattice import Subgroup
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.space import OrthonormalSpace, Space
from cvxdesign.spaces.trigonometric import Exponentials

# The default tolerance follows the rounding of the points up to here, and no further.
_LOOSEST_TOL = 1e-6
# Multiplications in a Gram matrix, past which it comes from the FFT.
_DIRECT_WORK = 2**27
# Half the digits of a float64: the product of two such numbers is exact.
_HALF = 2.0**26


def as_exponentials(space: object) -> Exponentials:
    """Refuse anything but trigonometric polynomials."""
    if not isinstance(space, Exponentials):
        raise InvalidInput(
            f"A lattice needs a Trigonometric space; got {brief(space)}. "
            "Use Trigonometric(frequencies), or discretize for other spaces."
        )
    return space


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeDiscretization(Discretization):
    """The points are those of a lattice, rounded, and the lattice itself is exact.

    The second part is checked in integers. The residual is that of the float64 points.
    """

    generators: Ints
    orders: Ints

    def basis(self, space: Space) -> Exponentials:
        return as_exponentials(space).power(self.p // 2)

    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        basis = self.basis(space)
        self._require_shapes(basis.domain.dim)
        return self._with_exactness(
            super().check(space, rule, tol or self._tol(basis)), basis, rule
        )

    def provisional(self, space: Space, rule: Rule, tol: float | None) -> Certificate | None:
        """The bound on what rounding can cause stands for the residual, if it meets ``tol``."""
        if len(rule.weights) * self.basis(space).dimension ** 2 <= _DIRECT_WORK:
            return None
        if not (certificate := _Bounded(**vars(self)).check(space, rule, tol)).holds:
            return None
        note = (
            "the time limit left no time to compute the residual, so that bound stands for it; "
            "save and load give the full certificate"
        )
        return replace(certificate, notes=(*certificate.notes, note))

    def _tol(self, basis: Exponentials) -> float:
        return max(basis.default_tol, min(self._bound(basis) + 2 * basis.rounding, _LOOSEST_TOL))

    def _bound(self, basis: Exponentials) -> float:
        spread = self._spread(basis)
        return 2 * spread + spread**2

    def _with_exactness(
        self, certificate: Certificate, basis: Exponentials, rule: Rule
    ) -> Certificate:
        if flaw := self._flaw(basis, rule):
            return certificate._failing(flaw)
        bound = self._bound(basis)
        effect = f"rounding its points to float64 can cause a residual of up to {bound:.2g}"
        note = "the lattice is exact in integer arithmetic; "
        note += effect if bound else "its points are float64 numbers"
        return replace(certificate, notes=(*certificate.notes, note))

    def _words(self) -> str:
        return f"{super()._words()} on a lattice"

    def _require_shapes(self, dim: int) -> None:
        generators, orders = self.generators, self.orders
        if not (
            orders.ndim == 1
            and generators.shape == (len(orders), dim)
            and generators.dtype.kind == orders.dtype.kind == "i"
            and orders.min(initial=1) >= 1
            and orders.size
        ):
            raise InvalidInput(
                f"A lattice needs integer generators of shape (rank, {dim}), each with a positive "
                f"order; got {brief(generators.tolist())} and {brief(orders.tolist())}."
            )

    def _flaw(self, basis: Exponentials, rule: Rule) -> str | None:
        """Why the rule is not a rounded exact lattice, or None if it is one."""
        group = Subgroup(self.generators, self.orders)
        if group.size != len(rule.weights) or not np.array_equal(group.rule().points, rule.points):
            return "the points are not those that the generators give"
        if np.any(rule.weights != 1 / group.size):
            return f"the weights are not all 1/{group.size}"
        seen: dict[tuple[int, ...], int] = {}
        for column, residue in enumerate(self._residues(basis).tolist()):
            if (first := seen.setdefault(tuple(residue), column)) != column:
                return f"{basis.name_of(first)} and {basis.name_of(column)} agree on the lattice"
        return None

    def _residues(self, basis: Exponentials) -> Ints:
        """k·z modulo its order for each generator z. They decide exp(2πi k·x) on the lattice."""
        products = basis.frequencies.astype(object) @ self.generators.T.astype(object)
        return (products % self.orders.astype(object)).astype(np.int64)

    def _spread(self, basis: Exponentials) -> float:
        """A bound δ on the change that rounding makes to the matrix (√wᵢ φₖ(xᵢ)).

        That matrix had orthonormal columns, so the residual is at most 2δ + δ². A coordinate
        under 1 moves by at most 2⁻⁵⁴, and not at all if its denominator is a power of two.
        """
        if all(order.bit_count() == 1 for order in self.orders.tolist()):
            return 0.0
        angles = 2 * np.pi * 2.0**-54 * np.abs(_centred(basis)).sum(axis=1)
        return float(np.linalg.norm(angles))

    def _residual(self, basis: OrthonormalSpace, rule: Rule) -> tuple[float, str]:
        waves, size = as_exponentials(basis), len(rule.weights)
        second_order = 2 * math.sqrt(waves.dimension) * self._spread(waves) ** 2
        is_cheap = size * waves.dimension**2 <= _DIRECT_WORK
        if is_cheap or second_order > EPS or size > _HALF or self._flaw(waves, rule):
            return super()._residual(basis, rule)
        # EPS covers the rounding of the weights.
        return self._first_order(waves, rule.points) + second_order + EPS, "the rounded points"

    def _first_order(self, basis: Exponentials, points: Floats) -> float:
        """The norm of (Σ wᵢ 2π (k − l)·δᵢ exp(2πi (k − l)·xᵢ)), where rounding added δᵢ to xᵢ."""
        group = Subgroup(self.generators, self.orders)
        high, scale = np.floor(points * _HALF) / _HALF, group.denominator
        shifts = (high * scale - group.numerators() + (points - high) * scale) / scale
        gaps = [np.subtract.outer(r, r) for r in self._residues(basis).T]
        places = np.ravel_multi_index(gaps, tuple(self.orders), mode="wrap")
        error = np.zeros(places.shape, dtype=complex)
        for k, shift in zip(_centred(basis).T, shifts.T, strict=True):
            spectrum = np.fft.ifftn(shift.reshape(self.orders)).ravel()
            error += np.subtract.outer(k, k) * spectrum[places]
        return float(np.abs(np.linalg.eigvalsh(2j * np.pi * error)).max())


class _Bounded(LatticeDiscretization):
    """The residual is bounded from the generators. That the points are theirs is still checked."""

    def _residual(self, basis: OrthonormalSpace, rule: Rule) -> tuple[float, str]:
        return self._bound(as_exponentials(basis)) + EPS, "the rounded points"


def _centred(basis: Exponentials) -> Floats:
    """The frequencies about their centre: a common shift changes no |f(x)|."""
    exact = basis.frequencies.astype(object)
    return (exact - (exact.max(axis=0) + exact.min(axis=0)) // 2).astype(float)
