"""Choosing the basis of a problem, and checking that its question has an answer."""

import math
import time

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Floats, Values, as_choice, as_values, brief
from cvxdesign.core.blocks import blocks
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import Whitening, for_responses, whiten
from cvxdesign.domains.peaks import Survey
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.candidates import Candidates, Continuum
from cvxdesign.experiment.criteria import CRITERIA, Criterion, Setting
from cvxdesign.experiment.criteria.interest import Parameters, as_interest
from cvxdesign.experiment.criteria.matrix_mean import MatrixMean
from cvxdesign.experiment.information import Information
from cvxdesign.experiment.inspection import Inspection
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.spectrum import spanning_rows
from cvxdesign.experiment.unbounded import require_maximum
from cvxdesign.experiment.weight_set import WeightSet
from cvxdesign.spaces.space import Space

_NAMED = 8
# c is estimable if rows reproduce each entry to this part of the terms that add up to it.
_ESTIMABLE = 1e-9
# A function this many times larger on the domain than on the candidates has slipped between them.
_UNSEEN = 1e3
_SURVEYED_AT_ONCE = 2**18


def pose(
    space: Space,
    criterion: str | float,
    *,
    points: Floats | None = None,
    c: ArrayLike | None = None,
    of: Parameters | None = None,
    existing: Floats | None = None,
    new_runs: int | None = None,
    movable: bool = False,
    likely: Floats | None = None,
    may_enlarge: bool = False,
    for_certificate: bool = False,
    survey_until: float = math.inf,
) -> Problem:
    """The problem without constraints, on ``points``, or else on the domain or a survey of it.

    If the few points ``likely`` span the space, they give the basis, which saves passes. With
    ``may_enlarge``, points that do not span it are joined by the survey's, and so are
    points that may move and that miss where a function is large. ``for_certificate`` puts an
    inspection in the place of the solvers' survey. Missed places are sought until the time
    ``survey_until``.
    """
    interest = as_interest(criterion, of, space)
    kind = MatrixMean if interest else CRITERIA[as_choice(criterion, "criterion", CRITERIA)]
    combination = _as_combination(c, kind, criterion, space)
    if movable or may_enlarge or points is None:
        require_maximum(space)
    inspection = None if space.domain.is_finite else Inspection(space)
    survey: Survey | None = inspection
    if inspection is not None and not for_certificate:
        survey = Survey(space.domain, space.dimension)
    if points is None and survey is not None:
        points = survey.points
    if movable and points is not None and len(landmarks := space.landmarks()):
        points = np.vstack([points, landmarks])
    rows = space.rows(points)
    whitening = None if movable or likely is None else _full_whitening(space, likely, rows)
    spanning = rows if whitening else _with_points(space, rows, points, existing, likely)
    whitening = whitening or whiten(spanning.cut(space.dimension))
    may_grow = movable or (may_enlarge and whitening.dependent)
    if may_grow and survey is not None and points is not None and points is not survey.points:
        is_blind = movable and _misses_detail(space, whitening, survey, survey_until)
        if is_blind or (may_enlarge and whitening.dependent):
            points = np.vstack([points, survey.points])
            rows = space.rows(points)
            whitening = whiten(
                (spanning := _with_points(space, rows, points, existing)).cut(space.dimension)
            )
    if whitening.dependent and may_enlarge and inspection is not None and points is not None:
        # A function is not left out while the certificate would find it.
        points = np.vstack([points, _spanning_points(space, inspection, whitening.rank)])
        rows = space.rows(points)
        whitening = whiten(
            (spanning := _with_points(space, rows, points, existing)).cut(space.dimension)
        )
    if whitening.dependent and points is not None and (movable or not kind.allows_singular):
        _require_span(space, whitening, inspection, len(points))
    if whitening.dependent and (kind.needs_independence or (interest and of is None)):
        raise InvalidInput(
            f"The {interest.name if interest else criterion} criterion is about the parameters, "
            f"so the functions must be linearly independent; {dependence(space, whitening)}. "
            "Remove them, or use the D, I or G criterion."
        )
    if whitening.dependent and combination is not None:
        _require_estimable(space, spanning.cut(space.dimension), whitening, {"c": combination})
    if whitening.dependent and interest is not None:
        wanted = {f"of's combination {i}": k for i, k in enumerate(interest.combinations.T)}
        _require_estimable(space, spanning.cut(space.dimension), whitening, wanted)

    def all_rows() -> Rows:
        return rows if points is None else space.rows()

    built = kind.build(Setting(space, whitening, combination, all_rows, survey, interest))
    runs = new_runs or (1 if existing is None else len(existing))
    information = Information(space, for_responses(whitening, space.responses), existing, runs)
    candidates = Candidates(information, rows, points)
    if movable:
        assert survey is not None
        candidates = Continuum(information, rows, points, survey)
    return Problem(information, candidates, WeightSet(), built)


