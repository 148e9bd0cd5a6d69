"""The information of a singular design, which must estimate exactly what the criterion asks.

That is c, or for I the functions at every point that the measure gives weight to. Each must lie in
the design's range twice over: in the whitened basis, which one huge row can make blind to the
differences between the others, and in the functions' own sizes, which cancellation can.
"""

import numpy as np

from cvxdesign.core.arrays import Ints, Rule, Values
from cvxdesign.core.responses import stacked
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import whiten
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.spectrum import IN_RANGE, Spectrum

# The part of a row that may be outside the range in the functions' own sizes, as in float32 data.
_ROUGHLY_IN_RANGE = 1e-6
# A value this far below its function's typical size may be a rounded zero.
_NOISE = 1e-14
_SAMPLE_ROWS = 512


def checked_objective(problem: Problem, rule: Rule) -> float:
    """Φ(M) for a certificate. It differs from ``problem.objective`` only where M is singular."""
    spectrum, estimands = problem.information.spectrum(rule), problem.criterion.estimands()
    if spectrum.is_regular or estimands is None:
        return problem.objective(rule)
    if len(spectrum.roots) and all(_are_estimable(problem, rule, rows) for rows in estimands):
        return problem.criterion.objective_in_range(spectrum)
    certain = problem.criterion.objective_out_of_range(spectrum)
    part = problem.criterion.estimable_part(spectrum)
    if part is not None and part.objective > certain and _are_estimable(problem, rule, part.rows):
        return part.objective
    return certain


def are_singular(problem: Problem, chosen: Ints) -> bool:
    """Whether no design on these candidates can do the job, whatever the sizes of their rows."""
    information = problem.information
    rows = np.vstack([stacked(problem.candidates.features(chosen)), information.moments.fixed_rows])
    if problem.criterion.objective(Spectrum.of(_directions(rows)), lambda _: 1.0):
        return False
    # The basis suits all the candidates, and may hide what tells these few apart.
    values = information.space.values(information.observed(problem.candidates.take(chosen)))
    own = _directions(values.reshape(-1, information.space.dimension))
    return not own.any() or whiten(Rows(own)).rank < problem.rank


def _directions(rows: Values) -> Values:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1.0)


def _are_estimable(problem: Problem, rule: Rule, targets: Values) -> bool:
    information, candidates = problem.information, problem.candidates
    spectrum, width = information.spectrum(rule), information.space.dimension
    if not _lie_in(
        information.whitening.single.apply(targets), spectrum.vectors.conj().T, IN_RANGE
    ):
        return False
    design = information.space.values(information.observed(rule.points)).reshape(-1, width)
    # No row counts twice, or the first of a few candidates would decide what is typical.
    spread = np.linspace(0, candidates.count - 1, min(candidates.count, _SAMPLE_ROWS), dtype=int)
    sample = np.abs(candidates.rows.take(spread)).reshape(-1, width)
    typical = np.ma.median(np.ma.masked_equal(sample, 0), axis=0).filled(0.0)
    # Beside its typical size a value may be rounding, as sin π is. On a continuum it may also be
    # what a point that is a little out of place leaves, where the target has none.
    is_wanted = np.abs(targets).max(axis=0) > _NOISE * typical
    excused = 1.0 if candidates.can_move else _NOISE / _ROUGHLY_IN_RANGE
    floors = np.where(is_wanted, np.abs(targets).max(axis=0), excused * typical)
    sizes = np.maximum(np.minimum(typical, floors), np.abs(design).max(axis=0))
    # A function that is zero on all of these has no size but the one it has in the targets.
    sizes = np.where(sizes > 0, sizes, np.abs(targets).max(axis=0))
    sizes[sizes == 0] = 1.0
    basis = np.linalg.svd(design / sizes, full_matrices=False)[2][: len(spectrum.roots)]
    return _lie_in(targets / sizes, basis, _ROUGHLY_IN_RANGE)


def _lie_in(rows: Values, basis: Values, tol: float) -> bool:
    """Whether each row is a combination of the orthonormal rows of ``basis``."""
    outside = rows - (rows @ basis.conj().T) @ basis
    return bool((np.linalg.norm(outside, axis=1) <= tol * np.linalg.norm(rows, axis=1)).all())
