"""A space as an experimenter reads it: named terms, in coded units."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.core.limits import require_memory
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import Whitening, whiten
from cvxdesign.domains.finite import as_finite
from cvxdesign.domains.peaks import Survey
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.families import FAMILIES
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula.coded import coded_columns, column_labels, to_unit_range
from cvxdesign.spaces.formula.on_factors import FactorFormula
from cvxdesign.spaces.formula.runs import candidate_settings
from cvxdesign.spaces.formula.text import Terms
from cvxdesign.spaces.glm import GLM
from cvxdesign.spaces.parametric import Parametric
from cvxdesign.spaces.polynomials import Polynomials
from cvxdesign.spaces.space import Space

# A coded column this close to the space's span is in it. Users' units can cancel many digits.
_IN_SPAN = 1e-6


class _Coding(NamedTuple):
    """Columns on the cover, the term and name of each, and what a reader must know of them."""

    matrix: Floats
    labels: list[tuple[str, str]]
    note: str | None = None


class Runs(NamedTuple):
    """Points of the domain, or else the ``terms`` of a linear model or predictor at each run."""

    points: Floats | None
    terms: Values | None = None


class Observed(NamedTuple):
    """For each response of some runs: the coded ``columns``, and their part in the information.

    A shift of the model, such as a block's effect, enters ``rows`` times the ``root_weights``.
    """

    rows: Floats
    columns: Floats
    root_weights: Floats


@dataclass(frozen=True, eq=False)
class CodedModel:
    """A basis of the span of a space without scenarios. Matrices have a row for each response.

    Attributes
    ----------
    cover, cover_rows
        All the points of a finite domain, or a survey of another; and the basis there.
    cover_columns
        The same, but for a generalised linear model without its weights.
    terms, names
        The columns of each term, and the name of each column.
    has_constant
        Whether a constant is in the span, as an intercept or as the total of a mixture.
    whitening, from_whitened
        The two steps from the space's own functions to the basis.
    """

    space: Space
    cover: Floats
    cover_rows: Floats
    cover_columns: Floats
    terms: dict[str, list[int]]
    names: tuple[str, ...]
    has_constant: bool
    notes: tuple[str, ...]
    whitening: Whitening
    from_whitened: Floats

    @classmethod
    def of(cls, space: Space) -> "CodedModel":
        """The first of the space's codings that leaves its span as it is."""
        if isinstance(space, GLM):
            return cls.of(space.space).at(space)
        cover, own = _on_cover(space)
        whitening = whiten(Rows(own))
        if not whitening.rank:
            raise InvalidInput(f"The model must have a term that is not zero; {space!r} has none.")
        basis = np.real(whitening.apply(own))
        for coding in _codings(space, cover, own):
            kept = np.delete(np.arange(len(coding.labels)), whiten(Rows(coding.matrix)).dependent)
            matrix = coding.matrix[:, kept]
            if len(kept) == whitening.rank and _spans(basis, matrix):
                break
        terms: dict[str, list[int]] = {}
        for column, at in enumerate(kept):
            terms.setdefault(coding.labels[at][0], []).append(column)
        notes = [] if coding.note is None else [coding.note]
        if dropped := [name for at, (_, name) in enumerate(coding.labels) if at not in kept]:
            notes.append(f"left out, as no runs can tell them from the rest: {', '.join(dropped)}")
        return cls(
            space,
            cover,
            matrix,
            matrix,
            terms,
            tuple(coding.labels[at][1] for at in kept),
            _spans(basis, _root_weights(space, cover, len(own))[:, None]),
            tuple(notes),
            whitening,
            basis.T @ matrix / len(own),
        )

    def at(self, local: Space) -> "CodedModel":
        """The model in another scenario, or a generalised linear one with this predictor."""
        if not isinstance(local, GLM):
            return self.of(local)
        rows = local.root_weights(self.cover).reshape(-1, 1) * self.cover_columns
        return replace(self, space=local, cover_rows=rows)

    @property
    def is_variance_known(self) -> bool:
        """Whether σ is 1, as for counts, so that a test needs no degrees of freedom for error."""
        return isinstance(self.space, GLM) and FAMILIES[self.space.family].is_variance_known

    @cached_property
    def scale(self) -> Floats:
        """The largest size of each column on the region."""
        return np.abs(self.cover_rows).max(axis=0)

    def coded(self, values: Any) -> Floats:
        """Rows of the space's own functions, in this basis."""
        stacked = values.reshape(-1, self.space.dimension)
        return np.real(self.whitening.apply(stacked)) @ self.from_whitened

    def rows(self, points: Floats) -> Floats:
        """This basis at points of the domain."""
        return self.coded(self.space.values(points))

    def observed(self, runs: Runs) -> Observed:
        """What these runs contribute."""
        (points, terms), space = runs, self.space
        if terms is None:
            assert points is not None
            terms = linear_part(space).values(points)
        columns = self.coded(terms)
        if not isinstance(space, GLM):
            return Observed(columns, columns, _root_weights(space, points, len(columns)))
        roots = space.root_weights_of(terms, terms if points is None else points).ravel()
        return Observed(roots[:, None] * columns, columns, roots)


