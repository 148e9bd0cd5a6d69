"""One experiment in K scenarios, each with its own whitened basis and criterion.

Arrays have the scenarios on their first axis. Features have shape ``(K, N, r, n)``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvxdesign.core.arrays import Floats, Ints, Rule, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.core.cutoff import stop_if_overdue
from cvxdesign.core.products import unit_scale
from cvxdesign.core.rows import Rows
from cvxdesign.core.whitening import MODERATE, PLAIN_CONDITION, Whitening, for_responses, whiten
from cvxdesign.domains.chart import star
from cvxdesign.domains.peaks import Survey
from cvxdesign.errors import InvalidInput
from cvxdesign.experiment.candidates import Candidates
from cvxdesign.experiment.criteria import Criterion, Setting
from cvxdesign.experiment.criteria.matrix_mean import MatrixMean
from cvxdesign.experiment.information import Information
from cvxdesign.experiment.posing import dependence
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.spectrum import Spectrum
from cvxdesign.spaces.parametric import Parametric, scenario_text

# The bases come from at most so many of the candidates, unless those fail to span the space.
_BASIS_POINTS = 256
# A step, as a part of the domain's width, that shows how fast the functions change.
_NUDGE = 1e-6
# M is singular if the root of an eigenvalue is below this part of the largest.
_SINGULAR = 1e-13


@dataclass(frozen=True, eq=False)
class Ensemble:
    """``base`` is the problem in any one scenario. All share its candidates and weight set."""

    space: Parametric
    base: Problem
    scenarios: Floats
    whitenings: Sequence[Whitening]
    criteria: Sequence[Criterion]

    @classmethod
    def of(
        cls,
        space: Parametric,
        base: Problem,
        scenarios: Floats,
        likely: Floats | None = None,
        known: "Ensemble | None" = None,
    ) -> "Ensemble":
        """The bases come from the points ``likely``, or the candidates. ``known`` may be it."""
        if known is not None and np.array_equal(known.scenarios, scenarios):
            return known
        count = base.candidates.count
        if likely is None:
            rows = np.random.default_rng(0).choice(count, min(count, _BASIS_POINTS), replace=False)
            likely = base.candidates.take(rows)
        points, whitenings = base.information.observed(likely), []
        for part in blocks(len(scenarios), len(points) * space.responses * space.dimension):
            values = finite_values(space, points, scenarios[part])
            plain = _plain_whitenings(values.reshape(len(values), -1, space.dimension))
            for scenario, own, found in zip(scenarios[part], values, plain, strict=True):
                whitenings.append(found or _whitening(space, base, scenario, own))
        survey = None if space.domain.is_finite else Survey(space.domain, space.dimension)
        criteria = [
            _criterion(space.at(scenario), base.criterion, whitening, survey)
            for scenario, whitening in zip(scenarios, whitenings, strict=True)
        ]
        return cls(space, base, scenarios, whitenings, criteria)

    def __len__(self) -> int:
        return len(self.scenarios)

    def among(self, rows: Ints | Sequence[int]) -> "Ensemble":
        """Some of the scenarios."""
        return replace(
            self,
            scenarios=self.scenarios[rows],
            whitenings=[self.whitenings[row] for row in rows],
            criteria=[self.criteria[row] for row in rows],
        )

    def for_search(self, starts: Floats) -> "Ensemble":
        """The same, ready for a search of the domain from these points."""
        ready = self.space.for_search(self.scenarios, starts)
        return self if ready is self.space else replace(self, space=ready)

    def joined(self, scenarios: Floats) -> "Ensemble":
        """With more scenarios."""
        more = Ensemble.of(self.space, self.base, scenarios)
        return replace(
            self,
            scenarios=np.vstack([self.scenarios, scenarios]),
            whitenings=[*self.whitenings, *more.whitenings],
            criteria=[*self.criteria, *more.criteria],
        )

    @property
    def integration_error(self) -> float:
        """The largest that any scenario's criterion has."""
        return max(criterion.integration_error for criterion in self.criteria)

    def problem(self, row: int, points: Floats | None = None) -> Problem:
        """The problem in one scenario, on these points or else on the base's candidates."""
        local, shared = self.space.at(self.scenarios[row]), self.base.information
        whitening = for_responses(self.whitenings[row], local.responses)
        information = Information(local, whitening, shared.existing, shared.new_runs)
        candidates = self.base.candidates
        if points is None:
            rows = local.rows(candidates.points)
            candidates = replace(candidates, information=information, rows=rows)
        else:
            candidates = Candidates(information, local.rows(points), points)
        return Problem(information, candidates, self.base.allowed, self.criteria[row])

    def features(self, points: Floats) -> Values:
        """The whitened rows."""
        stop_if_overdue()
        values = finite_values(self.space, points, self.scenarios)
        rows = values.reshape(len(self), -1, self.space.dimension)
        whitened = rows @ self._transforms
        for row in self._ill_conditioned:
            whitened[row] = self.whitenings[row].apply(rows[row])
        return whitened.reshape(values.shape)

    def spectra(self, features: Values, weights: Floats) -> tuple[Floats, Values]:
        """The roots ``(K, n)`` of each M's eigenvalues, zero if it is singular; and its vectors."""
        size = self.space.dimension
        rows = (features * np.sqrt(weights)[..., None, None]).reshape(len(self), -1, size)
        rows = np.hstack([rows, self.fixed_rows, np.zeros((len(self), size, size))])
        _, roots, right = np.linalg.svd(np.linalg.qr(rows, mode="r"))
        is_regular = roots[:, -1] > _SINGULAR * roots[:, 0]
        return np.where(is_regular[:, None], roots, 0.0), right.conj().mT

    def log_objectives(self, roots: Floats, vectors: Values) -> Floats:
        """log Φ in each scenario, which is −∞ where M is singular."""
        objectives = [
            criterion.objective(Spectrum(own, axes), _unwatched) if own[-1] else 0.0
            for criterion, own, axes in zip(self.criteria, roots, vectors, strict=True)
        ]
        with np.errstate(divide="ignore"):
            return np.log(objectives)

    def logs(self, rule: Rule) -> Floats:
        """The same for any design."""
        return self.log_objectives(*self.spectra(self.features(rule.points), rule.weights))

    def gradients(self, roots: Floats, vectors: Values) -> Values:
        """The factors L ``(K, n, s)`` of the gradients of log Φ, where every M is regular."""
        inverse_roots = vectors / roots[:, None]
        return np.array([c.gradient(r) for c, r in zip(self.criteria, inverse_roots, strict=True)])

    def total_sensitivities(self, factors: Values, points: Floats) -> Floats:
        """Σₖ ‖fₖ Lₖ‖² at any points."""
        parts = blocks(len(points), len(self) * self.space.responses * self.space.dimension)
        totals = [sensitivities(self.features(points[part]), factors).sum(axis=0) for part in parts]
        return np.concatenate([np.zeros(0), *totals])

    def frames(self, points: Floats) -> Floats:
        """The domain's tangents, shortened until the rows change by about their length."""
        domain = self.space.domain
        tangents = domain.tangents(points)
        nudged = star(domain, points, _NUDGE * tangents)[1].reshape(-1, domain.dim)
        rows = self.features(nudged).reshape(len(self), len(points), 2, tangents.shape[2], -1)
        lengths = np.maximum(np.linalg.norm(rows[:, :, 0], axis=3), np.sqrt(self.space.dimension))
        rates = np.linalg.norm(rows[:, :, 0] - rows[:, :, 1], axis=3) / (2 * _NUDGE * lengths)
        return tangents / np.maximum(rates.max(axis=0), 1.0)[:, None]

    @cached_property
    def fixed_rows(self) -> Values:
        """The rows ``(K, m, n)`` of the runs already made."""
        shared, size = self.base.information, self.space.dimension
        if shared.existing is None:
            return np.zeros((len(self), 0, size))
        rows = self.features(shared.existing).reshape(len(self), -1, size)
        return rows / np.sqrt(shared.new_runs)

    @cached_property
    def _transforms(self) -> Values:
        return np.array([whitening.transform for whitening in self.whitenings])

    @cached_property
    def _ill_conditioned(self) -> Ints:
        return np.flatnonzero([each.condition > PLAIN_CONDITION for each in self.whitenings])


