"""The linearisation of a model about a guess of its parameters, or about many."""

import copy
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Floats, Values, brief
from cvxdesign.core.blocks import blocks
from cvxdesign.core.limits import require_memory
from cvxdesign.core.rows import top
from cvxdesign.domains.box import Box
from cvxdesign.domains.domain import Domain, as_domain
from cvxdesign.domains.peaks import cover
from cvxdesign.domains.zoom import zoom
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.five_point import FivePoint
from cvxdesign.spaces.functions import Functions
from cvxdesign.spaces.model import Model, paired
from cvxdesign.spaces.parametric import Parametric
from cvxdesign.spaces.sensitivity import NOISY, response, sensitivity
from cvxdesign.spaces.tabulated import ModelTable, OfPoints

# The points at which each way to differentiate is tried out, and the most scenarios.
_PROBES, _PROBED_SCENARIOS = 1024, 8
# The many more that are searched for a narrow feature, and how many of them are followed up.
_SCANNED, _FOLLOWED = 2**16, 16
# The probes have missed a feature if the model responds this many times as much elsewhere.
_MISSED = 4
# Up to this many scenarios, each has its own calls of the model, and may have its own table.
_FEW = 32
# So many pairs of a point and a scenario keep a model's temporaries in the cache.
_CACHED_PAIRS = 2**13
# Many scenarios share a table of at most so many functions. For more points than the second
# number, a call of the model costs little beside its arithmetic.
_SHARED_FUNCTIONS, _FEW_POINTS = 4096, 256
# No table is asked to be more accurate than this. It is checked at so many other points.
_FINEST_TABLE, _AUDITED = 1e-12, 2**14