def linear_part(space: Space) -> Space:
    """The linear predictor of a generalised linear model; any other space itself."""
    return space.space if isinstance(space, GLM) else space


def _root_weights(space: Space, points: Floats | None, count: int) -> Floats:
    if points is None or not isinstance(space, Parametric):
        return np.ones(count)
    return space.root_weights(points).ravel()


def _on_cover(space: Space) -> tuple[Floats, Floats]:
    if not space.is_real:
        raise InvalidInput(
            f"evaluate needs a real model; {space!r} has complex values. Read the certificate of "
            "its optimal design instead."
        )
    if space.domain.is_finite:
        finite = as_finite(space.domain)
        require_memory(
            "the model at every candidate", finite.count, space.responses, space.dimension
        )
        cover = finite.points
    else:
        cover = Survey(space.domain, space.dimension).points
        if not np.array_equal(space.domain._outwards(cover, 2.0), cover):
            raise InvalidInput(
                f"evaluate needs a bounded region to code; {space.domain!r} has no end. Use a Box, "
                "Factors or a truncated distribution."
            )
    return cover, np.asarray(space.values(cover), dtype=float).reshape(-1, space.dimension)


def _spans(basis: Floats, columns: Floats) -> bool:
    """Whether the columns are combinations of a basis that is orthonormal in the mean."""
    missed = columns - basis @ (basis.T @ columns / len(basis))
    return bool((np.abs(missed).max(axis=0) <= _IN_SPAN * np.abs(columns).max(axis=0)).all())


def _codings(space: Space, cover: Floats, own: Floats) -> Iterator[_Coding]:
    """From the most telling, down to the space's own functions."""
    labels = [(space.name_of(column).strip("'"),) * 2 for column in range(space.dimension)]
    if isinstance(space, Formula | FactorFormula):
        terms, training, region = _frames(space, cover)
        yield _Coding(*coded_columns(terms, training, region, centre=True))
        note = "the factors are scaled but keep their zero: centring would change this model"
        yield _Coding(*coded_columns(terms, training, region, centre=False), note)
        labels = column_labels(terms, terms.fit(training)[1])
    elif isinstance(space, Polynomials):
        yield from _monomials(space, cover)
    yield _Coding(own, labels, "nothing is coded: the terms are the space's own functions")


def _frames(space: Formula | FactorFormula, cover: Floats) -> tuple[Terms, Any, Any]:
    """The terms, the settings that fixed their constants, and the settings on the cover."""
    if isinstance(space, FactorFormula):
        return space._terms, space._frame(space._reference[0]), space._frame(cover)
    terms, frame = candidate_settings(space)
    return terms, frame, frame


def _monomials(space: Polynomials, cover: Floats) -> Iterator[_Coding]:
    dim, degree = space.domain.dim, space.degree
    if math.comb(dim + degree, degree) != space.dimension:
        return
    coded, columns, names = to_unit_range(cover), [], []
    for order in range(degree + 1):
        for axes in itertools.combinations_with_replacement(range(dim), order):
            columns.append(coded[:, list(axes)].prod(axis=1))
            powers = [
                f"x{axis + 1}" if power == 1 else f"x{axis + 1}^{power}"
                for axis, power in Counter(axes).items()
            ]
            names.append(":".join(powers) or "Intercept")
    yield _Coding(np.column_stack(columns), [(name, name) for name in names])
