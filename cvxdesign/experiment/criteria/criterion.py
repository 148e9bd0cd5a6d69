"""What a criterion must offer, and what it gets for free.

Each is an information function Φ(M) in Pukelsheim's sense: concave, positively homogeneous, and
larger for better designs, so that a ratio of two values is an efficiency. Each has a polar Φ∞ with

    Φ(M) Φ∞(N) ≤ trace(M N)   for all M, N ⪰ 0.

So any N = L L* bounds every design by the largest sensitivity ‖f L‖² over the rows f. Rows are
whitened throughout, and M = Σ wᵢ fᵢ* fᵢ.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.core.outer import outer_count
from cvxdesign.core.responses import grouped, information_coordinates
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import Whitening
from cvxdesign.domains.peaks import Survey
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.allocation import Allocation, Gains
from cvxdesign.experiment.criteria.expansion import Expansion, Term
from cvxdesign.experiment.criteria.interest import Interest
from cvxdesign.experiment.spectrum import Spectrum
from cvxdesign.programs.program import Program
from cvxdesign.spaces.space import Space

# The largest ‖f L‖² over all the points that a problem covers, as a function of L.
Largest = Callable[[Values], float]
# The rows of those points. Only a criterion that needs them asks.
Targets = Callable[[], Values]

CRITERIA: dict[str, type["Criterion"]] = {}


class Setting(NamedTuple):
    """What a criterion may be built from. ``whitening`` takes the space's rows to whitened ones."""

    space: Space
    whitening: Whitening
    c: Values | None
    all_rows: Callable[[], Rows]  # of a finite domain
    survey: Survey | None  # of a continuous one
    interest: Interest | None = None


class Dual(NamedTuple):
    """The factor L of N; for a largest variance also the weights of a measure on the targets."""

    factor: Values
    measure: Floats | None = None


class EstimablePart(NamedTuple):
    """Combinations, as rows in the space's basis; and Φ, if a design estimates those."""

    rows: Values
    objective: float


class ProgramSize(NamedTuple):
    """The dense rows of a program, and the order of its semidefinite cone if it has one."""

    rows: int
    order: int


class LocalModel(NamedTuple):
    """A program for a step from a design. ``dual(root)`` is its dual point at the new design."""

    program: Program
    dual: Callable[[Values], Dual]


