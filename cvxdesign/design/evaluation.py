"""The verdict on some runs, in an experimenter's words."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.report import Report, counted
from cvxdesign.design.edge import plot_result
from cvxdesign.experiment.appraisal.model import CodedModel
from cvxdesign.experiment.appraisal.strata import Blocking, Strata
from cvxdesign.spaces.formula.columns import pd
from cvxdesign.spaces.parametric import Parametric

# The report names this many pairs of terms, unless their correlation would print as 0.00.
_PAIRS_NAMED, _LEAST_NAMED = 3, 0.005


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Evaluation(Report):
    """What some runs can estimate, and how well. σ is the standard deviation of one run's error.

    M is the information of the N runs about the p coded parameters. If it is singular, the four
    efficiencies are 0 and ``mean_variance`` is infinite.

    Attributes
    ----------
    efficiency : float
        A certified lower bound against the best design of as many runs, in the same blocks.
    d_efficiency, a_efficiency, g_efficiency : float
        det(M / N)^(1/p); p / (N trace M⁻¹); and p / (N · the largest variance of a prediction).
        Each is 1 for an orthogonal design at the corners, which a model with squares cannot have.
    mean_variance : float
        The variance of a prediction over σ², averaged over the region, or the rows of a table.
    standard_errors : dict
        By term, over σ. For a term of several columns, their root mean square. Infinite for a
        term that cannot be estimated.
    power : dict
        By term, the chance that its test finds the effect. NaN where there is no test: the term
        cannot be estimated, or no degree of freedom is left for its error.
    errors_of_interest : tuple
        For a design with ``of=`` or ``c=``, the standard error over σ of each of those parameters
        or combinations, in the model's own units.
    """

    efficiency: float
    d_efficiency: float
    a_efficiency: float
    g_efficiency: float
    mean_variance: float
    standard_errors: dict[str, float]
    power: dict[str, float]
    errors_of_interest: tuple[float, ...]
    _model: CodedModel
    _columns: Floats
    _blocking: Blocking | None
    _strata: Strata
    _alpha: float
    _effect: float
    _rivals: str
    _averaged_over: str
    _quantiles: Floats | None
    _notes: tuple[str, ...]

    @property
    def correlations(self) -> Any:
        """A DataFrame of the correlations of the coded columns over the runs, but the intercept."""
        columns, matrix = self._correlated()
        names = [self._model.names[column] for column in columns]
        return pd.DataFrame(matrix, index=names, columns=names)

    def plot(self, ax: Any = None) -> Any:
        """Draw the correlations, and beside them the fraction of the design space.

        Returns the axes of the correlations.
        """
        return plot_result(self, ax)

    def _correlated(self) -> tuple[list[int], Floats]:
        """The columns that vary on the region, and their correlations: 0 for one held constant."""
        region = self._model.cover_columns
        # The rounding of a change of basis, beside a column's size.
        noise = 1e-7 * np.abs(region).max(axis=0)
        columns = np.flatnonzero(np.ptp(region, axis=0) > noise)
        centred = (self._columns - self._columns.mean(axis=0))[:, columns]
        lengths = np.linalg.norm(centred, axis=0)
        directions = centred / np.where(lengths > noise[columns], lengths, np.inf)
        matrix = (directions.T @ directions).round(12) + 0.0
        np.fill_diagonal(matrix, 1.0)
        return columns.tolist(), matrix

    def _title(self) -> str:
        (count, parameters), responses = self._columns.shape, self._model.space.responses
        runs = counted(count // responses, "run")
        if responses > 1:
            runs += f" of {responses} responses"
        return f"Evaluation: {runs} for {counted(parameters, 'parameter')}"

    def _other_quantiles(self) -> list[Floats]:
        """Curves that are drawn behind ``_quantiles``."""
        return []

    def _efficiencies(self) -> list[tuple[str, str]]:
        return [("efficiency", f"at least {percent(self.efficiency)} of {self._rivals}")]

    def _lines(self) -> list[tuple[str, str]]:
        terms = [
            (term, f"standard error {error:.3f}, {self._test(term)}")
            for term, error in self.standard_errors.items()
            if error < math.inf
        ]
        return self._summary() + terms

    def _summary(self) -> list[tuple[str, str]]:
        lines = [] if self._blocking is None else [("blocks", _described(self._blocking))]
        lost = [term for term, error in self.standard_errors.items() if error == math.inf]
        if self.efficiency or not lost:
            lines += self._efficiencies()
        if self.errors_of_interest:
            errors = ", ".join(f"{error:.4g}" for error in self.errors_of_interest)
            lines.append(("of interest", f"standard errors {errors}, in the model's own units"))
        if lost:
            lines.append(("CANNOT ESTIMATE", f"{', '.join(lost)}. Add runs, or drop terms"))
        else:
            lines += [
                self._per_run(),
                (
                    "prediction variance",
                    f"{self.mean_variance:.3f} on average over {self._averaged_over}",
                ),
            ]
        freedom = f"{counted(self._strata.within, 'degree')} of freedom"
        if self._strata.between is not None:
            freedom += f" within blocks, {self._strata.between} between them"
        if self._strata.between is not None or not self._model.is_variance_known:
            lines.append(("left for error", freedom))
        return [
            *lines,
            ("most correlated", self._most_correlated()),
            *(("note", note) for note in self._notes),
            ("power", self._tests()),
        ]

    def _per_run(self) -> tuple[str, str]:
        figures = self.d_efficiency, self.a_efficiency, self.g_efficiency
        if isinstance(self._model.space, Parametric):
            # The weights and the parameters' units leave no design with which to compare.
            return "information per run", "D {:.3g}, A {:.3g}; G-efficiency {:.1%}".format(*figures)
        return "against orthogonal", "D {:.1%}, A {:.1%}, G {:.1%}".format(*figures)

    def _tests(self) -> str:
        unit = "in the linear predictor" if self._model.is_variance_known else "standard deviations"
        return f"to find an effect of {self._effect:g} {unit}, testing at {100 * self._alpha:g}%"

    def _test(self, term: str) -> str:
        if math.isnan(self.power[term]):
            return "no test: no degree of freedom is left for its error"
        is_between = self._strata.is_between(self._model.terms[term])
        return f"power {self.power[term]:.1%}{', between blocks' if is_between else ''}"

    def _most_correlated(self) -> str:
        columns, matrix = self._correlated()
        term_of = {column: term for term, own in self._model.terms.items() for column in own}
        terms = [term_of[column] for column in columns]
        # Rounding keeps equal correlations in the order of the terms.
        sizes = np.triu(np.abs(matrix), 1).round(6)
        pairs: dict[str, float] = {}
        for at in np.argsort(-sizes, axis=None, kind="stable"):
            first, second = divmod(int(at), len(terms))
            if sizes[first, second] < _LEAST_NAMED or len(pairs) == _PAIRS_NAMED:
                break
            if terms[first] != terms[second]:
                pairs.setdefault(f"{terms[first]} and {terms[second]}", sizes[first, second])
        return "; ".join(f"{pair} {size:.2f}" for pair, size in pairs.items()) or "no two terms"


def percent(bound: float) -> str:
    """A lower bound, rounded down."""
    return f"{math.floor(1000 * bound) / 10:.1f}%"


def _described(blocking: Blocking) -> str:
    least, most = blocking.sizes.min(), blocking.sizes.max()
    sizes = counted(int(most), "run") if least == most else f"{least} to {most} runs"
    effects = "fixed effects"
    if blocking.variance_ratio is not None:
        effects = f"random effects of {blocking.variance_ratio:g} times the error's variance"
    text = f"{len(blocking.sizes)} of {sizes}, with {effects}"
    if blocking.hard_to_change:
        text += f"; hard to change: {', '.join(blocking.hard_to_change)}"
    return text
