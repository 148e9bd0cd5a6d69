"""The verdict on some runs in many scenarios: each one's figures, and the worst of each."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.report import counted
from cvxdesign.design.evaluation import Evaluation, percent
from cvxdesign.domains.domain import Domain
from cvxdesign.spaces.formula.columns import pd
from cvxdesign.spaces.parametric import Parametric, scenario_text

_EFFICIENCIES = ("efficiency", "d_efficiency", "a_efficiency", "g_efficiency")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ScenarioEvaluation(Evaluation):
    """Each figure is its own worst over the scenarios, and ``scenarios`` has them all.

    Only the ``efficiency`` of a design is not: it is against the best design for its own goal.
    """

    _space: Parametric
    _scenarios: Floats
    _table: dict[str, list[float]]
    _curves: list[Floats]

    @classmethod
    def of(
        cls, space: Parametric, scenarios: Floats, evaluations: Iterable[Evaluation]
    ) -> "ScenarioEvaluation":
        """From an evaluation in each scenario. Only one is kept, as each holds a cover's rows."""
        table: dict[str, list[float]] = {}
        curves, of_interest, worst = [], [], None
        for each in evaluations:
            for name, figure in _figures(each).items():
                table.setdefault(name, []).append(figure)
            of_interest.append(each.errors_of_interest)
            if each._quantiles is not None:
                curves.append(each._quantiles)
            if worst is None or each.mean_variance > worst.mean_variance:
                worst = each
        assert worst is not None
        entries = {field.name: getattr(worst, field.name) for field in fields(worst)}
        entries |= {name: min(table[name]) for name in _EFFICIENCIES}
        entries |= {
            "standard_errors": {term: max(table[_error_name(term)]) for term in worst.power},
            "power": {term: float(np.min(table[_power_name(term)])) for term in worst.power},
            "errors_of_interest": tuple(np.max(of_interest, axis=0).tolist()),
        }
        return cls(**entries, _space=space, _scenarios=scenarios, _table=table, _curves=curves)

    @property
    def scenarios(self) -> Any:
        """A DataFrame with a row for each scenario: its parameters, and the figures there."""
        columns = {f"parameters[{at}]": values for at, values in enumerate(self._scenarios.T)}
        if (prior := self._space.prior) is not None:
            columns["prior"] = prior / prior.sum()
        return pd.DataFrame({**columns, **self._table})

    def _title(self) -> str:
        scenarios = counted(len(self._scenarios), "scenario")
        if isinstance(self._space.parameters, Domain):
            scenarios += f" from {self._space.parameters!r}"
        return f"{super()._title()}, each figure in the worst of {scenarios}"

    def _other_quantiles(self) -> list[Floats]:
        return self._curves

    def _efficiencies(self) -> list[tuple[str, str]]:
        bounds = np.array(self._table["efficiency"])
        worst, best = (
            f"{percent(bounds[row])} at {scenario_text(self._scenarios[row])}"
            for row in (bounds.argmin(), bounds.argmax())
        )
        spread = f"from {worst} to {best}, of the best possible there"
        return [*super()._efficiencies(), ("by scenario", spread)]


def _figures(evaluation: Evaluation) -> dict[str, float]:
    errors, of_interest = evaluation.standard_errors, evaluation.errors_of_interest
    return {
        **{name: getattr(evaluation, name) for name in (*_EFFICIENCIES, "mean_variance")},
        **{_error_name(term): error for term, error in errors.items()},
        **{_power_name(term): power for term, power in evaluation.power.items()},
        **{f"errors_of_interest[{at}]": error for at, error in enumerate(of_interest)},
    }


def _error_name(term: str) -> str:
    return f"standard error of {term}"


def _power_name(term: str) -> str:
    return f"power of {term}"
