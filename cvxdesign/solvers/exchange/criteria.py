"""What each criterion gains when one run moves from candidate i to candidate j.

With dᵢⱼ = fᵢ M⁻¹ fⱼ*, the move multiplies det M by δ = (1 − dᵢᵢ)(1 + dⱼⱼ) + |dᵢⱼ|². With
aᵢⱼ = fᵢ M⁻¹ W W* M⁻¹ fⱼ*, it lowers trace(W* M⁻¹ W) by

    ((1 − dᵢᵢ) aⱼⱼ + 2 Re(dᵢⱼ āᵢⱼ) − (1 + dⱼⱼ) aᵢᵢ) / δ.

Both follow from Woodbury's identity (Fedorov, 1972). A loss is a logarithm, scaled so that a
difference of losses is the logarithm of a relative efficiency.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.criteria.spectrum import square_root
from cvxdesign.solvers.exchange.state import Allocation, squared

Gains = Callable[[Ints], Floats]

# While ridge × trace M⁻¹ is below this, M is regular beyond doubt.
_RIDGE_SHARE = 1e-4
# A determinant that falls by more than this factor is lost to cancellation.
_LEAST_RATIO = 1e-9
# Norms that stand in for a maximum, from the smoothest to the closest.
_POWERS = (8.0, 64.0, 512.0, 4096.0, 32768.0)


class Loss(ABC):
    """A loss to minimise over allocations, in a basis that is about orthonormal."""

    ridge = 1e-10  # far below what one run adds, and far above rounding
    is_smooth = True  # then ``gains`` ranks the moves exactly
    effort = 1.0  # the cost of a step, relative to one for D

    @abstractmethod
    def loss(self, state: Allocation) -> float:
        """The logarithm of the criterion, smaller for better designs."""

    @abstractmethod
    def gains(self, state: Allocation) -> Gains:
        """From rows i to the relative improvement ``[i, j]`` of every move out of them."""

    @abstractmethod
    def direction(self, state: Allocation) -> Values:
        """A matrix S such that a little weight on a row f lowers the loss by ‖f S‖²."""

    def true_loss(self, state: Allocation, loss: float) -> float:
        """``loss`` without the help of the ridge: infinite for a design that is of no use."""
        return loss if self.ridge * np.trace(state.inverse).real < _RIDGE_SHARE else math.inf

    def smoothings(self) -> list["Loss"]:
        """Losses whose ``smooth_loss`` comes ever closer to this loss."""
        return [self]

    def smooth_loss(self, state: Allocation) -> float:
        """The loss to which ``direction`` belongs."""
        return self.loss(state)

    def exact_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        """The fall of the loss for these moves, where ``gains`` only estimates it."""
        raise NotImplementedError


class Determinant(Loss):
    """D: −log det M / n."""

    def loss(self, state: Allocation) -> float:
        return -state.log_det / len(state.inverse)

    def gains(self, state: Allocation) -> Gains:
        def out_of(rows: Ints) -> Floats:
            ratios = _determinant_ratios(state, rows, state.covariances(rows))
            return np.log(np.maximum(ratios, _LEAST_RATIO, out=ratios)) / len(state.inverse)

        return out_of

    def direction(self, state: Allocation) -> Values:
        return square_root(state.inverse) / math.sqrt(len(state.inverse))


@dataclass(eq=False)
class Trace(Loss):
    """A, I and c: log trace(W* M⁻¹ W), for a ``weighting`` W of shape ``(n, s)``."""

    weighting: Values
    effort = 2.0

    def __post_init__(self) -> None:
        if self.weighting.shape[1] < len(self.weighting):
            # The search will stay among singular designs, where a finer ridge leaves no digits.
            self.ridge = 1e-6

    def loss(self, state: Allocation) -> float:
        return math.log(abs(np.vdot(self.weighting, state.inverse @ self.weighting)))

    def gains(self, state: Allocation) -> Gains:
        return _trace_gains(state, self.direction(state))

    def direction(self, state: Allocation) -> Values:
        return _trace_direction(state, self.weighting)

    def true_loss(self, state: Allocation, loss: float) -> float:
        if self.ridge == Loss.ridge:
            return super().true_loss(state, loss)
        spectrum = state.spectrum()
        if not spectrum.spans(self.weighting):
            return math.inf
        return 2 * math.log(np.linalg.norm(spectrum.inverse_root.conj().T @ self.weighting))


@dataclass(eq=False, kw_only=True)
class _Maximum(Loss):
    """The largest of several variances. Moves are ranked by their ``power``-norm."""

    is_smooth = False
    effort = 5.0
    power: float = _POWERS[0]

    @abstractmethod
    def _variances(self, state: Allocation) -> Floats: ...

    @abstractmethod
    def _weighting(self, state: Allocation) -> Values:
        """The W whose trace criterion has the same slope as that norm."""

    def loss(self, state: Allocation) -> float:
        return math.log(self._variances(state).max())

    def smoothings(self) -> list[Loss]:
        return [replace(self, power=power) for power in _POWERS]

    def smooth_loss(self, state: Allocation) -> float:
        variances = self._variances(state)
        total = self._shares(variances) @ variances / variances.max()
        return math.log(variances.max()) + math.log(total) / self.power

    def gains(self, state: Allocation) -> Gains:
        return _trace_gains(state, self.direction(state))

    def direction(self, state: Allocation) -> Values:
        return _trace_direction(state, self._weighting(state))

    def _shares(self, variances: Floats) -> Floats:
        return (np.maximum(variances, 0) / variances.max()) ** (self.power - 1)


@dataclass(eq=False)
class Eigenvalue(_Maximum):
    """E: the log of the largest eigenvalue of W* M⁻¹ W, where W leads to the user's basis."""

    weighting: Values

    def _variances(self, state: Allocation) -> Floats:
        return np.linalg.eigvalsh(self._covariance(state))

    def exact_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        added, removed = (v @ self.weighting.conj() for v in _updates(state, sources, targets))
        moved = self._covariance(state) - added[:, :, None] * added.conj()[:, None]
        moved += removed[:, :, None] * removed.conj()[:, None]
        return self.loss(state) - np.log(np.abs(np.linalg.eigvalsh(moved)).max(axis=1))

    def _weighting(self, state: Allocation) -> Values:
        variances, vectors = np.linalg.eigh(self._covariance(state))
        return self.weighting @ vectors * np.sqrt(self._shares(variances))

    def _covariance(self, state: Allocation) -> Values:
        return self.weighting.conj().T @ state.inverse @ self.weighting


