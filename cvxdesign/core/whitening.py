"""A change of basis that makes the columns of a tall matrix orthonormal.

Designs are computed and certified in this basis, so the units and offsets of the columns do not
matter. Well-conditioned columns take one pass, for their Gram matrix. Others are orthogonalised on
a sample, which grows until no row of the whole matrix contradicts it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from cvxdesign.core.arrays import EPS, Floats, Ints, Values
from cvxdesign.core.dependence import Elimination, eliminate
from cvxdesign.core.limits import require_memory
from cvxdesign.core.products import accurate_product, squared_norms
from cvxdesign.core.rows import Rows
from cvxdesign.errors import InvalidInput

# Up to this condition number a plain product is right to about 1e-13.
PLAIN_CONDITION = 1e3
# Columns between 1/MODERATE and MODERATE in size can be squared and summed.
MODERATE = 1e120
SAMPLE_ROWS = 512
# A dependence fails on a row that is off by this many times what rounding could explain.
CONTRADICTION = 4.0


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map ``row -> ((row * scale) @ coarse) @ fine``, with ``rank`` orthonormal columns.

    Attributes
    ----------
    scale
        Powers of two, so that scaling is exact.
    coarse, fine
        Triangular. ``coarse`` does the cancelling, and ``fine`` is well-conditioned.
    dependent
        The columns that are combinations of earlier ones. ``coarse`` is zero in their rows.
    """

    scale: Floats
    coarse: Values
    fine: Values
    dependent: tuple[int, ...] = ()

    @property
    def rank(self) -> int:
        """The dimension of the span of the columns."""
        return len(self.fine)

    @cached_property
    def transform(self) -> Values:
        """The whole map as one matrix, shape ``(n, rank)``."""
        return self.scale[:, None] * (self.coarse @ self.fine)

    @cached_property
    def condition(self) -> float:
        """The condition number of the independent columns, after scaling."""
        singular = np.linalg.svd(self.coarse @ self.fine, compute_uv=False)
        return float(singular[0] / max(singular[-1], EPS**2 * singular[0]))

    @property
    def log_det_shift(self) -> float:
        """log det of an information matrix in the independent columns, less that in this basis."""
        kept = np.delete(np.arange(len(self.scale)), self.dependent)
        diagonals = [self.scale[kept], np.diag(self.coarse[kept]), np.diag(self.fine)]
        return -2 * float(np.log(np.abs(diagonals)).sum())

    @cached_property
    def _is_plain(self) -> bool:
        return self.condition <= PLAIN_CONDITION and _is_moderate(self.scale)

    def apply(self, block: Values) -> Values:
        """``block @ transform``, accurate even where that product cancels."""
        if self._is_plain:
            return block @ self.transform
        return accurate_product(block * self.scale, self.coarse) @ self.fine

    def squared_norms(self, block: Values, factor: Values, above: float | None = None) -> Floats:
        """``‖apply(row) @ factor‖²`` for each row.

        To save time, values that cannot reach ``above`` (by default the largest) may be rough.
        """
        if self._is_plain:
            return squared_norms(block @ (self.transform @ factor))
        scaled, rest = block * self.scale, self.fine @ factor
        norms = np.sqrt(squared_norms(scaled @ (self.coarse @ rest)))
        terms = np.abs(scaled).max() * np.abs(self.coarse).sum(axis=0) @ np.abs(rest)
        error = 4 * len(self.scale) * EPS * np.linalg.norm(terms)
        level = norms.max() - error if above is None else np.sqrt(above)
        unsure = np.flatnonzero(~(norms + error < level))
        norms **= 2
        norms[unsure] = squared_norms(self.apply(block[unsure]) @ factor)
        return norms

    def largest_squared_norm(self, rows: Rows, factor: Values) -> tuple[float, int]:
        """The largest ``‖apply(row) @ factor‖²`` over all rows, and the first row that has it."""

        def of_block(block: Values, first: int) -> tuple[float, int]:
            norms = self.squared_norms(block, factor)
            row = int(norms.argmax())
            return float(norms[row]), first + row

        # Unlike max, argmax lets a NaN through, so that no certificate can rest on one.
        return rows.reduce_blocks(
            of_block, lambda found: found[int(np.argmax([value for value, _ in found]))]
        )


