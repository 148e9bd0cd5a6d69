"""The n functions that a recovery uses, and what is known of the rest of the kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.domains.domain import Domain
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.moments import Moments
from cvxdesign.spaces.space import DEFAULT_TOL

KernelValues = Callable[[Floats, Floats], Values]


class Errors(NamedTuple):
    """Squared L₂ errors over the unit ball, named as in a recovery's certificate."""

    worst_case: float
    bound: float
    margin: float
    next_eigenvalue: float
    tail: float

    def widened(self, uncertainty: float) -> "Errors":
        """With ``uncertainty`` added to each upper bound."""
        return self._replace(
            worst_case=self.worst_case + uncertainty,
            bound=self.bound + uncertainty,
            margin=self.margin + uncertainty,
            tail=self.tail + uncertainty,
        )


class Eigenspace(ABC):
    """Orthonormal functions ψ₁, ..., ψₙ that are, or are near, a kernel's leading eigenfunctions.

    Attributes
    ----------
    eigenvalues
        Shape ``(n,)``.
    rounding
        An estimate of the rounding error in a Gram matrix of ψ/√ω.
    rule
        A measure, if one is at hand, in which ψ is orthonormal and the density has mean 1.
    approximate
        Whether the eigenpairs or the errors rest on numerical integration.
    """

    domain: Domain
    is_real: bool = True
    eigenvalues: Floats
    rounding: float
    rule: Rule | None = None
    approximate: bool = False
    notes: tuple[str, ...] = ()

    @abstractmethod
    def basis(self, points: Floats) -> Values:
        """ψ at the points, shape ``(N, n)``."""

    @abstractmethod
    def density(self, points: Floats) -> Floats:
        """ω = ½ + r(x, x) / (2 ∫ r dμ), where r is the kernel less its part in the span."""

    @abstractmethod
    def errors(self, points: Floats, masses: Floats, operator: Values) -> Errors:
        """The errors of f ↦ ψ · (operator @ f(points)). The bound depends on ``masses``, λ/ω."""

    def products(self, at_most: int) -> Moments | None:
        """A known space that holds 1, ω and every ψⱼ conj(ψₖ), unless it is past ``at_most``."""
        return None

    def waves(self) -> tuple[Ints, Floats] | None:
        """For a periodic kernel, the frequencies ±k that ψ is made of, and their eigenvalues."""
        return None

    def frame(self, points: Floats) -> Values:
        """ψ/√ω, which is orthonormal in ω dμ."""
        return self.basis(points) / np.sqrt(self.density(points))[:, None]

    @property
    def holds_conjugates(self) -> bool:
        """Whether the span has a real basis, so that real values have a real fit."""
        return self.is_real

    @property
    def default_tol(self) -> float:
        """The residual asked for when the user names none."""
        return max(DEFAULT_TOL, 4 * float(self.rounding))


def past_rank(n: int, eigenvalue: float, floor: float, rank: int) -> InvalidInput:
    """The error for an n that leaves a tail of rounding errors."""
    remedy = f"Take n of at most {rank - 1}" if rank > 1 else "No n will do for this kernel"
    return InvalidInput(
        f"n must be below the kernel's numerical rank, {rank}; got {n}. Eigenvalue {n + 1} is "
        f"{eigenvalue:.3g}, and rounding hides what is not above {floor:.3g}. {remedy}."
    )


def applied(kernel: KernelValues, x: Floats, y: Floats, matrix: Values) -> Values:
    """``kernel(x, y) @ matrix``, without the whole kernel matrix in memory."""
    return np.concatenate([matrix[:0], *(kernel(x[b], y) @ matrix for b in blocks(len(x), len(y)))])


def amplification(operator: Values, masses: Floats) -> float:
    """The squared norm of the operator on data weighted by ``masses``: 1 for an exact design."""
    return float(np.linalg.norm(operator / np.sqrt(masses), 2) ** 2)


def square_root(matrix: Values) -> Values:
    """F with F F* equal to the Hermitian ``matrix``, whose negative eigenvalues are rounding."""
    spectrum, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.maximum(spectrum, 0))