class Variance(_Maximum):
    """G: the log of the largest variance over the candidates."""

    def _variances(self, state: Allocation) -> Floats:
        return state.variances

    def exact_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        added, removed = (v @ state.features.T for v in _updates(state, sources, targets))
        moved = state.variances - squared(added) + squared(removed)
        return self.loss(state) - np.log(np.abs(moved).max(axis=1))

    def _weighting(self, state: Allocation) -> Values:
        return square_root(
            (state.features.conj().T * self._shares(state.variances)) @ state.features
        )


def _determinant_ratios(state: Allocation, rows: Ints, covariances: Values) -> Floats:
    ratios = squared(covariances)
    ratios += (1 - state.variances[rows, None]) * (1 + state.variances)
    return ratios


def _trace_direction(state: Allocation, weighting: Values) -> Values:
    solved = state.inverse @ weighting
    return solved / math.sqrt(abs(np.vdot(weighting, solved)))


def _trace_gains(state: Allocation, direction: Values) -> Gains:
    leverage = state.features @ direction
    slopes = squared_norms(leverage)

    def out_of(rows: Ints) -> Floats:
        covariances = state.covariances(rows)
        gains = (covariances * (2 * leverage[rows] @ leverage.conj().T)).real
        gains += (1 - state.variances[rows, None]) * slopes
        gains -= slopes[rows, None] * (1 + state.variances)
        ratios = _determinant_ratios(state, rows, covariances)
        gains /= np.maximum(ratios, _LEAST_RATIO)
        return -np.log(np.maximum(1 - gains, _LEAST_RATIO))

    return out_of


def _updates(state: Allocation, sources: Ints, targets: Ints) -> tuple[Values, Values]:
    """Rows u and v such that a move changes M⁻¹ by v v* − u u*."""
    old, new = state.features[sources], state.features[targets]
    added = new.conj() @ state.inverse.T / np.sqrt(1 + state.variances[targets, None])
    overlap = np.einsum("ij,ij->i", old, added)[:, None]
    pivot = 1 - state.variances[sources, None] + squared(overlap)
    removed = old.conj() @ state.inverse.T - added * overlap.conj()
    return added, removed / np.sqrt(np.maximum(pivot, _LEAST_RATIO))
