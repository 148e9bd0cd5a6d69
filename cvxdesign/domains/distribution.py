"""A distribution of ``scipy.stats`` as a domain."""

import math
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from cvxdesign.core.arrays import Floats, brief
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.warn import filtered
from cvxdesign.domains.atoms import Atoms, likely_steps
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.families import CONTINUOUS, FACTORIAL_MOMENTS, mean_from_factorial
from cvxdesign.domains.gaussian import Gaussian
from cvxdesign.domains.line import ClosedForm, Law, Line
from cvxdesign.domains.panels import TINY
from cvxdesign.domains.wrapper import Wrapper
from cvxdesign.errors import InvalidInput

stats = LazyModule("scipy.stats")

_NORMAL = "multivariate_normal"
# The first panels end at these quantiles.
_LEVELS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
# Beyond them they end at these multiples of the distance between the first and the last.
_TAIL = np.append(1.25 ** np.arange(1, 40) - 1, 2.0 ** np.arange(13, 330))
# The density's integral may differ from 1 by this much: its constant can have few digits.
_MASS_ERROR = 1e-9
# Less missing mass than this is rounding.
_LEAST_MISSING = 1e-14


class Distribution(Wrapper):
    """The support of a probability distribution, with the distribution as its measure.

    Parameters
    ----------
    frozen
        A univariate distribution of ``scipy.stats`` with its parameters, continuous or discrete,
        or a ``multivariate_normal``. A discrete one is the finite set of its likely values. For
        independent inputs, take a ``Product``.

    Examples
    --------
    >>> from scipy import stats
    >>> rule = cd.quadrature(cd.Polynomials(cd.Distribution(stats.norm(10, 2)), 3))
    >>> rule.points.ravel().tolist(), rule.weights.round(12).tolist()
    ([8.0, 12.0], [0.5, 0.5])
    """

    def __init__(self, frozen: Any) -> None:
        inner: Domain
        if isinstance(frozen, stats.rv_continuous | stats.rv_discrete) and not frozen.shapes:
            frozen = frozen()
        self.frozen = frozen
        # scipy's name and the parameters, where those alone rebuild the distribution.
        self._family: str | None
        self._parameters: Floats
        if type(frozen) is type(stats.multivariate_normal()):
            inner = Gaussian(np.array(frozen.mean, float), _symmetric(np.array(frozen.cov, float)))
            self._family, self._parameters = _NORMAL, np.vstack([inner.mean, inner.covariance])
            self._name = f"{_NORMAL}(dim={inner.dim})"
        elif isinstance(getattr(frozen, "dist", None), stats.rv_continuous | stats.rv_discrete):
            inner = self._univariate(frozen)
        else:
            raise InvalidInput(
                "frozen must be a distribution of scipy.stats with its parameters, such as "
                f"gamma(2, scale=3), or a multivariate_normal; got {brief(frozen)}."
            )
        super().__init__(inner, inner)

    def _univariate(self, frozen: Any) -> Domain:
        family, is_discrete = frozen.dist, isinstance(frozen.dist, stats.rv_discrete)
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
        self._name = f"{family.name}({', '.join(f'{k}={brief(v)}' for k, v in given.items())})"
        values = [({"loc": 0.0, "scale": 1.0} | given)[name] for name in names]
        if any(map(np.ndim, values)) or np.isnan(_quietly(frozen.support)).any():
            raise InvalidInput(
                f"A distribution must have one valid number for each parameter; got {self._name}. "
                "For several independent variables, use Product."
            )
        self._parameters = np.array(values, dtype=float)
        *shapes, loc, scale = self._parameters.tolist()
        ours = getattr(stats, str(family.name), None)
        is_scipys = (
            ours is not None
            and type(ours) is type(family)
            and ours.support(*shapes) == family.support(*shapes)
        )
        self._family = family.name if is_scipys else None
        if is_discrete:
            return self._atoms(family, shapes, loc)
        known = CONTINUOUS.get(self._family or "")
        return _line(self._name, _Density(family, shapes), loc, scale, known and known(*shapes))

    def _atoms(self, family: Any, shapes: list[float], loc: float) -> Atoms:
        if hasattr(family, "xk"):
            steps, masses = family.xk[family.pk > 0].astype(float), family.pk[family.pk > 0]
            return Atoms(self._name, steps, masses, loc, (False, False))
        low, high = map(float, family.support(*shapes))
        middle = float(_quietly(family.median, *shapes))
        found = likely_steps(
            lambda k: _quietly(family.pmf, k, *shapes), middle, (low, high), self._name
        )
        mean = None
        if self._family in FACTORIAL_MOMENTS:
            factorial = partial(FACTORIAL_MOMENTS[self._family], *map(Fraction, shapes))
            mean = partial(mean_from_factorial, factorial)
        atoms = Atoms(self._name, *found[:2], loc, found[2], mean)
        atoms._is_bounded = math.isfinite(high - low)
        return atoms

    def __repr__(self) -> str:
        return f"Distribution({self._name})"


