"""The information in runs that may be in blocks, and the tests that they allow.

With model rows X and block indicators Z, random blocks give M = Xᵀ V⁻¹ X for V = I + η Z Zᵀ.
Fixed blocks give the information within blocks, and an intercept that stands for their mean.
Where responses have weights, the rows of X and of Z are both scaled by their roots.

A term that can be estimated within blocks is tested against the error within them, which has
N − rank [X Z] degrees of freedom. Any other is tested against the error between blocks, which has
rank [X Z] − rank X. A term of q columns with coefficients β, whose estimates have the covariance C,
gives a statistic that is noncentral F with q and those degrees of freedom, and λ = βᵀ C⁻¹ β.
If the error's variance is known, the test within blocks is Wald's, with a noncentral χ².
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.lazy import LazyModule
from cvxdesign.core.rows import top
from cvxdesign.experiment.appraisal.model import CodedModel, Observed

stats = LazyModule("scipy.stats")

# Columns are scaled to size 1 on the region. A combination this small on the runs is aliased.
_ALIASED = 1e-7
# A column with a smaller part in an aliased combination is in it by rounding.
_INVOLVED = 1e-5
# A term's extremes are sought among this many of its settings, the hardest to predict.
_MOST_SETTINGS = 1024
# Beyond this noncentrality scipy's series fails, and a test at any usual level is sure to reject.
_LARGEST_NONCENTRALITY = 1e9


@dataclass(frozen=True, eq=False)
class Blocking:
    """The block of each run, from 0. Without a ``variance_ratio`` their effects are fixed."""

    labels: Ints
    variance_ratio: float | None = None
    hard_to_change: tuple[str, ...] = ()

    @property
    def sizes(self) -> Ints:
        """The runs in each block."""
        return np.bincount(self.labels)

    def after(self, earlier: Ints) -> "Blocking":
        """With earlier runs first, in blocks of their own that have these labels."""
        return replace(self, labels=np.append(earlier, self.labels + earlier.max() + 1))

    def means(self, rows: Floats, root_weights: Floats) -> Floats:
        """The part of each row that the effect of its block explains."""
        sums = np.zeros((len(self.sizes), rows.shape[1]))
        np.add.at(sums, self.labels, root_weights[:, None] * rows)
        masses = self.masses(root_weights)
        return root_weights[:, None] * (sums / np.where(masses, masses, 1.0)[:, None])[self.labels]

    def masses(self, root_weights: Floats) -> Floats:
        """The weight of each block's runs."""
        return np.bincount(self.labels, root_weights**2).astype(float)


class Fit(NamedTuple):
    """Least squares on some rows. ``root @ root.T`` is the covariance of all that is estimable."""

    root: Floats
    is_estimable: list[bool]
    log_det: float
    scale: Floats
    aliases: Floats

    @classmethod
    def of(cls, rows: Floats, scale: Floats) -> "Fit":
        """``scale`` is the size of each column on the region."""
        padded = np.pad(rows / scale, ((0, max(len(scale) - len(rows), 0)), (0, 0)))
        _, sizes, axes = np.linalg.svd(padded, full_matrices=False)
        seen = sizes > _ALIASED * math.sqrt(len(rows))
        log_det = 2 * float(np.log(sizes * scale).sum()) if seen.all() else -math.inf
        is_estimable = np.linalg.norm(axes[~seen], axis=0) < _INVOLVED
        root = axes[seen].T / sizes[seen] / scale[:, None]
        return cls(root, is_estimable.tolist(), log_det, scale, axes[~seen])

    @property
    def rank(self) -> int:
        """The number of combinations that can be estimated."""
        return self.root.shape[1]

    def estimates(self, columns: list[int]) -> bool:
        """Whether the coefficients of all these columns can be estimated."""
        return all(self.is_estimable[column] for column in columns)

    def standard_error(self, columns: list[int]) -> float:
        """The root mean square of those of these columns."""
        if not self.estimates(columns):
            return math.inf
        return float(np.linalg.norm(self.root[columns])) / math.sqrt(len(columns))

    def error_of(self, rows: Floats) -> float:
        """The root of the summed variances of these combinations of the coefficients."""
        scaled = rows / self.scale
        if np.linalg.norm(scaled @ self.aliases.T) > _INVOLVED * np.linalg.norm(scaled):
            return math.inf
        return float(np.linalg.norm(rows @ self.root))


class Strata:
    """The ``fit`` to all the information, and the degrees of freedom for error."""

    def __init__(self, model: CodedModel, observed: Observed, blocking: Blocking | None) -> None:
        (rows, _, roots), scale = observed, model.scale
        self._is_variance_known = model.is_variance_known
        self.between: int | None = None
        if blocking is None:
            self.fit = self._fit_within = Fit.of(rows, scale)
            self.within = len(rows) - self.fit.rank
            return
        means, blocks = blocking.means(rows, roots), len(blocking.sizes)
        self._fit_within = Fit.of(rows - means, scale)
        self.within = len(rows) - blocks - self._fit_within.rank
        if blocking.variance_ratio is not None:
            damping = np.sqrt(1 + blocking.variance_ratio * blocking.masses(roots))
            self.fit = Fit.of(rows - means + means / damping[blocking.labels, None], scale)
            self.between = blocks + self._fit_within.rank - self.fit.rank
        elif model.has_constant:
            overall = Blocking(np.zeros_like(blocking.labels)).means(rows, roots)
            self.fit = Fit.of(rows - means + overall, scale)
        else:
            self.fit = self._fit_within

    def is_between(self, columns: list[int]) -> bool:
        """Whether a term is tested against the error between blocks."""
        return self.between is not None and not self._fit_within.estimates(columns)

    def power(self, columns: list[int], settings: Floats, effect: float, alpha: float) -> float:
        """The chance that a term's test rejects, or NaN if there is no test.

        One column has the coefficient ``effect`` / 2. Several have the coefficients that are
        hardest to detect among those by which two of their ``settings`` differ by ``effect``.
        """
        freedom = self.between if self.is_between(columns) else self.within
        is_wald = self._is_variance_known and not self.is_between(columns)
        if not (freedom or is_wald) or not self.fit.estimates(columns):
            return math.nan
        root = self.fit.root[columns]
        if len(columns) == 1:
            variance = 4 * float(root[0] @ root[0])
        else:
            variance = _largest_difference_variance(root, settings[:, columns])
        noncentrality = min(effect * effect / variance, _LARGEST_NONCENTRALITY)
        central, shifted = (stats.chi2, stats.ncx2) if is_wald else (stats.f, stats.ncf)
        shape = (len(columns),) if is_wald else (len(columns), freedom)
        return max(float(shifted.sf(central.isf(alpha, *shape), *shape, noncentrality)), alpha)


def _largest_difference_variance(root: Floats, settings: Floats) -> float:
    """The least βᵀ C⁻¹ β with d·β = 1 is 1 / dᵀ C d, so the least λ has the largest of these."""
    distinct = np.unique(settings, axis=0)
    images = (distinct - distinct.mean(axis=0)) @ np.asarray(np.linalg.qr(root.T, mode="r")).T
    images = images[top((images**2).sum(axis=1), _MOST_SETTINGS)]
    products = images @ images.T
    lengths = np.diag(products)
    return float((lengths[:, None] + lengths - 2 * products).max())
