"""Judging anyone's runs as an experimenter would: what they estimate, and what they can detect."""

import math
import sys
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.run_plan import RunPlan
from cvxdesign.certificates.whole_runs import WholeRuns
from cvxdesign.core.arrays import Floats, Rule, as_number, as_points, brief
from cvxdesign.core.limits import require_memory
from cvxdesign.core.names import find_name
from cvxdesign.core.report import counted
from cvxdesign.core.threads import one_thread
from cvxdesign.design.design import Design
from cvxdesign.design.evaluation import Evaluation
from cvxdesign.design.table import point_columns
from cvxdesign.domains.domain import Domain, spatial
from cvxdesign.domains.factors import Factors
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.appraisal.model import CodedModel
from cvxdesign.experiment.appraisal.prediction import Prediction
from cvxdesign.experiment.appraisal.strata import Blocking, Fit, Strata
from cvxdesign.experiment.plans.places import factors_of
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula.columns import as_table, is_missing, pd, row_name
from cvxdesign.spaces.formula.runs import rows_of
from cvxdesign.spaces.space import Space, as_space
from cvxdesign.tasks.run_plan import judge_runs
from cvxdesign.tasks.verify import optimal_weights

# A sheet keeps at least ten digits, so a run this close to the region was on its boundary.
_PRINTED = 1e-9
# From this many factors on, a grid covers too little for its optimal weights to bound well.
_MANY_FACTORS = 6


def evaluate(
    space: Space | Design,
    runs: Any = None,
    *,
    alpha: float = 0.05,
    effect: float = 2.0,
    blocks: str | None = None,
    variance_ratio: float | None = None,
) -> Evaluation:
    """The efficiencies, standard errors, power and correlations of a design, or of any runs.

    Parameters
    ----------
    space
        The model. Or a design of whole runs, which brings its own model, blocks and earlier runs.
    runs : DataFrame, or array_like of shape (N, dim)
        A row for each run. They need not be candidates, or lie in the region.
    alpha : float
        The level of each term's test.
    effect : float
        The change in the response that is to be found, in standard deviations of the error: from
        a term's −1 to its 1, or between two levels of a categorical term.
    blocks : str, optional
        The column of ``runs`` that holds their blocks or whole plots.
    variance_ratio : float, optional
        The variance of the blocks' effects over that of the error. Without it they are fixed.

    Examples
    --------
    >>> factors = cd.Factors({"heat": (180, 220), "oil": ["palm", "olive"]})
    >>> runs = {"heat": [180, 220] * 4, "oil": ["palm"] * 4 + ["olive"] * 4}
    >>> verdict = cd.evaluate(cd.Formula(factors, "heat + oil"), runs)
    >>> round(verdict.d_efficiency, 9), round(verdict.power["oil"], 3)
    (1.0, 0.623)
    """
    if isinstance(space, Design):
        if runs is not None or blocks is not None or variance_ratio is not None:
            raise InvalidInput(
                "A design brings its own runs, blocks and variance_ratio; got one of them beside "
                "it. To change them, call evaluate(design.space, design.run_sheet(), ...)."
            )
        return Judge(space.space, alpha, effect).of_design(space)
    if runs is None:
        raise InvalidInput(
            f"evaluate needs a design, or a space and runs; got only {brief(space)}. Add a "
            "DataFrame with a row for each run."
        )
    blocking = as_blocking(runs, blocks, variance_ratio)
    return Judge(space, alpha, effect).of_runs(runs, blocking)


class _EfficiencyBound(NamedTuple):
    """A lower bound on the efficiency against the ``rivals``."""

    efficiency: float
    rivals: str