def dependence(space: Space, whitening: Whitening) -> str:
    """Which functions depend on the ones before them, in words."""
    names = [space.name_of(column) for column in whitening.dependent[:_NAMED]]
    more = len(whitening.dependent) - len(names)
    verb = "depends" if len(whitening.dependent) == 1 else "depend"
    rest = f" and {more} more" if more else ""
    return f"{', '.join(names)}{rest} {verb} on earlier ones"


def _as_combination(
    c: ArrayLike | None, kind: type[Criterion], criterion: str | float, space: Space
) -> Values | None:
    if (c is None) == kind.takes_combination:
        raise InvalidInput(
            "c= and criterion='c' go together: c holds a coefficient for each parameter; "
            f"got criterion={criterion!r} and c={brief(c)}."
        )
    if c is None:
        return None
    array = as_values(c, "c")
    if array.shape != (space.dimension,):
        raise InvalidInput(
            f"c must have shape ({space.dimension},), a coefficient for each function of the "
            f"space; got shape {array.shape}."
        )
    if not array.any():
        raise InvalidInput("c must have a non-zero entry; all are zero.")
    return np.array(array)


def _rows_like(rows: Rows, values: Values) -> Rows:
    others = Rows(values)
    others.precision = rows.precision
    return others


def _full_whitening(space: Space, points: Floats, rows: Rows) -> Whitening | None:
    if (
        len(points) * space.responses < space.dimension
        or not (values := space.values(points)).any()
    ):
        return None
    whitening = whiten(_rows_like(rows, values).cut(space.dimension))
    return None if whitening.dependent else whitening


def _with_points(space: Space, rows: Rows, points: Floats | None, *more: Floats | None) -> Rows:
    """The rows, and those of more points unless a whole finite domain has them already."""
    extra = [space.values(others) for others in more if others is not None and len(others)]
    if points is None or not extra:
        return rows
    return _rows_like(rows, np.vstack([rows.take(np.arange(rows.count)), *extra]))


def _misses_detail(space: Space, whitening: Whitening, survey: Survey, until: float) -> bool:
    for block in blocks(len(survey.points), space.responses * space.dimension, _SURVEYED_AT_ONCE):
        with np.errstate(all="ignore"):
            values = space.values(survey.points[block]).reshape(-1, space.dimension)
            if not np.abs(whitening.apply(values)).max() < _UNSEEN:
                return True
        if time.perf_counter() >= until:
            break
    return False


def _spanning_points(space: Space, inspection: Inspection, rank: int) -> Floats:
    """A few points that span the space, if the inspection finds more than this rank; else none."""
    values = space.values(inspection.points)
    whitening = for_responses(whiten(Rows(values).cut(space.dimension)), space.responses)
    if whitening.rank <= rank:
        return inspection.points[:0]
    return inspection.points[spanning_rows(whitening.apply(values))]


def _require_span(space: Space, whitening: Whitening, survey: Survey | None, count: int) -> None:
    rank = whiten(space.rows(None if survey is None else survey.points).cut(space.dimension)).rank
    if rank > whitening.rank:
        raise InvalidInput(
            f"The candidates must span the space, whose dimension is {rank}; on these {count} it "
            f"is {whitening.rank}, since {dependence(space, whitening)}. Add candidates, or use a "
            "smaller space."
        )


def _require_estimable(
    space: Space, rows: Rows, whitening: Whitening, wanted: dict[str, Values]
) -> None:
    """Rebuild each c from its independent entries, as every row can be rebuilt from its own."""

    def of_block(block: Values, _first: int) -> Values:
        whitened = whitening.apply(block)
        return whitened.conj().T @ np.hstack([whitened, block])

    products = rows.reduce_blocks(of_block, _total)
    back = np.linalg.solve(products[:, : whitening.rank], products[:, whitening.rank :])
    for name, c in wanted.items():
        row = whitening.apply(c[None])[0]
        rebuilt, terms = row @ back, np.linalg.norm(row) * np.linalg.norm(back, axis=0)
        allowed = max(_ESTIMABLE, 8 * rows.precision) * terms
        for column in whitening.dependent:
            if not abs(rebuilt[column] - c[column]) <= allowed[column]:
                raise InvalidInput(
                    f"{name} must be a combination of the candidates' rows, or it cannot be "
                    f"estimated. {space.name_of(column)} depends on earlier ones, so that its "
                    f"entry must be {rebuilt[column]:.6g}; got {c[column]:.6g}. Change {name}, or "
                    "add candidates."
                )


def _total(parts: list[Values]) -> Values:
    return np.sum(parts, axis=0)
