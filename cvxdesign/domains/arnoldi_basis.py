"""Orthonormal polynomials in any measure, by a block Arnoldi recurrence on its rule.

Each degree is made from all the coordinates times all the polynomials of the degree before.
Taking the best combination of them, rather than one product each, keeps the recurrence stable.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from cvxdesign.core.arrays import EPS, Floats, Ints, Rule, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.core.limits import require_memory
from cvxdesign.core.products import extended_product
from cvxdesign.domains.barycentric import EXTENDED_EPS, extended, to_double
from cvxdesign.errors import InvalidInput

if TYPE_CHECKING:
    from cvxdesign.domains.measure import Measure

# A direction this weak is rounding: the domain lies in the zero set of a polynomial.
_VANISHING = 1e-11
# Rounding grows along the recurrence, fastest in corners. Past this it runs in extended precision.
_TOLERABLE_ERROR = 1e-14
# Nodes at which plain and extended precision are compared.
_PROBES = 128
# Up to this many entries, a QR factorisation before the SVD costs more in calls than it saves.
_SMALL_SVD = 2048


class ArnoldiBasis:
    """``degrees`` holds the degree of each function; ``error`` is their measured rounding."""

    effort = 4.0

    def __init__(self, measure: "Measure", degree: int) -> None:
        dim, size = measure.domain.dim, measure.rule_size(2 * degree + 2)
        most = min(math.comb(degree + dim, degree), size)
        require_memory("a polynomial basis on this domain", size, most)
        self._origin, offsets, weights = measure.centred_rule(2 * degree + 2)
        if not weights.min() > 0:
            offsets, weights = offsets[weights > 0], weights[weights > 0]
        most = min(math.comb(degree + dim, degree), len(weights))
        self._centre = weights @ offsets
        centred = offsets - self._centre
        self._whitening = _whitening(to_double(centred), weights)
        nodes = (centred @ self._whitening).T
        self._steps: list[tuple[Floats, Floats]] = []
        self.degrees: Ints = np.zeros(1, dtype=np.int64)
        self._correction: Floats | None = None
        self._orthogonalise(to_double(nodes), weights, degree, most)

        self.error = self._plain_error(nodes, weights)
        self.is_extended = self.error > _TOLERABLE_ERROR
        if self.is_extended:
            # Evaluated precisely, the functions are true polynomials, but not quite orthonormal.
            self._correction = _inverse_factor(self._gram(nodes, weights))
            self.error = self.error * EXTENDED_EPS / EPS + 4 * EPS
        # The spacing of floats at the nodes, in units of the domain's size.
        self.grain = EPS * float((np.abs(self._origin) @ np.abs(self._whitening)).max(initial=0))
        distortion = (np.abs(offsets).max(axis=0) @ np.abs(self._whitening)).max(initial=0)
        self.error += EXTENDED_EPS * float(distortion) * int(self.degrees[-1])

    def __call__(self, points: Values) -> Values:
        """Shape ``(n, N)``. Complex points are for derivatives, which need no extra precision."""
        if self.is_extended and not np.iscomplexobj(points):
            return self.precise(points)
        return self._corrected(to_double(self._standard(points)))

    def precise(self, points: Floats) -> Floats:
        """The same, computed in extended precision."""
        return self._corrected(self._standard(points))

    def distance_in(self, rule: Rule) -> float:
        """How far the functions are from orthonormal in another rule."""
        nodes = self._standard(rule.points)
        gram = self._gram(nodes if self.is_extended else to_double(nodes), rule.weights)
        if self._correction is not None:
            gram = self._correction @ gram @ self._correction.T
        return _distance_to_identity(gram)

    def _plain_error(self, nodes: Values, weights: Floats) -> float:
        """In float64, the distance from orthonormal plus the L2 norm of the rounding noise."""
        if len(weights) <= _PROBES:
            plain, roots = self._recur(to_double(nodes)), np.sqrt(weights)
            values, noise = plain * roots, (self._recur(nodes) - plain) * roots
            gram = values @ values.T
        else:
            gram = self._gram(to_double(nodes), weights)
            probes = nodes[:, np.random.default_rng(0).choice(len(weights), _PROBES, p=weights)]
            noise = (self._recur(probes) - self._recur(to_double(probes))) / math.sqrt(_PROBES)
        squares = noise @ noise.T if len(noise) <= _PROBES else noise.T @ noise
        return _distance_to_identity(gram) + math.sqrt(np.linalg.eigvalsh(squares)[-1])

    def _standard(self, points: Values) -> Values:
        return ((extended(points) - self._origin - self._centre) @ self._whitening).T

    def _corrected(self, nodes: Values) -> Values:
        values = self._recur(nodes)
        return values if self._correction is None else self._correction @ values

    def _orthogonalise(self, nodes: Floats, weights: Floats, degree: int, most: int) -> None:
        if not len(nodes):
            return  # no coordinate varies, so there is only the constant
        basis = np.empty((most, len(weights)))
        basis[0] = np.sqrt(weights)
        counts = [1]
        for k in range(1, degree + 1):
            known = sum(counts)
            earlier = basis[:known]
            products = _products(nodes, earlier[-counts[-1] :])
            overlap = products @ earlier.T
            rest = products - overlap @ earlier
            strengths, directions = _principal_axes(rest.T)
            strong = int(np.count_nonzero(strengths > _VANISHING))
            monomials = math.comb(k + len(nodes) - 1, k)
            if not (new := min(strong, monomials, most - known)):
                break
            mix = directions[:new] / strengths[:new, None]
            # A second pass makes the result orthonormal to rounding.
            block = mix @ rest
            again = block @ earlier.T
            block -= again @ earlier
            fix = _orthonormaliser(block @ block.T)
            self._steps.append((fix @ mix, fix @ (mix @ overlap + again)))
            basis[known : known + new] = fix @ block
            counts.append(new)
        self.degrees = np.arange(len(counts)).repeat(counts)

    def _recur(self, nodes: Values) -> Values:
        """The recurrence, in the precision of ``nodes``, rounded at the end."""
        values = np.ones((len(self.degrees), nodes.shape[1]), dtype=nodes.dtype)
        flat = values.view(values.real.dtype)  # real matrices act on both parts at once
        short = flat.astype(float, copy=False)
        is_plain = short is flat
        older, latest, known = 0, 0, 1
        for mix, overlap in self._steps:
            products = _products(nodes, values[latest:known]).view(flat.dtype)
            # In theory only two degrees overlap; the rest is a small correction, left to BLAS.
            block = extended_product(mix, products)
            block -= extended_product(overlap[:, older:], flat[older:known])
            if older:
                block -= overlap[:, :older] @ short[:older]
            older, latest, known = 0 if is_plain else latest, known, known + len(mix)
            flat[latest:known] = block
            if not is_plain:
                short[latest:known] = block
        return short.view(complex) if np.iscomplexobj(nodes) else short

    def _gram(self, nodes: Values, weights: Floats) -> Floats:
        gram = np.zeros((len(self.degrees),) * 2, dtype=np.longdouble)
        for block in blocks(len(weights), 1, 1024):
            values = self._recur(nodes[:, block]) * np.sqrt(weights[block])
            gram += values @ values.T
        return to_double(gram)


def _distance_to_identity(gram: Floats) -> float:
    return float(np.abs(np.linalg.eigvalsh(gram - np.eye(len(gram)))).max())


def _orthonormaliser(gram: Floats) -> Floats:
    """As ``_inverse_factor``, but not triangular. Near the identity, first order is exact."""
    identity = np.eye(len(gram))
    excess = gram - identity
    return identity - excess / 2 if np.vdot(excess, excess) < EPS / 8 else _inverse_factor(gram)


def _inverse_factor(gram: Floats) -> Floats:
    """The triangular matrix that makes functions with this Gram matrix orthonormal."""
    try:
        return np.linalg.inv(np.linalg.cholesky(gram))
    except np.linalg.LinAlgError as error:
        raise InvalidInput(
            f"Polynomials must be distinguishable on the domain in float64; {len(gram)} of them "
            "are not. Lower the degree."
        ) from error


def _products(nodes: Values, latest: Values) -> Values:
    return np.multiply(nodes[:, None], latest, order="C").reshape(-1, nodes.shape[1])


def _principal_axes(tall: Floats) -> tuple[Floats, Floats]:
    """Singular values, and the right singular vectors as rows."""
    reduced = tall if tall.size <= _SMALL_SVD else np.linalg.qr(tall, mode="r")
    _, strengths, directions = np.linalg.svd(reduced, full_matrices=False)
    return strengths, directions


def _whitening(centred: Floats, weights: Floats) -> Floats:
    """The map to uncorrelated coordinates of variance 1, without those that do not vary."""
    scale = np.abs(centred).max(axis=0)
    scale[np.ptp(centred, axis=0) == 0] = np.inf
    spread, directions = _principal_axes(np.sqrt(weights)[:, None] * centred / scale)
    varies = spread > 1e3 * EPS * spread[0]
    return (directions[varies] / spread[varies, None] / scale).T
