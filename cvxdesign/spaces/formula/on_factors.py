"""A Wilkinson formula over ``Factors``.

A search evaluates it thousands of times, which formulaic is too slow for. Each column is a product
of a few pieces, such as ``a``, ``I(b**2)`` and one contrast of ``c``. So each piece is evaluated
once, and the products are checked against formulaic's own matrix.
"""

import itertools
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.limits import require_memory
from cvxdesign.domains.factors import Factors
from cvxdesign.domains.factors.factor import Factor, pd
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.formula.expansion import require_width
from cvxdesign.spaces.formula.text import Terms, alias, arithmetic, columns_in
from cvxdesign.spaces.sampled import NumericalSpace

# Transforms such as center(x) and bs(x) take their constants from this many points of the region.
_REFERENCE_POINTS = 512
# Two orders of the same products differ by less than this.
_SAME = 1e-11

# Settings of a factor and their weights, which integrate the products of some functions of it.
FactorRule = Callable[[Factor, Callable[[Floats], Floats]], tuple[Floats, Floats]]


class _Piece(NamedTuple):
    """``width`` columns, as a function of points, that depend on the factors ``axes``."""

    values: Callable[[Floats], Any]
    width: int
    axes: list[int]


class FactorFormula(NumericalSpace):
    """What ``Formula(factors, formula)`` returns.

    Attributes
    ----------
    formula, names
        As for a table.
    terms
        The columns of each term, by its name.
    """

    domain: Factors
    is_real = True

    def __init__(self, factors: Factors, formula: str) -> None:
        self.domain, self.formula = factors, formula
        self._terms = terms = Terms(formula, factors.names)
        terms.warn_of_slips()
        levels = {}
        for axis in terms.columns:
            factor = factors.factors[axis]
            if axis in terms.factors and factor.kind == "range":
                raise InvalidInput(
                    f"C() needs a factor with levels; {factor.name!r} is a range. List its levels."
                )
            is_categorical = axis in terms.factors or factor.kind == "categories"
            levels[axis] = len(factor.levels) if is_categorical else 0
        require_width(terms.width(levels))
        reference = factors.candidates(_REFERENCE_POINTS, np.random.default_rng(0))
        matrix, self._spec = terms.fit(self._frame(reference))
        self.names = tuple(terms.restored(name) for name in self._spec.column_names)
        self.terms = {
            terms.restored(str(term)): list(at) for term, at in self._spec.term_indices.items()
        }
        self.dimension = len(self.names)
        self._reference = reference, self._checked(matrix, reference)
        for part in (slice(1), slice(None, None, 2)):
            if not self._agrees(self._by_formulaic(reference[part]), part):
                raise InvalidInput(
                    f"A term must depend on its own run alone; in {formula!r} one changes with the "
                    "other runs. Write the constant itself, or use center(x) or scale(x)."
                )

    def values(self, points: Floats) -> Floats:
        require_memory("the model matrix", len(points), self.dimension)
        if self._products is None:
            return self._checked(self._by_formulaic(points), points)
        return self._checked(_multiplied(*self._products, points), points)

    def product_mean(self, rule_for: FactorRule) -> Floats | None:
        """R with Rᵀ R the mean of f fᵀ for independent factors; None if a piece joins two.

        The mean of a product is then the product of the means, so R is built factor by factor.
        """
        if self._products is None or any(len(piece.axes) > 1 for piece in self._products[0]):
            return None
        pieces, index = self._products
        of_pieces = [piece.axes[0] for piece in pieces for _ in range(piece.width)]
        owners = np.array([-1, *range(self.domain.dim), *of_pieces])
        rows = np.ones((1, self.dimension))
        for axis in self._terms.columns:
            own, columns = np.unique(
                np.where(owners[index] == axis, index, 0), axis=1, return_inverse=True
            )
            along = partial(self._along, axis, pieces, own)
            nodes, weights = rule_for(self.domain.factors[axis], along)
            weighted = along(nodes) * np.sqrt(weights)[:, None]
            part = np.asarray(np.linalg.qr(weighted, mode="r"))
            joined = rows[:, None] * part[:, columns.ravel()]
            rows = np.asarray(np.linalg.qr(joined.reshape(-1, self.dimension), mode="r"))
        return rows

    def _along(self, axis: int, pieces: list[_Piece], index: Ints, settings: Floats) -> Floats:
        points = np.repeat(self._reference[0][:1], len(settings), axis=0)
        points[:, axis] = settings.ravel()
        return _multiplied(pieces, index, points)

    def name_of(self, column: int) -> str:
        return repr(self.names[column])

    @cached_property
    def _products(self) -> tuple[list[_Piece], Ints] | None:
        """The pieces, and for each column those to multiply among 1, the coordinates and theirs."""
        pieces: list[_Piece] = []
        numeric = [at for at, each in enumerate(self.domain.factors) if each.kind != "categories"]
        known = {(alias(axis), False): range(1 + axis, 2 + axis) for axis in numeric}
        products: list[tuple[int, ...]] = []
        for scoped in (each for term in self._spec.structure for each in term.scoped_terms):
            keys = [(each.factor.expr, each.reduced) for each in scoped.factors]
            for key in keys:
                if key not in known:
                    if (piece := self._piece(*key)) is None:
                        return None
                    first = 1 + self.domain.dim + sum(each.width for each in pieces)
                    known[key] = range(first, first + piece.width)
                    pieces.append(piece)
            products += itertools.product(*(known[key] for key in reversed(keys)))
        index = np.array([*itertools.zip_longest(*products, fillvalue=0)], dtype=np.int64)
        if not index.size or not self._agrees(_multiplied(pieces, index, self._reference[0])):
            return None
        return pieces, index

    def _piece(self, code: str, is_reduced: bool) -> _Piece | None:
        axes = columns_in(code)
        factors = [self.domain.factors[axis] for axis in axes]
        is_numeric = all(each.kind != "categories" for each in factors)
        if axes and is_numeric and (function := arithmetic(code)) is not None:
            return _Piece(function, 1, axes)
        if len(axes) != 1:
            return None
        (axis,), (factor,), skipped = axes, factors, int(is_reduced)
        has_levels = not is_numeric or axis in self._terms.factors
        # A transform such as bs(x) takes its constants from the same points as the whole formula.
        points = self._reference[0]
        if has_levels:
            points = np.repeat(points[:1], len(factor.levels), axis=0)
            points[:, axis] = factor.settings
        try:
            alone = Terms(f"{skipped} + {self._terms.restored(code, '`')}", self.domain.names)
            matrix, spec = alone.fit(self._frame(points))[:2]
        except InvalidInput:
            return None
        table = matrix[:, skipped:].astype(float)

        def transformed(points: Floats) -> Floats:
            if not len(points):
                return table[:0]
            return alone.apply(spec, self._frame(points))[:, skipped:].astype(float)

        def looked_up(points: Floats) -> Floats:
            return table[factor.positions(points[:, axis])]

        return _Piece(looked_up if has_levels else transformed, table.shape[1], axes)

    def _frame(self, points: Floats) -> Any:
        columns = {}
        for axis in self._terms.columns:
            factor = self.domain.factors[axis]
            if factor.kind == "categories" or axis in self._terms.factors:
                factor.positions(points[:, axis])  # C() has no column for a value between levels
                columns[axis] = factor.column(points[:, axis])
            else:
                columns[axis] = points[:, axis]
        return pd.DataFrame(columns, index=range(len(points)))

    def _by_formulaic(self, points: Floats) -> Floats:
        if not len(points):
            return np.zeros((0, self.dimension))
        return self._terms.apply(self._spec, self._frame(points)).astype(float)

    def _agrees(self, matrix: Floats, part: slice = slice(None)) -> bool:
        known = self._reference[1]
        limits = _SAME * np.abs(known).max(axis=0)
        return matrix.shape == known[part].shape and bool(
            (np.abs(matrix - known[part]) <= limits).all()
        )

    def _checked(self, matrix: Any, points: Floats) -> Floats:
        if not (finite := np.isfinite(matrix)).all():
            row, column = np.argwhere(~finite)[0]
            run = self.domain.to_frame(points[row : row + 1]).to_dict("records")[0]
            raise InvalidInput(
                f"Every term must be finite; {self.name_of(column)} is {matrix[row, column]} at "
                f"{run}. Narrow the factors, or change the term."
            )
        return np.asarray(matrix, dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.domain, self.formula)

    def __repr__(self) -> str:
        text = " ".join(self.formula.split())
        return f"Formula({text!r}, {self.dimension} columns, {self.domain!r})"


def _multiplied(pieces: list[_Piece], index: Ints, points: Floats) -> Floats:
    first = 1 + points.shape[1]
    columns = np.empty((first + sum(piece.width for piece in pieces), len(points)))
    columns[0], columns[1:first] = 1.0, points.T
    with np.errstate(all="ignore"):
        for piece in pieces:
            columns[first : first + piece.width] = piece.values(points).T
            first += piece.width
        product = columns[index[0]]
        for more in index[1:]:
            product *= columns[more]
    return product.T
