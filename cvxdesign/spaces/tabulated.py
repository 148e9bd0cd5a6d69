"""A table in the place of functions of one variable that may be costly.

A differential equation is solved as soon for thousands of times as for one, and a search for a
design asks for a few times, thousands of times over. So the functions are interpolated on panels,
at Chebyshev points. A panel is split until its last coefficients vanish, and each round of
splitting takes one call. Where that fails, the functions themselves answer.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from cvxdesign.core.arrays import Floats, Ints, Values

OfPoints = Callable[[Floats], Values]

# Even panels, and panels that crowd towards each end, where a decay has its detail.
_EVEN, _DECADES = 128, 8
_DEGREE, _PARTS, _ROUNDS = 11, 16, 5
# More rough panels than this show noise, which no splitting removes.
_MOST_ROUGH = 512
# The last coefficients may be this many times the relative error that the values have anyway.
_ALLOWED = 10
# A panel that cannot be split further still serves with this relative error, like a difference.
_TOLERABLE = 1e-7


class ModelTable:
    """``function`` maps points ``(N, 1)`` to ``(N, r, n)``, with the relative ``error``.

    With one of the ``rounds``, no panel is split.
    """

    def __init__(
        self, function: OfPoints, low: float, high: float, error: float, rounds: int = _ROUNDS
    ) -> None:
        self._function, self._ends = function, np.array([low, high])
        self._audit_error = _ALLOWED * max(_ALLOWED * error, _TOLERABLE)
        graded = np.logspace(-_DECADES, -2, 2 * _DECADES)
        shares = np.concatenate([graded, np.linspace(0, 1, _EVEN + 1), 1 - graded])
        edges = np.unique((low + (high - low) * shares).clip(low, high))
        starts, widths = edges[:-1], np.diff(edges)
        panels, sizes = [], 0.0
        for attempt in range(1, rounds + 1):
            coefficients = self._fitted(starts, widths)
            sizes = np.fmax(sizes, np.abs(coefficients).max(axis=(0, 1)))
            tails = np.abs(coefficients[:, -2:]).max(axis=1)
            is_rough = ~(tails <= _ALLOWED * error * sizes).all(axis=(1, 2))
            serves = ~is_rough | (tails <= _TOLERABLE * sizes).all(axis=(1, 2))
            if attempt == rounds or is_rough.sum() > _MOST_ROUGH:
                is_rough = ~serves  # split only what must be split
            if attempt == rounds or is_rough.sum() > _MOST_ROUGH:
                is_rough = np.zeros_like(is_rough)
            panels.append([part[~is_rough] for part in (starts, widths, coefficients, serves)])
            if not is_rough.any():
                break
            parts = widths[is_rough] / _PARTS
            starts = (starts[is_rough, None] + parts[:, None] * np.arange(_PARTS)).ravel()
            widths = parts.repeat(_PARTS)
        joined = [np.concatenate(parts) for parts in zip(*panels, strict=True)]
        order = np.argsort(joined[0])
        self._starts, self._widths, self._coefficients, self._serves = (p[order] for p in joined)

    def __call__(self, points: Floats) -> Values:
        x = points[:, 0]
        panel = self._panels(x)
        local = 2 * (x - self._starts[panel]) / self._widths[panel] - 1
        basis = chebyshev.chebvander(local.clip(-1, 1), _DEGREE)
        values = np.einsum("ik,ikrn->irn", basis, self._coefficients[panel])
        if (direct := ~self._serves[panel] | (x < self._ends[0]) | (x > self._ends[1])).any():
            values[direct] = self._called(x[direct])
        return values

    def audit(self, points: Floats) -> None:
        """Give up the panels that miss at these points: a feature lies between their nodes."""
        true = self._called(points[:, 0])
        fits = np.abs(self(points) - true) <= self._audit_error * np.abs(true).max(axis=0)
        self._serves[self._panels(points[~fits.all(axis=(1, 2)), 0])] = False

    def _panels(self, x: Floats) -> Ints:
        return (np.searchsorted(self._starts, x, side="right") - 1).clip(0)

    def _fitted(self, starts: Floats, widths: Floats) -> Values:
        """Chebyshev coefficients, shape ``(panels, degree + 1, r, n)``."""
        nodes = chebyshev.chebpts2(_DEGREE + 1)
        places = (starts[:, None] + widths[:, None] * (nodes + 1) / 2).clip(*self._ends)
        values = self._called(places.ravel())
        values = values.reshape(*places.shape, *values.shape[1:])
        return np.einsum(
            "kj,ijrn->ikrn", np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)), values
        )

    def _called(self, x: Floats) -> Values:
        """In order and with both ends, since a solver's steps depend on where it is to stop."""
        places, where = np.unique(np.concatenate([x, self._ends]), return_inverse=True)
        return self._function(places[:, None])[where[: len(x)]]
