"""A change of basis that makes the columns of a tall matrix orthonormal.

Designs are computed and certified in this basis, so the units and offsets of the columns do not
matter. Clearly independent columns take one pass, for their Gram matrix: if they are
ill-conditioned, in a basis that a sample suggests. Others are orthogonalised on a sample, which
grows until no row of the whole matrix contradicts it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from cvxdesign.core import tall
from cvxdesign.core.arrays import EPS, Floats, Values
from cvxdesign.core.dependence import find_dependence
from cvxdesign.core.limits import require_memory
from cvxdesign.core.products import accurate_product, squared_norms, unit_scale
from cvxdesign.core.rows import Rows

# Up to this condition number a plain product is right to about 1e-13.
PLAIN_CONDITION = 1e3
# Up to this one, a Gram matrix tells independent columns from dependent ones with room to spare.
GRAM_CONDITION = 1e6
# Columns between 1/MODERATE and MODERATE in size can be squared and summed.
MODERATE = 1e120
# The same for float32, in which a plain product is right to much better than SINGLE_MARGIN.
SINGLE_MODERATE = 1e15
SINGLE_MARGIN = 0.99
# A trial of the columns takes this many rows for each, if it leaves out most of the matrix.
_TRIAL_ROWS, _TRIAL_PART = 64, 1 / 16
# The trial's basis serves if it leaves all the rows a mean square within this factor of 1.
_NEARLY_WHITE = 10.0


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

    @property
    def single(self) -> "Whitening":
        """The map for the row of one response."""
        return self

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

    @cached_property
    def _fits_single(self) -> bool:
        is_real = not np.iscomplexobj(self.coarse)
        return self._is_plain and is_real and _is_moderate(self.scale, SINGLE_MODERATE)

    @cached_property
    def sifts_closely(self) -> bool:
        """Whether a plain product in float64 is right to much better than ``SINGLE_MARGIN``."""
        return self.condition <= GRAM_CONDITION and _is_moderate(self.scale)

    def apply(self, block: Values) -> Values:
        """``block @ transform``, accurate even where that product cancels."""
        if self._is_plain:
            return tall.product(block, self.transform)
        return accurate_product(block * self.scale, self.coarse) @ self.fine

    def squared_norms(self, block: Values, factor: Values, above: float | None = None) -> Floats:
        """``‖apply(row) @ factor‖²`` for each row.

        To save time, values that cannot reach ``above`` (by default the largest) may be rough.
        """
        if self._is_plain:
            return tall.image_norms(block, self.transform @ factor)
        scaled, rest = block * self.scale, self.fine @ factor
        norms = np.sqrt(squared_norms(scaled @ (self.coarse @ rest)))
        terms = np.abs(scaled).max() * np.abs(self.coarse).sum(axis=0) @ np.abs(rest)
        error = 4 * len(self.scale) * EPS * np.linalg.norm(terms)
        level = norms.max() - error if above is None else np.sqrt(above)
        unsure = np.flatnonzero(~(norms + error < level))
        norms **= 2
        norms[unsure] = squared_norms(self.apply(block[unsure]) @ factor)
        return norms

    def screened_norms(self, block: Values, factor: Values, above: float) -> Floats:
        """As ``squared_norms``, but sifting by a rough product. Never for certificates."""
        if not self.sifts_closely:
            return self.squared_norms(block, factor, above)
        whole = self.transform @ factor
        if self._fits_single and not np.iscomplexobj(block) and not np.iscomplexobj(factor):
            with np.errstate(all="ignore"):
                images = block.astype(np.float32) @ whole.astype(np.float32)
                images *= images
                norms = (images @ np.ones(whole.shape[1], dtype=np.float32)).astype(float)
        else:
            norms = squared_norms(block @ whole)
        if len(unsure := np.flatnonzero(~(norms < SINGLE_MARGIN * above))):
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


@dataclass(frozen=True, eq=False, kw_only=True)
class ResponseWhitening(Whitening):
    """The same map, for rows that hold several ``responses`` side by side."""

    responses: int

    @cached_property
    def single(self) -> Whitening:
        return Whitening(self.scale, self.coarse, self.fine, self.dependent)

    def apply(self, block: Values) -> Values:
        """Shape ``(N, responses, rank)``."""
        return self.single.apply(self._apart(block)).reshape(len(block), self.responses, self.rank)

    def squared_norms(self, block: Values, factor: Values, above: float | None = None) -> Floats:
        norms = self.single.squared_norms(self._apart(block), factor, 0.0)
        return norms.reshape(len(block), self.responses).sum(axis=1)

    def screened_norms(self, block: Values, factor: Values, above: float) -> Floats:
        return self.squared_norms(block, factor)

    def _apart(self, block: Values) -> Values:
        return block.reshape(-1, len(self.scale))


def for_responses(single: Whitening, responses: int) -> Whitening:
    """The whitening of rows that hold so many responses, from that of one response."""
    if responses == 1:
        return single
    parts = single.scale, single.coarse, single.fine, single.dependent
    return ResponseWhitening(*parts, responses=responses)


def whiten(rows: Rows) -> Whitening:
    """A basis of the columns' span that is orthonormal in the uniform measure on the rows."""
    require_memory("the Gram matrix of the columns", rows.width, rows.width)
    return _from_trial(rows) or _from_gram_matrix(rows) or _from_sample(rows)