def sensitivities(features: Values, factors: Values) -> Floats:
    """‖f L‖² in each scenario and at each point, shape ``(K, N)``."""
    count, points, _, size = features.shape
    images = (features.reshape(count, -1, size) @ factors).reshape(count, points, -1)
    return np.einsum("kis,kis->ki", images, images.conj()).real


def first_scenario(space: Parametric) -> Floats:
    """The scenario in which the base problem is posed."""
    return space._tried_scenarios()[0]


def _inestimable(scenario: Floats, reason: str) -> InvalidInput:
    """The error for a scenario in which the question has no answer."""
    return InvalidInput(
        f"Some design must be able to estimate the model in every scenario; with the parameters "
        f"{scenario_text(scenario)} none can: {reason}. Leave that scenario out, or change the "
        "model or the candidates."
    )


def finite_values(space: Parametric, points: Floats, scenarios: Floats) -> Values:
    """The functions ``(K, N, r, n)``, or an error that names where they are not finite."""
    values = space.scenario_values(points, scenarios)
    if not np.isfinite(values).all():
        scenario, row = np.argwhere(~np.isfinite(values))[0, :2]
        raise InvalidInput(
            f"The model must be finite and differentiable in every scenario; with the parameters "
            f"{scenario_text(scenarios[scenario])} it is not, at {points[row].tolist()}. Shrink "
            "the domain, or leave that scenario out."
        )
    return values