def whiten(rows: Rows) -> Whitening:
    """A basis of the columns' span that is orthonormal in the uniform measure on the rows."""
    require_memory("the Gram matrix of the columns", rows.width, rows.width)
    return _from_gram_matrix(rows) or _from_sample(rows)


def _is_moderate(sizes: Floats) -> bool:
    return bool(((sizes > 1 / MODERATE) & (sizes < MODERATE)).all())


def _reciprocal_power_of_two(sizes: Floats) -> Floats:
    return np.ldexp(1.0, -np.frexp(sizes)[1].clip(-1022, 1022))


def _gram(block: Values, _first: int = 0) -> Values:
    with np.errstate(all="ignore"):
        return block.conj().T @ block


def _total(parts: list[Values]) -> Values:
    with np.errstate(all="ignore"):
        return np.sum(parts, axis=0)


def _inverse_root(gram: Values) -> Values:
    return scipy.linalg.solve_triangular(scipy.linalg.cholesky(gram), np.eye(len(gram)))


def _from_gram_matrix(rows: Rows) -> Whitening | None:
    gram = rows.reduce_blocks(_gram, _total)
    sizes = np.sqrt(np.diag(gram).real / rows.count)
    if not _is_moderate(sizes):
        return None
    scale = _reciprocal_power_of_two(sizes)
    try:
        coarse = _inverse_root(gram * np.outer(scale, scale) / rows.count)
    except np.linalg.LinAlgError:
        return None
    whitening = Whitening(scale, coarse, np.eye(rows.width))
    return whitening if whitening.condition <= PLAIN_CONDITION else None


def _from_sample(rows: Rows) -> Whitening:
    sizes, peaks = rows.reduce_blocks(_column_peaks, _highest_peaks)
    if not sizes.any():
        raise InvalidInput(
            f"At least one function must be non-zero somewhere; all {rows.width} are zero on all "
            f"{rows.count} points. Check the model, or give other candidates."
        )
    scale = _reciprocal_power_of_two(sizes)
    size = min(rows.count, max(SAMPLE_ROWS, 4 * rows.width))
    sample = np.union1d(np.random.default_rng(0).choice(rows.count, size, replace=False), peaks)
    while True:
        found = eliminate(rows.take(sample) * scale, rows.precision)
        unforeseen = np.setdiff1d(_surprising_rows(rows, scale, found), sample)
        if not len(unforeseen):
            break
        sample = np.union1d(sample, unforeseen)
    dependent = tuple(np.flatnonzero(~found.independent).tolist())
    coarse = found.combinations[:, found.independent]
    rough = Whitening(scale, coarse, np.eye(coarse.shape[1]), dependent)
    gram = rows.reduce_blocks(lambda block, _: _gram(rough.apply(block)), _total)
    return Whitening(scale, coarse, _inverse_root(gram / rows.count), dependent)


def _column_peaks(block: Values, first: int) -> tuple[Floats, Ints]:
    sizes = np.abs(block)
    at = sizes.argmax(axis=0)
    return sizes[at, np.arange(len(at))], first + at


def _highest_peaks(parts: list[tuple[Floats, Ints]]) -> tuple[Floats, Ints]:
    sizes, rows = map(np.array, zip(*parts, strict=True))
    highest, part = _column_peaks(sizes, 0)
    return highest, rows[part, np.arange(len(part))]


def _surprising_rows(rows: Rows, scale: Floats, found: Elimination) -> Ints:
    """Rows that break a dependence, or that alone outweigh the sample in some direction."""
    limits = np.where(found.independent, np.sqrt(rows.count), CONTRADICTION)
    measure = found.combinations / limits

    def surprise(block: Values, _first: int) -> Floats:
        return np.abs((block * scale) @ measure).max(axis=1)

    return rows.largest(surprise, SAMPLE_ROWS, above=1.0)[0]
