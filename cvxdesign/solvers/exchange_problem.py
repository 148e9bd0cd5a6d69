"""The problem that an exchange search solves, with its linear constraints."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from cvxdesign.core.arrays import Floats, Ints, Values
from cvxdesign.solvers.exchange_criteria import Criterion
from cvxdesign.solvers.exchange_state import Allocation

# An excess below this, in runs, is the rounding of a bound that is met exactly.
_SLACK = 1e-10
# Rows that agree in this many digits count as the same candidate.
_TWIN_DIGITS = 10


@dataclass(frozen=True, eq=False)
class Inequalities:
    """``matrix @ counts <= bounds``, with a sparse matrix whose rows have entries up to 1."""

    matrix: Any
    bounds: Floats

    @classmethod
    def scaled(cls, matrix: Any, bounds: Floats) -> "Inequalities":
        """Rows of any size, brought to one scale, so that their excesses can be added."""
        matrix = scipy.sparse.csr_array(matrix)
        sizes = abs(matrix).max(axis=1).toarray().ravel()
        sizes[sizes == 0] = 1
        return cls(scipy.sparse.csc_array(matrix.multiply(1 / sizes[:, None])), bounds / sizes)

    def excess(self, counts: Ints) -> float:
        """By how much the rows are violated in all. Zero if they hold."""
        return float(np.maximum(self._residual(counts), 0).sum())

    def excess_after(self, counts: Ints, rows: Ints) -> Floats:
        """The excess ``[i, j]`` after a run has moved from ``rows[i]`` to candidate j."""
        residuals = self._residual(counts) - self._by_candidate[rows].toarray()
        before = np.maximum(residuals, 0)
        touched = self.matrix.indices
        changes = np.maximum(residuals[:, touched] + self.matrix.data, 0) - before[:, touched]
        return before.sum(axis=1)[:, None] + (self._entries_of_candidate @ changes.T).T

    def _residual(self, counts: Ints) -> Floats:
        return self.matrix @ counts - self.bounds - _SLACK

    @cached_property
    def _by_candidate(self) -> Any:
        return self.matrix.T

    @cached_property
    def _entries_of_candidate(self) -> Any:
        count = self.matrix.nnz
        layout = (np.ones(count), np.arange(count), self.matrix.indptr)
        return scipy.sparse.csr_array(layout, shape=(self.matrix.shape[1], count))


@dataclass(frozen=True, eq=False)
class RunProblem:
    """Place ``runs`` runs on the rows of ``features``, at most ``caps[i]`` on row i.

    The columns are about orthonormal, and ``prior`` is Σ f* f over the runs already made.
    """

    features: Values
    prior: Values
    criterion: Criterion
    runs: int
    caps: Ints
    inequalities: Inequalities | None = None

    def allocate(self, counts: Ints) -> Allocation:
        """The state of a search at these counts."""
        return Allocation(self.features, self.prior, self.criterion.ridge, counts)

    def excess(self, counts: Ints) -> float:
        """By how much the counts violate the inequalities."""
        return 0.0 if self.inequalities is None else self.inequalities.excess(counts)

    def on(self, features: Values) -> "RunProblem":
        """The same problem on other candidates, with neither caps nor inequalities."""
        caps = np.full(len(features), self.runs)
        return replace(self, features=features, caps=caps, inequalities=None)

    @cached_property
    def kinds(self) -> Ints:
        """A label that is the same for candidates between which a move changes nothing."""
        rng = np.random.default_rng(0)
        keys = np.abs(self.features @ rng.standard_normal(self.features.shape[1]))
        if self.inequalities is not None:
            keys += rng.standard_normal(len(self.inequalities.bounds)) @ self.inequalities.matrix
        return np.unique(keys.round(_TWIN_DIGITS), return_inverse=True)[1]
