"""Judging anyone's runs as an experimenter would: what they estimate, and what they can detect."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from cvxdesign.certificates.optimality import MatrixMeanOptimality, Optimality
from cvxdesign.certificates.robust import GOAL_WORDS, Robustness
from cvxdesign.certificates.run_plan import RunPlan
from cvxdesign.certificates.whole_runs import WholeRuns
from cvxdesign.core.arrays import Floats, Rule, Values, as_number, as_points, brief
from cvxdesign.core.limits import require_memory
from cvxdesign.core.names import find_name
from cvxdesign.core.report import counted
from cvxdesign.core.threads import one_thread
from cvxdesign.design.design import Design
from cvxdesign.design.evaluation import Evaluation
from cvxdesign.design.scenario_evaluation import ScenarioEvaluation
from cvxdesign.design.table import point_columns
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.factors import Factors
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.appraisal.model import CodedModel, Runs, linear_part
from cvxdesign.experiment.appraisal.prediction import Prediction
from cvxdesign.experiment.appraisal.strata import Blocking, Strata
from cvxdesign.experiment.plans.places import factors_of
from cvxdesign.experiment.scenarios.ensemble import first_scenario
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula.columns import as_table, is_missing, pd, row_name
from cvxdesign.spaces.formula.runs import rows_of
from cvxdesign.spaces.parametric import Parametric, as_uncertain, has_scenarios
from cvxdesign.spaces.space import Space, as_space
from cvxdesign.tasks.run_efficiency import (
    Benchmark,
    d_efficiency,
    lazy_benchmark,
    planned_efficiency,
    scenario_benchmarks,
    scenario_efficiencies,
)

# A sheet keeps at least ten digits, so a run this close to the region was on its boundary.
_PRINTED = 1e-9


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
        With scenarios each figure is the worst, and the result's ``scenarios`` has them all.
    runs : DataFrame, or array_like of shape (N, dim)
        A row for each run. They need not be candidates, or lie in the region.
    alpha : float
        The level of each term's test.
    effect : float
        The change in the response that is to be found, in standard deviations of the error: from
        a term's −1 to its 1, or between two levels of a categorical term. For a ``GLM`` it is the
        change in the linear predictor.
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


class _Question(NamedTuple):
    """The runs; what their efficiency is against; and combinations ``(n, s)`` of interest."""

    runs: Runs
    blocking: Blocking | None
    rivals: str
    notes: tuple[str, ...]
    combinations: Values | None = None


class Judge:
    """Evaluates any number of designs for one model."""

    def __init__(self, space: Space, alpha: float, effect: float) -> None:
        self.space = space = as_space(space, allow_responses=True)
        self._alpha, self._effect = as_tests(alpha, effect)
        if has_scenarios(space):
            uncertain = as_uncertain(space)
            space = uncertain.at(first_scenario(uncertain))
        with one_thread():
            self._model = CodedModel.of(space)
        self._benchmark = lazy_benchmark(space)

    def of_design(self, design: Design) -> Evaluation:
        """With its earlier runs, and the bound of its own certificate."""
        question, claim = _question_of(design), design._claim
        certificate, rule = design.certificate, Rule(design.points, design.weights)
        with one_thread():
            if certificate.efficiency == 0:  # A time limit may have left it open.
                certificate = claim.check(design.space, rule, design._options.tol)
            efficiency = certificate.efficiency or 0.0
            if not isinstance(claim, Robustness):
                return self._evaluation(self._model, question, efficiency)
            space = as_uncertain(design.space)
            scenarios, bounds = scenario_efficiencies(space, claim, rule)
            each = map(self._evaluation, self._models(scenarios), repeat(question), bounds)
            return replace(ScenarioEvaluation.of(space, scenarios, each), efficiency=efficiency)

    def of_runs(self, runs: Any, blocking: Blocking | None = None) -> Evaluation:
        """With a bound on their D-efficiency."""
        question, model = self._question(runs, blocking), self._model
        with one_thread():
            if has_scenarios(self.space):
                return self._in_scenarios(question)
            efficiency = planned_efficiency(model, question.runs, blocking)
            if efficiency is None:
                efficiency = d_efficiency(model, question.runs, blocking, self._benchmark)
            return self._evaluation(model, question, efficiency)

    def _question(self, runs: Any, blocking: Blocking | None) -> _Question:
        space, linear, notes = self.space, linear_part(self.space), []
        if blocking is not None and space.responses > 1:
            raise InvalidInput(
                f"blocks needs one response to a run; {space!r} has {space.responses}, and a block "
                "may shift each of them differently. Make the blocks terms of the model."
            )
        with one_thread(), np.errstate(all="ignore"):
            if _is_table(runs) and isinstance(linear, Formula):
                given = Runs(None, rows_of(linear, as_table(runs)))
            else:
                given = Runs(points := _as_run_points(space, runs))
                if outside := _count_outside(space.domain, points):
                    notes.append(f"outside the region, or off its levels: {outside} of the runs")
        return _Question(given, blocking, "the best possible under criterion D", tuple(notes))

    def _in_scenarios(self, question: _Question) -> Evaluation:
        def evaluation(model: CodedModel, benchmark: Benchmark) -> Evaluation:
            efficiency = d_efficiency(model, question.runs, question.blocking, lambda: benchmark)
            return self._evaluation(model, question, efficiency)

        scenarios, benchmarks = self._scenario_benchmarks
        each = map(evaluation, self._models(scenarios), benchmarks)
        return ScenarioEvaluation.of(as_uncertain(self.space), scenarios, each)

    @cached_property
    def _scenario_benchmarks(self) -> tuple[Floats, list[Benchmark]]:
        return scenario_benchmarks(as_uncertain(self.space))

    def _models(self, scenarios: Floats) -> Iterator[CodedModel]:
        return map(self._model.at, map(as_uncertain(self.space).at, scenarios))

    def _evaluation(self, model: CodedModel, question: _Question, efficiency: float) -> Evaluation:
        observed = model.observed(question.runs)
        strata, width = Strata(model, observed, question.blocking), len(model.names)
        fit, count = strata.fit, len(observed.rows) // model.space.responses
        errors = {term: fit.standard_error(columns) for term, columns in model.terms.items()}
        power = {
            term: strata.power(columns, model.cover_columns, self._effect, self._alpha)
            for term, columns in model.terms.items()
        }
        of_interest = () if question.combinations is None else question.combinations.T
        by_d = by_a = by_g = 0.0
        mean, averaged_over, quantiles = math.inf, "the region", None
        if fit.rank == width:
            prediction = Prediction(model, fit.root)
            by_d = math.exp(fit.log_det / width) / count
            by_a = 1 / (count * fit.standard_error(list(range(width))) ** 2)
            by_g = width / (count * prediction.largest)
            (mean, averaged_over), quantiles = prediction.mean(), prediction.quantiles()
        return Evaluation(
            efficiency=efficiency,
            d_efficiency=by_d,
            a_efficiency=by_a,
            g_efficiency=by_g,
            mean_variance=mean,
            standard_errors=errors,
            power=power,
            errors_of_interest=tuple(
                fit.error_of(model.coded(np.array([each.real, each.imag]))) for each in of_interest
            ),
            _model=model,
            _columns=observed.columns,
            _blocking=question.blocking,
            _strata=strata,
            _alpha=self._alpha,
            _effect=self._effect,
            _rivals=question.rivals,
            _averaged_over=averaged_over,
            _quantiles=quantiles,
            _notes=(*self.space.assumptions, *model.notes, *question.notes),
        )


def _question_of(design: Design) -> _Question:
    (points, blocking), claim = runs_of(design), design._claim
    goal, notes = "", []
    if isinstance(claim, Robustness):
        goal, claim = f" {GOAL_WORDS[claim.robust]}", claim.question
    elif isinstance(claim, WholeRuns):
        claim = claim.relaxation
    assert isinstance(claim, Optimality | RunPlan)
    name, combinations = claim.criterion, None
    if isinstance(claim, MatrixMeanOptimality):
        name += "" if claim.power is None else f" with p = {claim.power:g}"
        if not np.array_equal(np.asarray(claim.combinations), np.eye(design.space.dimension)):
            combinations = claim.combinations
    elif isinstance(claim, Optimality) and claim.c is not None:
        combinations = claim.c[:, None]
    rivals = f"the best possible under criterion {name}{goal}"
    if claim.existing is not None:
        points = np.vstack([claim.existing, points])
        if blocking is not None:
            blocking = blocking.after(np.zeros(len(claim.existing), dtype=np.int64))
            notes.append("the runs already made count as one block")
        rivals += f", given the {counted(len(claim.existing), 'run')} already made"
    # The design's own space has values at earlier runs that are not among the candidates.
    terms = None if isinstance(design.space, Parametric) else design.space.values(points)
    return _Question(Runs(points, terms), blocking, rivals, tuple(notes), combinations)


def runs_of(design: Design) -> tuple[Floats, Blocking | None]:
    """A point for each new run of a design, and their blocks."""
    claim, space = design._claim, design.space.predictor
    if design.counts is None or not isinstance(claim, WholeRuns | RunPlan | Robustness):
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