class Nonlinear(Parametric, Functions):
    """The gradient of a model in its parameters, for designs at a guess or over scenarios.

    Parameters
    ----------
    domain
        Where observations can be made.
    model
        ``model(points, parameters)`` maps shapes ``(N, dim)`` and ``(n,)`` to the means ``(N,)``,
        or ``(N, r)`` for r independent responses.
    parameters : array_like of shape (n,) or (K, n), or a domain
        A guess, a row for each scenario, or a set of scenarios whose measure is the prior.
    variance : callable, optional
        From an array of means to their variances. By default the variance is constant.
    prior : array_like, shape (K,), optional
        Weights of the rows of ``parameters``, equal by default.

    Notes
    -----
    A model that accepts complex parameters and is analytic in them is differentiated to rounding
    by a complex step, once that has been checked against differences. Any other model gets
    extrapolated differences, and a warning if they are worse than 1e-7. No step changes a
    parameter by more than a quarter, unless it is as good as zero.

    Examples
    --------
    >>> def emax(dose, theta):
    ...     return theta[0] + theta[1] * dose[:, 0] / (theta[2] + dose[:, 0])
    >>> space = cd.Nonlinear(cd.Box([(0, 150)]), emax, [0, 1, 25])
    >>> np.sort(cd.optimal_design(space).points[:, 0]).round(2).tolist()
    [0.0, 18.75, 150.0]
    """

    def __init__(
        self,
        domain: Domain,
        model: Callable[[Floats, Any], ArrayLike],
        parameters: ArrayLike | Domain,
        variance: Callable[[Floats], ArrayLike] | None = None,
        prior: ArrayLike | None = None,
    ) -> None:
        self.domain = domain = as_domain(domain)
        if not callable(model):
            raise InvalidInput(
                f"model must be a function of (points, parameters); got {brief(model)}."
            )
        if variance is not None and not callable(variance):
            raise InvalidInput(f"variance must be a function of the mean; got {brief(variance)}.")
        self.model, self.variance = model, variance
        self._take_parameters(parameters, prior)
        self._model = Model(model, domain.dim, self.is_uncertain)
        scenarios = self._tried_scenarios()
        # Steps are in proportion to a parameter that differs between scenarios and keeps its sign.
        low, high = scenarios.min(axis=0), scenarios.max(axis=0)
        self._is_relative = (low < high) & ((low >= 0) | (high <= 0))
        self._tables: dict[bytes, OfPoints] = {}
        self._shared: tuple[Floats, ModelTable] | None = None
        self._choose_steps(_spread(scenarios))
        super().__init__(domain, partial(self._gradient_at, scenarios[0]))

    def values(self, points: Floats) -> Values:
        self._guess()
        return super().values(points)

    def scenario_values(self, points: Floats, scenarios: Floats) -> Values:
        shape = len(scenarios), len(points), self.responses, scenarios.shape[1]
        require_memory("the functions in every scenario", *shape, itemsize=32)
        if not len(points):
            return np.zeros(shape)
        if self._is_tabulated:
            return np.stack([self._table(scenario)(points) for scenario in scenarios])
        if len(points) <= _FEW_POINTS and (table := self._shared_table(scenarios)):
            return table(points).reshape(len(points), len(scenarios), *shape[2:]).swapaxes(0, 1)
        return self._directly(points, scenarios)

    def for_search(self, scenarios: Floats, starts: Floats) -> Self:
        """A model that needs a call for each scenario gets one table of them all."""
        is_worthwhile = len(scenarios) > _FEW and not self._model.broadcasts
        is_small = scenarios.size * self.responses <= _SHARED_FUNCTIONS
        if not (is_worthwhile and is_small and self._suits_table):
            return self
        if (table := self._shared_table(scenarios)) is None:

            def side_by_side(points: Floats) -> Values:
                return np.hstack(list(self._directly(points, scenarios)))

            table = self._new_table(side_by_side, rounds=1)
        table.audit(starts)
        ready = copy.copy(self)
        ready._shared = scenarios, table
        return ready

    def root_weights(self, points: Floats) -> Floats:
        if self.variance is None:
            return np.ones((len(points), self.responses))
        pairs = paired(points, self._guess()[None])
        return 1 / self._deviations(pairs, self._model(pairs))

    def at(self, scenario: Floats) -> Self:
        local = super().at(scenario)
        local._evaluate = partial(self._gradient_at, scenario)
        return local

    def landmarks(self) -> Floats:
        return np.unique(self._landmarks, axis=0)

    def name_of(self, column: int) -> str:
        return f"parameters[{column}]"

    @property
    def assumptions(self) -> tuple[str, ...]:
        variance = "the variance is the given function of the mean"
        if self.variance is None:
            variance = "the variance is assumed constant; for counts or proportions give variance="
        if self._noise <= NOISY:
            return (variance,)
        noise = f"the bound is for derivatives that are accurate only to about {self._noise:.0e}"
        return variance, noise

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}{self._scenarios_text()})"

    def _choose_steps(self, scenarios: Floats) -> None:
        domain = self.domain
        probes = cover(domain, _PROBES // len(scenarios), np.random.default_rng(0))
        pairs = paired(probes, scenarios)
        means = self._model.require_finite(pairs)
        self.responses = means.shape[1]
        self._deviations(pairs, means)
        is_many = isinstance(self.parameters, Domain) or len(self._tried_scenarios()) > _FEW
        if is_many:
            self._model.try_broadcasting(pairs)
        self._sensitivities, self._landmarks = [], probes[:0]
        self._shortcuts: list[FivePoint | None] = []
        for column, is_relative in enumerate(self._is_relative):
            shifted = partial(self._shifted, column)
            value = 1.0 if is_relative else float(min(scenarios[:, column], key=abs))
            if scenarios[:, column].min() < 0 < scenarios[:, column].max():
                value = 0.0
            telling = [pairs]
            for scenario in scenarios:
                change = partial(_response_in, scenario, partial(response, shifted, value))
                scan = _scan(domain, scenario, _SCANNED // len(scenarios))
                narrow = _with_narrow_features(domain, change, probes, scan)[len(probes) :]
                self._landmarks = np.vstack([self._landmarks, narrow])
                telling.append(paired(narrow, scenario[None]))
            found = sensitivity(shifted, value, np.vstack(telling), self.name_of(column))
            self._sensitivities.append(found)
            self._shortcuts.append(FivePoint.of(found, np.vstack(telling)) if is_many else None)
        self._noise = max(found.noise for found in self._sensitivities)
        # A table could miss a narrow feature. A model without a complex step may hide a solver.
        self._suits_table = isinstance(domain, Box) and domain.dim == 1 and not len(self._landmarks)
        self._is_tabulated = self._suits_table and self._noise and not is_many

    def _gradient_at(self, scenario: Floats, points: Floats) -> Values:
        values = self.scenario_values(points, scenario[None])[0]
        return values[:, 0] if self.responses == 1 else values

    def _table(self, scenario: Floats) -> OfPoints:
        if (key := scenario.tobytes()) not in self._tables:
            assert isinstance(self.domain, Box)
            low, high = self.domain.bounds[0]
            table = self._new_table(partial(_response_in, scenario, self._weighted_gradient))
            # As in the scan, a narrow line has its place among the parameters.
            places = scenario[(scenario >= low) & (scenario <= high), None]
            table.audit(np.vstack([_scan(self.domain, scenario, _AUDITED), places]))
            self._tables[key] = table
        return self._tables[key]

    def _new_table(self, function: OfPoints, **effort: int) -> ModelTable:
        assert isinstance(self.domain, Box)
        low, high = self.domain.bounds[0]
        return ModelTable(function, low, high, max(self._noise, _FINEST_TABLE), **effort)

    def _shared_table(self, scenarios: Floats) -> ModelTable | None:
        if self._shared is None or not np.array_equal(self._shared[0], scenarios):
            return None
        return self._shared[1]

    def _directly(self, points: Floats, scenarios: Floats) -> Values:
        parts = blocks(len(scenarios), len(points), _CACHED_PAIRS)
        gradients = [self._weighted_gradient(paired(points, scenarios[part])) for part in parts]
        return np.concatenate(gradients).reshape(len(scenarios), len(points), self.responses, -1)

    def _weighted_gradient(self, pairs: Floats) -> Values:
        """Shape ``(N, r, n)``, in units of each response's standard deviation."""
        means = cache(partial(self._model, pairs))
        columns = [
            thorough(pairs) if shortcut is None else shortcut(pairs, means())
            for thorough, shortcut in zip(self._sensitivities, self._shortcuts, strict=True)
        ]
        for column in np.flatnonzero(self._is_relative):
            columns[column] = columns[column] / _units(pairs[:, self.domain.dim + column, None])
        if self.variance is not None:
            deviations = self._deviations(pairs, means())
            columns = [column / deviations for column in columns]
        return np.stack(columns, axis=2)

    def _shifted(self, column: int, pairs: Floats, shift: complex) -> Values:
        if self._is_relative[column]:
            return self._model(pairs, column, shift * _units(pairs[:, self.domain.dim + column]))
        return self._model(pairs, column, shift)

    def _deviations(self, pairs: Floats, means: Values) -> Floats:
        if self.variance is None:
            return np.ones(means.shape)
        given = means[:, 0] if self.responses == 1 else means
        with np.errstate(all="ignore"):
            result = np.asarray(self.variance(given.copy()))
        if result.shape not in (given.shape, given.shape[1:], ()) or result.dtype.kind not in "iuf":
            raise InvalidInput(
                f"variance(mean) must give real numbers of the mean's shape, {given.shape}; got "
                f"shape {result.shape}, type {result.dtype}."
            )
        variances = np.broadcast_to(result, given.shape).reshape(means.shape)
        if not (is_valid := (variances > 0) & (variances < np.inf)).all():
            row, _ = where = tuple(np.argwhere(~is_valid)[0])
            raise InvalidInput(
                f"variance must be positive and finite; at {self._model.place(pairs[row])} the "
                f"mean is {means[where]:.6g} and the variance {variances[where]:.6g}. Shrink the "
                "domain, add a small constant, or use GLM, which copes with a mean that rounds "
                "to 0 or 1."
            )
        return np.sqrt(variances)


def _units(parameters: Floats) -> Floats:
    """What a relative step is a part of."""
    return np.where(parameters == 0, 1.0, parameters)


def _spread(scenarios: Floats) -> Floats:
    """A few of the scenarios, among them those with each parameter's extremes."""
    evenly = np.linspace(0, len(scenarios) - 1, _PROBED_SCENARIOS).astype(int)
    return scenarios[np.unique([*scenarios.argmin(axis=0), *scenarios.argmax(axis=0), *evenly])]


def _response_in(scenario: Floats, of_pairs: OfPoints, points: Floats) -> Values:
    return of_pairs(paired(points, scenario[None]))


def _scan(domain: Domain, parameters: Floats, count: int) -> Floats:
    rng = np.random.default_rng(1)
    if domain.is_finite or domain.dim > 1:
        return domain._representatives(count, rng)
    # A line too narrow for any grid has its place and its width among the parameters.
    beside = np.add.outer(parameters, np.append(parameters, -parameters)).reshape(-1, 1)
    return np.vstack([domain.candidates(count, rng), beside[domain.contains(beside)]])


def _with_narrow_features(
    domain: Domain, response_at: Callable[[Floats], Floats], probes: Floats, scan: Floats
) -> Floats:
    """The probes, and the points where a parameter matters most if the probes miss those."""
    responses = response_at(scan)
    if responses.max() <= _MISSED * response_at(probes).max():
        return probes
    found = scan[top(responses, _FOLLOWED)]
    if not domain.is_finite:
        peaks, reached = zoom(domain, response_at, found, np.random.default_rng(2))
        if reached.max() > _MISSED * responses.max():
            found = np.vstack([found, peaks])
    return np.vstack([probes, found])