def named_distribution(family: str, parameters: Floats) -> Distribution:
    """The inverse of a distribution's ``_family`` and ``_parameters``."""
    if family == _NORMAL:
        mean, covariance = parameters[0], parameters[1:]
        return Distribution(stats.multivariate_normal(mean, covariance, allow_singular=True))
    found = vars(stats.distributions).get(family)
    if not isinstance(found, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"scipy.stats has no distribution {brief(family)}")
    *shapes, loc, scale = parameters.tolist()
    scaling = {"scale": scale} if isinstance(found, stats.rv_continuous) else {}
    return Distribution(found(*shapes, loc=loc, **scaling))


def _symmetric(covariance: Floats) -> Floats:
    """Without the asymmetry that a product of matrices leaves."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    is_rounding = np.abs(covariance - covariance.T) <= 1e-14 * np.outer(deviations, deviations)
    return np.where(is_rounding, (covariance + covariance.T) / 2, covariance)


def _line(
    name: str, density: "_Density", loc: float, scale: float, closed: ClosedForm | None
) -> Line:
    line = Line(name, Law(density, density.ends, density.edges, density.body), loc, scale, closed)
    if closed is None and abs(line.mass - 1) > _MASS_ERROR:
        raise InvalidInput(
            f"The pdf of a distribution must integrate to 1; that of {name} gives "
            f"{line.mass:.12g}. If that is meant, give it to Weighted."
        )
    if closed is None and (place := density.remote_mass(1 - line.mass)) is not None:
        raise InvalidInput(
            f"The pdf of a distribution must show all its mass; by the cdf of {name}, a share of "
            f"{1 - line.mass:.1g} lies beyond {loc + scale * place:.6g}, where the pdf has "
            "underflowed. Give the parts of a mixture rules of their own."
        )
    return line


class _Density:
    """A family's pdf in its standard variable, and where to look for its mass."""

    def __init__(self, family: Any, shapes: list[float]) -> None:
        self._family, self._shapes = family, shapes
        low, high = family.support(*shapes)
        self.ends = float(low), float(high)
        self._edges: Floats | None = None

    def __call__(self, t: Floats) -> Floats:
        values = np.asarray(_quietly(self._family.pdf, t, *self._shapes), dtype=float)
        if (values < -1e-14).any():
            raise InvalidInput(
                f"A density must not be negative; the pdf of {self._family.name} is "
                f"{np.nanmin(values):.3g} at {t[np.nanargmin(values)]:.6g}."
            )
        # Formulas overflow in the far tails. Had that lost mass, the integral would not be 1.
        return np.where(np.isfinite(values) & (values > 0), values, 0.0)

    def edges(self) -> Floats:
        """Quantiles, and then steps that grow until the support ends or the density underflows."""
        if self._edges is None:
            low, high = self.ends
            inner = np.unique(_quietly(self._family.ppf, _LEVELS, *self._shapes))
            width = inner[-1] - inner[0]
            outer = np.hstack([inner[0] - width * _TAIL, inner[-1] + width * _TAIL])
            outer = outer[(low < outer) & (outer < high)]
            edges = np.unique(np.hstack([inner, outer]))
            # A panel at an end must be wide enough to show how the density behaves there.
            edges = edges[(edges > low + width / 64) & (edges < high - width / 64)]
            seen = np.flatnonzero(self(edges) > TINY)
            if len(seen):
                edges = edges[max(seen[0] - 1, 0) : seen[-1] + 2]
            self._edges = np.unique([*edges, *filter(math.isfinite, self.ends)])
        return self._edges

    def remote_mass(self, missing: float) -> float | None:
        """An outer edge past which the cdf has the ``missing`` mass, and loses it further out."""
        if missing < _LEAST_MISSING or type(self._family)._cdf is stats.rv_continuous._cdf:
            return None
        tails = (self._family.cdf, self._family.sf)
        for tail, edge, end in zip(tails, self.edges()[[0, -1]], self.ends, strict=True):
            if math.isinf(end):
                beyond, last = _quietly(tail, [edge, math.copysign(_TAIL[-1], end)], *self._shapes)
                if beyond - last > missing / 4:
                    return float(edge)
        return None

    def body(self) -> tuple[float, float]:
        """The edges inside the last two panels of each infinite tail."""
        edges, (low, high) = self.edges(), self.ends
        return (edges[2] if low == -math.inf else low), (edges[-3] if high == math.inf else high)


def _quietly(function: Any, *arguments: Any) -> Any:
    with np.errstate(all="ignore"), filtered("ignore"):
        return function(*arguments)
