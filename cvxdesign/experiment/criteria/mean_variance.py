"""I: the variance of a prediction, averaged over the domain's measure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.core.responses import weighted_rows
from cvxdesign.core.rows import Rows
from cvxdesign.core.tall import gram
from cvxdesign.core.whitening import Whitening, for_responses, whiten
from cvxdesign.domains.factors import Factors
from cvxdesign.domains.finite import FiniteDomain, as_finite
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.criteria.criterion import Setting
from cvxdesign.experiment.criteria.trace import CovarianceTrace
from cvxdesign.experiment.spectrum import square_root
from cvxdesign.experiment.unbounded import require_mean_squares
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.functions import Functions
from cvxdesign.spaces.given import given_rows
from cvxdesign.spaces.region_mean import SAMPLE_SIZE, region_rows
from cvxdesign.spaces.space import OrthonormalSpace, Space

# The root of a Gram matrix is right to about 1e-12 while its columns are within this ratio.
_EVEN = 1e-2


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanVariance(CovarianceTrace):
    """W W* = ∫ f* f dμ, or the ``gram`` that the user gave for it."""

    letter = "I"
    is_smooth = True

    space: Space
    is_sampled: bool = False

    @classmethod
    def build(cls, setting: Setting) -> Self:
        space = setting.space
        whitening = for_responses(setting.whitening, space.responses)
        if (given := given_rows(space)) is not None:
            require_independent(space, setting.whitening.dependent)
            return cls.of(_root(whitening.apply(given)), space=space)
        if setting.survey is None:
            root = _discrete_root(as_finite(space.domain).weights, setting.all_rows(), whitening)
            return cls.of(root, space=space)
        if isinstance(space.domain, Factors):
            rows, miss = region_rows(space)
            root = _root(whitening.apply(rows).reshape(-1, setting.whitening.rank))
            return cls.of(root, space=space, integration_error=miss or 0.0, is_sampled=miss is None)
        points, rank, functions = setting.survey.points, whitening.rank, space
        if space.responses > 1:
            functions = _SideBySide(space.domain, space.values)
            rank = whiten(functions.rows(points)).rank
        require_mean_squares(functions)
        reference = functions.orthonormal()
        root = _integrated_root(space, reference, points, whitening)
        # Nothing is known of the integrals of a function that the orthonormal basis lacks.
        error = reference.integration_error if reference.dimension >= rank else 1.0
        return cls.of(root, space=space, integration_error=error)

    @property
    def average(self) -> str | None:
        """Which mean it is, where a user could expect another."""
        if given_rows(self.space) is not None:
            return "the variance is averaged by the given gram, which was not checked"
        if self.is_sampled:
            return f"the variance is averaged over {SAMPLE_SIZE:,} fixed points of the region"
        if isinstance(self.space.domain, Factors):
            return "the variance is averaged over the region of the factors"
        if isinstance(self.space, Formula):
            return (
                "the variance is averaged over the rows of the table; for the region that they "
                "span, use Factors.from_table"
            )
        return None

    def estimands(self) -> Iterator[Values] | None:
        """Where the measure leaves points out, only the functions at the others."""
        if (given := given_rows(self.space)) is not None:
            return iter([given]) if len(given) < self.space.dimension else None
        domain = self.space.domain
        if not isinstance(domain, FiniteDomain) or domain.weights.all():
            return None
        rows = np.flatnonzero(domain.weights)
        parts = blocks(len(rows), self.space.dimension)
        values = (self.space.values(domain.take(rows[part])) for part in parts)
        return (block.reshape(-1, self.space.dimension) for block in values)


class _SideBySide(Functions):
    """The functions of all the responses as one space, in which many are zero or repeated."""

    is_quiet = True


def require_independent(space: Space, dependent: Sequence[int]) -> None:
    """A given Gram matrix may weigh a combination that vanishes, and that no design estimates."""
    if dependent:
        raise InvalidInput(
            f"The I criterion needs independent functions where gram is given; "
            f"{space.name_of(dependent[0])} depends on earlier ones. Remove it, with its row and "
            "column of gram."
        )


def _triangle(parts: list[Values]) -> Values:
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))


def _root(rows: Values) -> Values:
    """A square W with W W* = Σ f* f, whose longest columns come first.

    Forming that sum would lose the directions in which the measure is light against the candidates.
    """
    width = rows.shape[1]
    _, sizes, axes = np.linalg.svd(np.pad(rows, ((0, max(width - len(rows), 0)), (0, 0))), False)
    if not sizes.any():
        raise InvalidInput(
            "The I criterion needs a function that is not zero where the domain's measure has "
            "weight; all are zero there. Change the measure, or use another criterion."
        )
    return axes.conj().T * sizes


def _discrete_root(masses: Floats, rows: Rows, whitening: Whitening) -> Values:
    def of_block(block: Values, _first: int, weights: Floats) -> Values:
        return _triangle([weighted_rows(whitening.apply(block), weights)])

    def gram_of_block(block: Values, _first: int, weights: Floats) -> Values:
        return gram(weighted_rows(whitening.apply(block), weights))

    # A Gram matrix is several times as fast, and serves while it is well conditioned.
    root = square_root(
        rows.reduce_blocks(gram_of_block, lambda parts: np.sum(parts, axis=0), masses)
    )
    lengths = np.linalg.norm(root, axis=0)
    if lengths[-1] > _EVEN * lengths[0]:
        return root
    return _root(rows.reduce_blocks(of_block, _triangle, masses))


def _integrated_root(
    space: Space, reference: OrthonormalSpace, points: Floats, whitening: Whitening
) -> Values:
    """From the whitened functions' coefficients in an orthonormal basis."""
    whitened = whitening.apply(space.values(points))
    coefficients = np.linalg.lstsq(reference.values(points), whitened.reshape(len(points), -1))[0]
    coefficients = coefficients.reshape(-1, whitening.rank)
    if np.iscomplexobj(coefficients) and np.isrealobj(whitened):
        coefficients = np.vstack([coefficients.real, coefficients.imag])
    return _root(coefficients)