def _is_moderate(sizes: Floats, bound: float = MODERATE) -> bool:
    return bool(((sizes > 1 / bound) & (sizes < bound)).all())


def _gram(block: Values, _first: int = 0) -> Values:
    with np.errstate(all="ignore"):
        return block.conj().T @ block


def _total(parts: list[Values]) -> Values:
    with np.errstate(all="ignore"):
        return np.sum(parts, axis=0)


def _inverse_root(gram: Values) -> Values:
    return scipy.linalg.solve_triangular(scipy.linalg.cholesky(gram), np.eye(len(gram)))


def _from_gram_matrix(rows: Rows) -> Whitening | None:
    rough = _rough(rows)
    return rough if rough is None or rough.condition <= PLAIN_CONDITION else _corrected(rows, rough)


def _from_trial(rows: Rows) -> Whitening | None:
    """Ill-conditioned columns in one pass, which corrects the basis of a sample and checks it."""
    size = _TRIAL_ROWS * rows.width
    if size > _TRIAL_PART * rows.count or rows.is_chunked:
        return None
    sample = Rows(rows.take(np.random.default_rng(0).integers(rows.count, size=size)), check=False)
    sample.precision = rows.precision
    if (rough := _rough(sample)) is None or rough.condition <= PLAIN_CONDITION:
        return None
    transform = rough.transform

    def of_block(block: Values, _first: int) -> Values:
        with np.errstate(all="ignore"):
            return _gram(block @ transform)

    with np.errstate(all="ignore"):
        gram = rows.reduce_blocks(of_block, _total) / rows.count
    if not np.isfinite(gram).all():
        return None
    squares = np.linalg.eigvalsh(gram)
    if not 1 / _NEARLY_WHITE < squares[0] <= squares[-1] < _NEARLY_WHITE:
        return None
    found = replace(rough, fine=_inverse_root(gram))
    return found if _is_clearly_independent(found, rows) else None


def _is_clearly_independent(whitening: Whitening, rows: Rows) -> bool:
    return whitening.condition <= min(GRAM_CONDITION, 0.01 / rows.precision)


def _rough(rows: Rows) -> Whitening | None:
    """The basis from one Gram matrix, if that shows the columns to be independent."""
    gram = rows.reduce_blocks(_gram, _total)
    sizes = np.sqrt(np.diag(gram).real / rows.count)
    if not _is_moderate(sizes):
        return None
    scale = unit_scale(sizes)
    try:
        coarse = _inverse_root(gram * np.outer(scale, scale) / rows.count)
    except np.linalg.LinAlgError:
        return None
    rough = Whitening(scale, coarse, np.eye(rows.width))
    return rough if _is_clearly_independent(rough, rows) else None


def _corrected(rows: Rows, rough: Whitening) -> Whitening:
    """Make nearly orthonormal columns orthonormal, by one pass for their Gram matrix."""

    def gram(block: Values, _first: int) -> Values:
        if rough.sifts_closely:
            return _gram(block @ rough.transform)
        return _gram(rough.apply(block))

    return replace(rough, fine=_inverse_root(rows.reduce_blocks(gram, _total) / rows.count))


def _from_sample(rows: Rows) -> Whitening:
    scale, found = find_dependence(rows)
    dependent = tuple(np.flatnonzero(~found.independent).tolist())
    coarse = found.combinations[:, found.independent]
    return _corrected(rows, Whitening(scale, coarse, np.eye(coarse.shape[1]), dependent))
