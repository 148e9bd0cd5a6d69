"""Spaces whose functions depend on parameters that are guessed, or that are uncertain."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Floats, Values, as_floats, read_only
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.finite import as_finite
from cvxdesign.domains.peaks import cover
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.space import Space

# So many scenarios stand for a continuous set of them, where a model is tried out.
_TRIED = 16
# The points at which weights are compared.
_WEIGHED = 256


class Parametric(Space):
    """``parameters`` is one guess ``(p,)``, scenarios ``(K, p)`` with a ``prior``, or a domain."""

    parameters: Floats | Domain
    prior: Floats | None

    @property
    def is_uncertain(self) -> bool:
        """Whether there are scenarios in the place of one guess."""
        return isinstance(self.parameters, Domain) or self.parameters.ndim == 2

    @abstractmethod
    def scenario_values(self, points: Floats, scenarios: Floats) -> Values:
        """The functions at points ``(N, dim)`` in scenarios ``(K, p)``: shape ``(K, N, r, n)``."""

    @abstractmethod
    def root_weights(self, points: Floats) -> Floats:
        """The factors ``(N, r)`` by which the variance scales the functions, at the one guess."""

    def at(self, scenario: Floats) -> Self:
        """The space for one of the scenarios."""
        local = copy.copy(self)
        local.parameters, local.prior = scenario, None
        return local

    def for_search(self, scenarios: Floats, starts: Floats) -> Self:
        """The same space, ready for many requests of a few points near ``starts``."""
        return self

    def _take_parameters(self, parameters: ArrayLike | Domain, prior: ArrayLike | None) -> None:
        if isinstance(parameters, Domain):
            if prior is not None:
                raise InvalidInput(
                    f"prior= weighs rows of parameters; got the domain {parameters!r}, whose "
                    "measure is the prior. Leave prior out."
                )
            if not parameters.is_finite:
                self.parameters, self.prior = parameters, None
                return
            finite = as_finite(parameters)
            parameters, prior = finite.points, finite.weights
        rows = np.atleast_1d(as_floats(parameters, "parameters"))
        if rows.ndim > 2 or not rows.size:
            raise InvalidInput(
                "parameters must be a flat list of numbers, a row of them for each scenario, or a "
                f"domain; got shape {rows.shape}."
            )
        if rows.ndim == 1 and prior is not None:
            raise InvalidInput(
                f"prior= weighs rows of parameters, of shape (K, p); got shape {rows.shape}. Give "
                "a row for each scenario, or leave prior out."
            )
        self.parameters = read_only(rows)
        self.prior = None if prior is None else _as_prior(prior, len(rows))

    def _tried_scenarios(self) -> Floats:
        """Every scenario, or a sample, since a model may fail on a prior's boundary."""
        if isinstance(self.parameters, Domain):
            return self.parameters.sample(_TRIED, np.random.default_rng(0))
        return np.atleast_2d(self.parameters)

    def _guess(self) -> Floats:
        if isinstance(self.parameters, Domain) or self.parameters.ndim == 2:
            raise InvalidInput(
                f"This needs one guess of the parameters; {self!r} has other functions in each "
                "scenario. Use it for an optimal design, or give one row of parameters."
            )
        return self.parameters

    def _scenarios_text(self) -> str:
        if isinstance(self.parameters, Domain):
            return f", parameters in {self.parameters!r}"
        return f", {len(self.parameters)} scenarios" if self.is_uncertain else ""


def has_scenarios(space: Space) -> bool:
    """Whether a design for this space must serve several values of its parameters."""
    return isinstance(space, Parametric) and space.is_uncertain


def has_uneven_weights(space: Space) -> bool:
    """Whether the variance makes a response worth more at some points than at others."""
    if not isinstance(space, Parametric):
        return False
    points = cover(space.domain, _WEIGHED, np.random.default_rng(0))
    return bool(np.ptp(space.root_weights(points)))


def as_uncertain(space: Space) -> Parametric:
    """Refuse a space without scenarios."""
    if not isinstance(space, Parametric) or not space.is_uncertain:
        raise InvalidInput(f"space must be a GLM or Nonlinear with scenarios; got {space!r}.")
    return space


def scenario_text(scenario: Floats) -> str:
    """How a message names a scenario."""
    return f"[{', '.join(f'{value:.6g}' for value in scenario)}]"


def _as_prior(prior: ArrayLike, count: int) -> Floats:
    weights = as_floats(prior, "prior")
    if weights.shape != (count,):
        raise InvalidInput(
            f"prior must have shape ({count},), a weight for each scenario; got {weights.shape}."
        )
    if weights.min() < 0 or not weights.any():
        raise InvalidInput(
            f"prior must hold weights that are not negative, and not all zero; scenario "
            f"{weights.argmin()} has {weights.min()}."
        )
    return read_only(weights)
