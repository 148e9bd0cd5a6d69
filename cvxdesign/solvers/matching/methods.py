"""The convex routes to exact weights on given candidates, and the solvers that can run each."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.core.products import squared_norms
from cvxdesign.core.run import Run
from cvxdesign.errors import InvalidInput
from cvxdesign.programs.logdet import logdet_program
from cvxdesign.programs.lp import identity_program
from cvxdesign.programs.sdp import spectral_program
from cvxdesign.solvers.conic import solve
from cvxdesign.solvers.newton.interior_point import newton_weights
from cvxdesign.solvers.vertex import MOST_LP_MOMENTS
from cvxdesign.spaces.space import OrthonormalSpace

# The order of the largest real matrix for which a conic solve takes a few seconds.
_LARGEST_CONIC_ORDER = 25
# Importing cvxpy and one solve do not fit into a shorter time limit.
_SECONDS_FOR_CVXPY = 2.0
# The root mean square of a candidate's moments past which it is scaled down.
_LARGEST_ROW = 10.0
# Below this, the part of the constant outside the space is rounding.
_HOLDS_CONSTANT = 1e-12


class Method(ABC):
    """``name`` is the program's; ``unsuitable`` are the solvers that cannot run it."""

    name: ClassVar[str]
    unsuitable: ClassVar[tuple[str, ...]]

    @property
    def adds_equations(self) -> bool:
        """Whether the program asks more of the candidates than the moments do."""
        return False

    def solvers(self, moment_count: int, run: Run) -> list[str]:
        """The solvers to try, in order."""
        requested = run.options.solver
        if requested in self.unsuitable:
            known = ("auto", "highs", "clarabel", "scs", "newton", "nnls")
            suitable = ", ".join(repr(name) for name in known if name not in self.unsuitable)
            raise InvalidInput(
                f"The {self.name!r} program needs one of the solvers {suitable}; got "
                f"{requested!r}. Choose one of them, or another method."
            )
        if requested != "auto":
            return [requested]
        has_time = (run.options.time_limit or np.inf) >= _SECONDS_FOR_CVXPY
        return self._automatic(has_time and moment_count <= MOST_LP_MOMENTS)

    @abstractmethod
    def _automatic(self, may_use_cvxpy: bool) -> list[str]: ...

    @abstractmethod
    def weigh(
        self, solver: str, points: Floats, values: Floats, target: Floats, run: Run
    ) -> Floats | None:
        """Raw weights on the points, whose moments are ``values``; None if the solver fails."""


class LinearMethod(Method):
    """Feasibility of the moment equations."""

    name = "lp"
    unsuitable = ("newton",)

    def _automatic(self, may_use_cvxpy: bool) -> list[str]:
        return ["highs", "clarabel", "scs"] * may_use_cvxpy + ["nnls"]

    def weigh(
        self, solver: str, points: Floats, values: Floats, target: Floats, run: Run
    ) -> Floats | None:
        # At a light point of a discrete measure the moments are huge, and no solver copes.
        sizes = np.maximum(np.sqrt(squared_norms(values) / len(target)) / _LARGEST_ROW, 1)
        program = identity_program(values / sizes[:, None], target)
        scaled = solve(program, self.name, solver, run, accuracy=1e-9)
        return None if scaled is None else scaled / sizes


class _MatrixMethod(Method):
    def __init__(self, basis: OrthonormalSpace) -> None:
        self._basis = basis

    def _conic_solvers(self, may_use_cvxpy: bool) -> list[str]:
        probe = self._basis.real_values(self._basis.domain.sample(1, np.random.default_rng(0)))
        order = self._basis.dimension * (2 if np.iscomplexobj(probe) else 1)
        return ["clarabel", "scs"] * (may_use_cvxpy and order <= _LARGEST_CONIC_ORDER)


class SpectralMethod(_MatrixMethod):
    """The least spectral distance from the Gram matrix to the identity."""

    name = "sdp"
    unsuitable = ("newton", "highs")

    def _automatic(self, may_use_cvxpy: bool) -> list[str]:
        return [*self._conic_solvers(may_use_cvxpy), "nnls"]

    def weigh(
        self, solver: str, points: Floats, values: Floats, target: Floats, run: Run
    ) -> Floats | None:
        return solve(spectral_program(self._basis.real_values(points)), self.name, solver, run)


class DeterminantMethod(_MatrixMethod):
    """The paper's first algorithm: a D-optimal design for the normalised functions φ / √η.

    Its determinant is at most 1, with equality exactly for a discretization.
    """

    name = "logdet"
    unsuitable = ("highs", "nnls")

    @property
    def adds_equations(self) -> bool:
        return self._constant_outside() >= _HOLDS_CONSTANT

    def _constant_outside(self) -> float:
        return float(1 - np.linalg.norm(self._basis.means()) ** 2)

    def _automatic(self, may_use_cvxpy: bool) -> list[str]:
        return [*self._conic_solvers(may_use_cvxpy), "newton", "nnls"]

    def weigh(
        self, solver: str, points: Floats, values: Floats, target: Floats, run: Run
    ) -> Floats | None:
        normalised, density = self.normalised(points)
        if solver == "newton":
            shares = _newton(normalised, run)
        else:
            shares = solve(logdet_program(normalised), self.name, solver, run)
        return None if shares is None else shares / density

    def normalised(self, points: Floats) -> tuple[Values, Floats]:
        """φ / √η at the points, and η, by which the program's weights are to be divided."""
        features = self._with_constant(points)
        density = squared_norms(features) / features.shape[1]
        return features / np.sqrt(density)[:, None], density

    def _with_constant(self, points: Floats) -> Values:
        """The basis, and the normalised part of the constant that is orthogonal to it.

        The paper appends the constant itself, which is right only if that part is all of it.
        """
        features = self._basis.real_values(points)
        if not self.adds_equations:
            return features
        rest = np.real_if_close(1 - self._basis.values(points) @ self._basis.means().conj())
        return np.column_stack([features, rest / np.sqrt(self._constant_outside())])


def _newton(features: Values, run: Run) -> Floats | None:
    with run.stage("logdet", "newton", len(features)) as outcome:
        try:
            weights = newton_weights(features, tol=1e-12, run=run)
        except np.linalg.LinAlgError:
            outcome.status = "singular"
            return None
        outcome.size_out = int(np.count_nonzero(weights))
        return weights