class Judge:
    """Evaluates any number of designs for one model."""

    def __init__(self, space: Space, alpha: float, effect: float) -> None:
        self.space = as_space(space, allow_responses=True)
        self._alpha, self._effect = as_tests(alpha, effect)
        with one_thread():
            self._model = CodedModel.of(self.space)

    def of_design(self, design: Design) -> Evaluation:
        """With its earlier runs, and the bound of its own certificate."""
        points, blocking = runs_of(design)
        claim = design._claim
        question = claim.relaxation if isinstance(claim, WholeRuns) else claim
        assert isinstance(question, Optimality | RunPlan)
        rivals = f"the best possible under criterion {question.criterion}"
        notes: tuple[str, ...] = ()
        if question.existing is not None:
            points = np.vstack([question.existing, points])
            if blocking is not None:
                blocking = blocking.after(np.zeros(len(question.existing), dtype=np.int64))
                notes = ("the runs already made count as one block",)
            rivals += f", given the {counted(len(question.existing), 'run')} already made"
        bound = _EfficiencyBound(design.certificate.efficiency or 0.0, rivals)
        with one_thread():
            rows = self._model.coded(design.space.values(points))
            return self._evaluation(rows, blocking, bound, notes)

    def of_runs(self, runs: Any, blocking: Blocking | None = None) -> Evaluation:
        """With a bound on their D-efficiency."""
        space, points, notes = self.space, None, []
        with one_thread(), np.errstate(all="ignore"):
            if _is_table(runs) and isinstance(space, Formula):
                rows = self._model.coded(rows_of(space, as_table(runs)))
            else:
                points = _as_run_points(space, runs)
                rows = self._model.rows(points)
                if outside := _count_outside(space.domain, points):
                    notes.append(f"outside the region, or off its levels: {outside} of the runs")
        with one_thread():
            efficiency = self._efficiency(rows, points, blocking)
            bound = _EfficiencyBound(efficiency, "the best possible under criterion D")
            return self._evaluation(rows, blocking, bound, tuple(notes))

    def _strata(self, rows: Floats, blocking: Blocking | None) -> Strata:
        return Strata(rows, self._model.scale, blocking, self._model.has_constant)

    def _efficiency(self, rows: Floats, points: Floats | None, blocking: Blocking | None) -> float:
        """From an upper bound on log det M over all the designs with these blocks."""
        fit, (count, width) = self._strata(rows, blocking).fit, rows.shape
        if fit.rank < width:
            return 0.0
        is_absorbed = blocking and blocking.variance_ratio is None and self._model.has_constant
        parameters = width - 1 if is_absorbed else width
        if not parameters:
            return 1.0
        largest = math.inf
        is_wide = self.space.domain.dim >= _MANY_FACTORS and factors_of(self.space) is not None
        if blocking is not None or is_wide:
            near = self._near(rows, points)
            if (known := self._strata(self._model.rows(near), blocking).fit).rank == width:
                largest = known.log_det - parameters * math.log(self._certified(near, blocking))
        if largest == math.inf:
            # Blocks only take information away, so no design in blocks beats the optimal weights.
            largest = self._largest_log_det + width * math.log(count)
        return math.exp(min(fit.log_det - largest, 0.0) / parameters)

    def _near(self, rows: Floats, points: Floats | None) -> Floats:
        """Points of the domain at or near the runs, which is what a certificate can judge."""
        domain, model = self.space.domain, self._model
        if points is not None and domain.contains(points).all():
            return points
        if points is not None and not domain.is_finite:
            return domain.project(points)
        return model.cover[spatial.KDTree(model.cover_rows).query(rows)[1]]

    def _certified(self, points: Floats, blocking: Blocking | None) -> float:
        if blocking is None:
            certificate = judge_runs(self.space, points)
        else:
            certificate = judge_runs(
                self.space,
                points,
                blocking.labels,
                blocking.variance_ratio,
                blocking.hard_to_change,
            )
        return max(certificate.efficiency or 0.0, sys.float_info.min)

    @cached_property
    def _largest_log_det(self) -> float:
        """An upper bound on log det M, for weights with sum 1."""
        best, model = optimal_weights(self.space, Optimality()), self._model
        rule, width = Rule(best.points, best.weights), len(model.names)
        fit = Fit.of(model.rows(rule.points) * np.sqrt(rule.weights)[:, None], model.scale)
        certificate = best.certificate
        if certificate.scope == "candidates":
            certificate = Optimality().check(self.space, rule, None)
        if fit.rank < width or not certificate.efficiency:
            return math.inf
        return fit.log_det - width * math.log(certificate.efficiency)

    def _evaluation(
        self,
        rows: Floats,
        blocking: Blocking | None,
        bound: _EfficiencyBound,
        notes: tuple[str, ...],
    ) -> Evaluation:
        model, strata = self._model, self._strata(rows, blocking)
        fit, (count, width) = strata.fit, rows.shape
        errors = {term: fit.standard_error(columns) for term, columns in model.terms.items()}
        power = {
            term: strata.power(columns, model.cover_rows, self._effect, self._alpha)
            for term, columns in model.terms.items()
        }
        d_efficiency = a_efficiency = g_efficiency = 0.0
        mean, averaged_over, quantiles = math.inf, "the region", None
        if fit.rank == width:
            prediction = Prediction(model, fit.root)
            d_efficiency = math.exp(fit.log_det / width) / count
            a_efficiency = 1 / (count * fit.standard_error(list(range(width))) ** 2)
            g_efficiency = width / (count * prediction.largest)
            (mean, averaged_over), quantiles = prediction.mean(), prediction.quantiles()
        return Evaluation(
            efficiency=bound.efficiency,
            d_efficiency=d_efficiency,
            a_efficiency=a_efficiency,
            g_efficiency=g_efficiency,
            mean_variance=mean,
            standard_errors=errors,
            power=power,
            _model=model,
            _rows=rows,
            _blocking=blocking,
            _strata=strata,
            _alpha=self._alpha,
            _effect=self._effect,
            _rivals=bound.rivals,
            _averaged_over=averaged_over,
            _quantiles=quantiles,
            _notes=(*self.space.assumptions, *model.notes, *notes),
        )


