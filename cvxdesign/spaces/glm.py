"""Generalised linear models: a space's functions, times the root of each response's weight."""

import numpy as np
from numpy.typing import ArrayLike

from cvxdesign.core.arrays import Floats, Values, as_choice
from cvxdesign.core.limits import require_memory
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.peaks import cover
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.families import FAMILIES, MEANS
from cvxdesign.spaces.parametric import Parametric, scenario_text
from cvxdesign.spaces.sampled import NumericalSpace
from cvxdesign.spaces.space import Space, as_space

# The points at which the mean is checked at once. Any other is checked when it is used.
_PROBES = 256


class GLM(Parametric, NumericalSpace):
    """A generalised linear model, for designs that are optimal at a guess or over scenarios.

    Parameters
    ----------
    space
        The linear predictor is ``space(points) @ parameters``. ``Polynomials`` has an orthonormal
        basis; for coefficients of 1, x, x², use ``Functions`` or ``Formula``.
    family : {"binomial", "poisson", "gamma", "normal"}
    parameters : array_like of shape (n,) or (K, n), or a domain
        A guess, a row for each scenario, or a set of scenarios whose measure is the prior.
    link : {"logit", "probit", "cloglog", "log", "identity", "inverse", "sqrt"}, optional
        By default the canonical one: logit, log, inverse and identity, in the families' order.
    prior : array_like, shape (K,), optional
        Weights of the rows of ``parameters``, equal by default.

    Examples
    --------
    >>> line = cd.Functions(cd.Box([(-5, 5)]), lambda x: x ** [0, 1])
    >>> cd.optimal_design(cd.GLM(line, "binomial", [0, 1])).points.ravel().round(4).tolist()
    [-1.5434, 1.5434]
    """

    def __init__(
        self,
        space: Space,
        family: str,
        parameters: ArrayLike | Domain,
        link: str | None = None,
        prior: ArrayLike | None = None,
    ) -> None:
        self.space = as_space(space, allow_responses=True)
        if not space.is_real:
            raise InvalidInput(f"A linear predictor must be real; {space!r} has complex values.")
        self.family = as_choice(family, "family", FAMILIES)
        links = FAMILIES[family].links
        self.link = as_choice(
            next(iter(links)) if link is None else link, f"link, for {family!r},", links
        )
        self.domain, self.dimension, self.is_real = space.domain, space.dimension, True
        self.responses = space.responses
        self._take_parameters(parameters, prior)
        scenarios = self._tried_scenarios()
        if scenarios.shape[1] != self.dimension:
            raise InvalidInput(
                f"parameters must hold {self.dimension} numbers, one for each function of "
                f"{space!r}; got {scenarios.shape[1]}, as in {scenario_text(scenarios[0])}."
            )
        self.scenario_values(cover(self.domain, _PROBES, np.random.default_rng(0)), scenarios)

    def values(self, points: Floats) -> Values:
        return self.scenario_values(points, self._guess()[None]).reshape(
            len(points), self.responses * self.dimension
        )

    def scenario_values(self, points: Floats, scenarios: Floats) -> Values:
        shape = len(points), self.responses, self.dimension
        require_memory("the functions in every scenario", len(scenarios), *shape)
        terms = self.space.values(points).reshape(shape)
        return self._root_weights(terms, scenarios, points)[..., None] * terms

    def root_weights(self, points: Floats) -> Floats:
        return self.root_weights_of(self.space.values(points), points)

    def root_weights_of(self, terms: Values, places: Floats) -> Floats:
        """The same from rows of the linear predictor, which a message calls by their ``places``."""
        grouped = terms.reshape(len(terms), self.responses, self.dimension)
        return self._root_weights(grouped, self._guess()[None], places)[0]

    def _root_weights(self, terms: Values, scenarios: Floats, points: Floats) -> Floats:
        eta = np.tensordot(scenarios, terms, axes=(1, 2))
        link = FAMILIES[self.family].links[self.link]
        with np.errstate(all="ignore"):
            if not (is_valid := (eta > link.low) & (eta < link.high)).all():
                scenario, row, _ = where = tuple(np.argwhere(~is_valid)[0])
                raise InvalidInput(
                    f"A {self.family} mean must be {FAMILIES[self.family].means}; with the "
                    f"{self.link} link and parameters {scenario_text(scenarios[scenario])} it is "
                    f"{MEANS.get(self.link, np.positive)(eta[where]):.6g} at "
                    f"{points[row].tolist()}. Change the link or the parameters, or shrink the "
                    "domain."
                )
            return link.root_weight(eta)

    @property
    def predictor(self) -> Space:
        return self.space.predictor

    @property
    def assumptions(self) -> tuple[str, ...]:
        variance = FAMILIES[self.family].variance
        return (f"the variance is {self.family}, {variance}, with the {self.link} link",)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters, if the space has any."""
        return tuple(getattr(self.space, "names", ()))

    def name_of(self, column: int) -> str:
        return self.space.name_of(column)

    def landmarks(self) -> Floats:
        return self.space.landmarks()

    def __repr__(self) -> str:
        return f"GLM({self.space!r}, {self.family!r}{self._scenarios_text()})"