def _plain_whitenings(rows: Values) -> list[Whitening | None]:
    """From the Gram matrices of all scenarios at once, where those are well conditioned."""
    identity = np.eye(rows.shape[2])
    with np.errstate(all="ignore"):
        grams = rows.conj().mT @ rows / rows.shape[1]
    sizes = np.sqrt(np.einsum("kii->ki", grams).real)
    is_plain = ((sizes > 1 / MODERATE) & (sizes < MODERATE)).all(axis=1)
    scales = unit_scale(np.where(is_plain[:, None], sizes, 1.0))
    grams = np.where(is_plain[:, None, None], grams, identity) * scales[:, None] * scales[..., None]
    eigenvalues = np.linalg.eigvalsh(grams)
    is_plain &= eigenvalues[:, -1] < PLAIN_CONDITION**2 * eigenvalues[:, 0]
    roots = np.linalg.cholesky(np.where(is_plain[:, None, None], grams, identity)).conj().mT
    parts = zip(scales, np.triu(np.linalg.inv(roots)), is_plain, strict=True)
    return [Whitening(scale, coarse, identity) if ok else None for scale, coarse, ok in parts]


def _whitening(space: Parametric, base: Problem, scenario: Floats, values: Values) -> Whitening:
    if values.any():
        whitening = whiten(Rows(values.reshape(-1, space.dimension)))
        if not whitening.dependent:
            return whitening
    values = finite_values(space, base.candidates.targets(), scenario[None])
    if not values.any():
        raise _inestimable(scenario, "no point gives any information")
    whitening = whiten(Rows(values.reshape(-1, space.dimension)))
    if whitening.dependent:
        raise _inestimable(scenario, dependence(space, whitening))
    return whitening


def _criterion(
    local: Parametric, like: Criterion, whitening: Whitening, survey: Survey | None
) -> Criterion:
    """The criterion in one scenario, in the form that holds where M is regular."""
    interest = like.interest if isinstance(like, MatrixMean) else None
    criterion = type(like).build(Setting(local, whitening, like.c, local.rows, survey, interest))
    criterion = criterion.where_regular() or criterion
    if type(criterion).hessian is Criterion.hessian:
        raise InvalidInput(
            "Over scenarios the criterion must be smooth: 'D', 'A', 'I', 'c', or a number p < 1; "
            f"got {criterion.letter!r}. In the place of G use D, and of E a p such as -20."
        )
    return criterion


def _unwatched(factor: Values) -> float:
    raise NotImplementedError("Over scenarios, no criterion may ask for a largest variance.")