def runs_of(design: Design) -> tuple[Floats, Blocking | None]:
    """A point for each new run of a design, and their blocks."""
    claim, space = design._claim, design.space.predictor
    if design.counts is None or not isinstance(claim, WholeRuns | RunPlan):
        raise InvalidInput(
            "evaluate needs whole runs, and this design has weights. Give runs= to "
            "optimal_design, or call evaluate(design.space, points) with a point for each run."
        )
    require_memory("the model at every run", design.counts.sum(), space.dimension)
    if not isinstance(claim, RunPlan) or claim.block_sizes is None:
        return design.points.repeat(design.counts, axis=0), None
    held: list[str] = []
    if isinstance(space, Formula):
        held = [str(space.table.columns[at]) for at in claim.held]
    elif (factors := factors_of(space)) is not None:
        held = [factors.names[at] for at in claim.held]
    labels = claim.layout.labels
    return design.points[claim.order], Blocking(labels, claim.variance_ratio, tuple(held))


def as_tests(alpha: float, effect: float) -> tuple[float, float]:
    """The level of the tests, and the effect that they are to find."""
    if as_number(alpha, "alpha", above=0) >= 1:
        raise InvalidInput(f"alpha must be below 1; got {alpha}. Write 5% as 0.05.")
    return float(alpha), as_number(effect, "effect", above=0)


def as_blocking(runs: Any, column: str | None, variance_ratio: float | None) -> Blocking | None:
    """The blocks that a column of the runs names."""
    if column is None:
        if variance_ratio is not None:
            raise InvalidInput(
                f"variance_ratio is about blocks; got {brief(variance_ratio)} and no blocks. Name "
                "their column too."
            )
        return None
    if not _is_table(runs):
        raise InvalidInput(
            f"blocks names a column, so runs must be a DataFrame; got {brief(runs)}."
        )
    table = as_table(runs)
    if not isinstance(column, str) or (at := find_name(column, table.columns)) is None:
        raise InvalidInput(
            f"blocks must name one column of the runs; got {brief(column)}, and they have "
            f"{brief(list(table.columns))}."
        )
    if (missing := is_missing(table.iloc[:, at])).any():
        raise InvalidInput(
            f"Every run must have a block; {column!r} is empty in "
            f"{row_name(table, int(missing.argmax()))}. Fill it in, or remove that run."
        )
    if variance_ratio is not None and as_number(variance_ratio, "variance_ratio", above=-1) < 0:
        raise InvalidInput(f"variance_ratio must not be negative; got {variance_ratio}.")
    return Blocking(pd.factorize(table.iloc[:, at])[0], variance_ratio)


def _count_outside(domain: Domain, points: Floats) -> int:
    strays = points[~domain.contains(points)]
    if domain.is_finite or not len(strays):
        return len(strays)
    misses = np.abs(domain.project(strays) - strays)
    return int((misses > _PRINTED * np.abs(points).max(axis=0)).any(axis=1).sum())


def _is_table(runs: Any) -> bool:
    is_records = isinstance(runs, list) and bool(runs) and isinstance(runs[0], Mapping)
    return is_records or isinstance(runs, Mapping) or hasattr(runs, "columns")


def _as_run_points(space: Space, runs: Any) -> Floats:
    domain = space.domain
    if _is_table(runs) and isinstance(domain, Factors):
        return domain.to_points(as_table(runs))
    if _is_table(runs):
        table, names = as_table(runs), list(point_columns(domain, np.zeros((0, domain.dim))))
        places = [find_name(name, table.columns) for name in names]
        if None in places:
            raise InvalidInput(
                f"The runs must have the columns {brief(names)}; they have "
                f"{brief(list(table.columns))}. Rename them, or pass an array of points."
            )
        runs = table.iloc[:, places].to_numpy()
    points = as_points(runs, domain.dim, "runs")
    if not len(points):
        raise InvalidInput("runs must hold at least one run; got none.")
    return points