@dataclass(frozen=True, eq=False, kw_only=True)
class Criterion(ABC):
    """An information function, its polar, and its convex program.

    Attributes
    ----------
    letter
        The name under which ``criterion=`` finds it.
    is_smooth
        Whether ``hessian`` holds at every optimum, so that Newton's method applies.
    allows_singular
        Whether a design that cannot estimate every parameter can be optimal.
    needs_independence
        Whether the criterion speaks of the parameters themselves, and not only of the span.
    takes_combination, c
        Whether it needs the argument ``c=``; and that, in the space's own basis.
    integration_error
        The estimated relative error of integrals or other data that are part of the criterion.
    estimates_moves, move_cost
        Whether ``move_gains`` is only an estimate; and its cost, where that of D is 1.
    """

    letter: ClassVar[str]
    is_smooth: ClassVar[bool] = False
    allows_singular: ClassVar[bool] = False
    needs_independence: ClassVar[bool] = False
    takes_combination: ClassVar[bool] = False
    estimates_moves: ClassVar[bool] = True
    move_cost: ClassVar[float] = 5.0

    c: Values | None = None
    integration_error: float = 0.0

    def __init_subclass__(cls) -> None:
        if not isinstance(vars(cls).get("letter"), str):
            return
        # A notebook may define its own class again, but a letter never changes its meaning.
        earlier = CRITERIA.get(cls.letter, cls)
        if (earlier.__module__, earlier.__qualname__) != (cls.__module__, cls.__qualname__):
            raise InvalidInput(
                f"A new criterion needs a new letter; {cls.letter!r} is {earlier.__name__}'s. "
                "Choose another."
            )
        CRITERIA[cls.letter] = cls

    @classmethod
    @abstractmethod
    def build(cls, setting: Setting) -> Self:
        """The criterion in the whitened basis."""

    # The function and its polar, on which alone a certificate rests.

    @abstractmethod
    def objective(self, matrix: Spectrum, largest: Largest) -> float:
        """Φ(M), which is 0 for a design that cannot do the job."""

    @abstractmethod
    def value(self, objective: float) -> float:
        """The figure that users know, in the space's own basis."""

    @abstractmethod
    def polar(self, factor: Values, measure_rows: Values | None) -> float:
        """Φ∞(L L*), or a lower bound. ``measure_rows`` are √ν f, if the dual has a measure ν."""

    def universal_bound(self, mass: float) -> float:
        """A bound on Φ that needs no dual point, for designs whose weights sum to ``mass``."""
        return math.inf

    def watched(self, root: Values) -> list[Values]:
        """The factors L whose ``largest`` enters Φ, at the M with M⁻¹ = ``root @ root*``."""
        return []

    def estimands(self) -> Iterator[Values] | None:
        """Blocks of rows, in the space's basis, if it is enough for M to estimate those."""
        return None

    def objective_in_range(self, matrix: Spectrum) -> float:
        """Φ(M) for a singular M that estimates the ``estimands``."""
        return 0.0

    def objective_out_of_range(self, matrix: Spectrum) -> float:
        """Φ(M), or a lower bound, for one that does not."""
        return 0.0

    def estimable_part(self, matrix: Spectrum) -> EstimablePart | None:
        """What such an M seems to estimate of the ``estimands``, if that has some value."""
        return None

    # Derivatives of log Φ, at the M with M⁺ = root @ root*.

    @abstractmethod
    def gradient(self, root: Values) -> Values:
        """L for a supergradient N of log Φ. It has trace(M N) = 1."""

    def hessian(self, root: Values, factor: Values) -> list[Term]:
        """Minus the Hessian of a smooth log Φ, as for ``Expansion``. ``factor`` is the gradient."""
        raise NotImplementedError(
            f"A smooth criterion must define hessian; {self.letter} has none."
        )

    def expansion(self, root: Values) -> Expansion:
        """Both derivatives."""
        factor = self.gradient(root)
        return Expansion(root, factor, self.hessian(root, factor))

    def equivalent(self) -> "Criterion | None":
        """A smooth criterion with the same optima, where weights are free and no runs exist."""
        return None

    def where_regular(self) -> "Criterion | None":
        """The same function as a smooth criterion, which serves if the optimal M is regular."""
        return None

    @property
    def pencil(self) -> Values | None:
        """W, if Φ(M) is the largest t with M ⪰ t W W*. Its optimality conditions are smooth."""
        return None

    def local_model(
        self, features: Values, weights: Floats, root: Values, dual: Dual, targets: Targets
    ) -> LocalModel | None:
        """A Newton step from nearly optimal weights, for a criterion that is not smooth."""
        return None

    # The convex program.

    @abstractmethod
    def program(self, features: Values, fixed_rows: Values, targets: Targets) -> Program:
        """The program with a weight for each of these rows, where M(0) is ``gram(fixed_rows)``."""

    @property
    def program_name(self) -> str:
        """What a trace calls the program."""
        return f"{self.letter} program"

    def program_size(self, order: int) -> ProgramSize:
        """Its size, where M is a real matrix of this order."""
        return ProgramSize(order * (order + 1) // 2, order)

    @property
    def own_units(self) -> tuple[float, float]:
        """The factor and the shift that turn the program's objective into ``value``."""
        return 1.0, 0.0

    def dual(self, program: Program) -> Dual | None:
        """N from a solved program, or None where the design's own gradient serves."""
        return None

    # The vertex.

    def invariants(self, features: Values, root: Values) -> Floats:
        """Real functions of the rows: weights that keep their means are as good as those of M."""
        count, rank = len(features), features.shape[-1]
        enough = count + count // 4 + 16
        if outer_count(rank, np.isrealobj(features)) <= 2 * enough:
            return information_coordinates(features)
        # On few rows, the squares of as many random combinations span what all the products do.
        draws = np.random.default_rng(0).standard_normal((2, rank, enough))
        combinations = draws[0] if np.isrealobj(features) else draws[0] + 1j * draws[1]
        return (np.abs(grouped(features) @ combinations) ** 2).sum(axis=1)

    def support_bound(self, rank: int, is_real: bool) -> int:
        """Carathéodory's bound: one more than the number of invariants."""
        return 1 + outer_count(rank, is_real)

    # Whole runs. The defaults need only Φ and its gradient; closed forms are faster.

    @property
    def ridge(self) -> float:
        """Added to M during an exchange: far below what one run adds, and far above rounding."""
        return 1e-10

    def loss(self, state: Allocation) -> float:
        """−log Φ, with the ridge."""
        return self._loss_of(state.ridged(), state)

    def true_loss(self, state: Allocation, loss: float) -> float:
        """``loss`` without the help of the ridge: infinite for a design that is of no use."""
        return loss if state.is_regular else math.inf

    def direction(self, state: Allocation) -> Values:
        """S such that a little weight on a row f lowers ``smooth_loss`` by ‖f S‖²."""
        return self.gradient(state.ridged().inverse_root)

    def move_gains(self, state: Allocation) -> Gains:
        """The fall of the loss for every move, with one response to a point."""
        return self.estimated_gains(state)

    def exact_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        """The same for these moves, where ``move_gains`` only estimates it."""
        return self.recomputed_gains(state, sources, targets)

    def estimated_gains(self, state: Allocation) -> Gains:
        """The gains of the trace criterion that has the same gradient."""
        return state.trace_gains(self.direction(state))

    def recomputed_gains(self, state: Allocation, sources: Ints, targets: Ints) -> Floats:
        """The gains of these moves, from Φ itself."""
        after = [self._loss_of(matrix, state) for matrix in state.after_moves(sources, targets)]
        return self.loss(state) - np.array(after)

    def smoothings(self) -> list[Self]:
        """Criteria whose ``smooth_loss`` comes ever closer to this one's ``loss``."""
        return [self]

    def smooth_loss(self, state: Allocation) -> float:
        """The loss to which ``direction`` belongs."""
        return self.loss(state)

    def _loss_of(self, matrix: Spectrum, state: Allocation) -> float:
        return -math.log(self.objective(matrix, state.largest))
