"""The part of a recovery's error that a kernel's quadrature has missed.

Two Gauss rules can agree and both miss a narrow feature. The error kernel e = (I − S) k (I − S)* is
positive semidefinite, so whatever it hides from them shows on its diagonal, and a region R adds at
most ∫_R e(x, x) dμ to its largest eigenvalue. That diagonal is compared here, between the nodes and
random points that neither the eigenfunctions nor the search have seen.
"""

import math
from functools import partial

import numpy as np

from cvxdesign.core.arrays import Floats, Values
from cvxdesign.core.blocks import blocks
from cvxdesign.core.rows import top
from cvxdesign.domains.zoom import zoom
from cvxdesign.kernels.eigenspace import KernelValues, applied
from cvxdesign.kernels.reference import ComputedEigenspace
from cvxdesign.kernels.sampled import diagonal

_SEED = 2**57 - 13
# Points at which e(x, x) is averaged, and the many more that a cheaper measure screens. If that
# finds something, e(x, x) is averaged over them all.
_AVERAGED, _SCREENED = 2**13, 2**16
# The screen interpolates at so many of the design's points, and passes on so many of its own.
_LANDMARKS, _SUSPECTS = 32, 16
# Eigenvalues of the landmarks' matrix below this share would magnify rounding.
_LANDMARK_RANK = 1e-10
# A resolved diagonal stays below this many times a height that so many nodes reach.
_ENVELOPE, _RESOLVING_NODES = 4, 5
# e(x, x) is a difference of numbers of the kernel's size. This many times their noise is noise.
_CANCELLATION = 64
_STANDARD_ERRORS = 4
# A region that should hold this many random points is missed by all with probability 1e-3.
_UNSEEN_POINTS = 7


def unresolved_error(space: ComputedEigenspace, points: Floats, operator: Values) -> float:
    """An estimate from above of what the nodes miss of ∫ e(x, x) dμ; 0 if nothing shows."""
    reference, rng = space.reference, np.random.default_rng(_SEED)
    kernel = reference.fine.kernel
    square = operator @ applied(kernel, points, points, operator.conj().T)
    errors = partial(_error_diagonal, space, points, operator, square)
    at_nodes = [errors(each.rule.points) for each in reference.measures]
    noise = _CANCELLATION * reference.fine.noise * len(operator)
    resolving = 1 if reference.is_random else _RESOLVING_NODES
    envelope = _ENVELOPE * np.sort(at_nodes[0])[-resolving:][0] + noise

    sample = space.domain.sample(_SCREENED, rng)
    heights = errors(sample[:_AVERAGED])
    missed = 0.0
    # A feature that the nodes see, but give too little weight. Spikes are cut off, or they would
    # hide it in the scatter.
    pairs = zip(reference.measures, at_nodes, strict=True)
    traces = [float(each.rule.weights @ np.minimum(values, envelope)) for each, values in pairs]
    below = np.minimum(heights, envelope)
    excess, spread = below.mean() - traces[0], _STANDARD_ERRORS * _standard_error(below)
    if excess > spread + reference.uncertainty(traces) + noise:
        missed = excess + spread

    # A feature that rises far above what the nodes see, or that only a few of them see.
    highest = reference.fine.rule.points[top(at_nodes[0], resolving)]
    screened = _suspects(kernel, sample, points)
    suspects = np.vstack([sample[top(heights, _SUSPECTS)], screened, points, highest])
    seen = errors(suspects)
    if seen.max() > envelope:
        peak = zoom(space.domain, errors, suspects[top(seen, _SUSPECTS)], rng)[1].max()
        heights = np.concatenate(
            [errors(sample[part]) for part in blocks(len(sample), 1, _AVERAGED)]
        )
        above = np.where(heights > envelope, heights, 0.0)
        chance = _STANDARD_ERRORS * _standard_error(above) + _UNSEEN_POINTS * peak / len(heights)
        missed += above.mean() + chance
    return float(missed)


def _error_diagonal(
    space: ComputedEigenspace, points: Floats, operator: Values, square: Values, x: Floats
) -> Floats:
    """e(x, x): the largest squared error at each x, over the unit ball."""
    kernel, basis = space.reference.fine.kernel, space.basis(x)
    cross = applied(kernel, x, points, operator.conj().T)
    return diagonal(kernel, x) + np.sum((basis @ square - 2 * cross) * basis.conj(), axis=1).real


def _suspects(kernel: KernelValues, sample: Floats, points: Floats) -> Floats:
    """Where k(x, x) is largest, and where interpolation at a few points explains least of it."""
    landmarks = points[:: math.ceil(len(points) / _LANDMARKS)]
    spectrum, axes = np.linalg.eigh(kernel(landmarks, landmarks))
    kept = spectrum > _LANDMARK_RANK * abs(spectrum[-1])
    whitening = axes[:, kept] / np.sqrt(spectrum[kept])
    own = diagonal(kernel, sample)
    rest = own.copy()
    for block in blocks(len(sample), len(landmarks), 2**16):
        rest[block] -= np.sum(np.abs(kernel(sample[block], landmarks) @ whitening) ** 2, axis=1)
    return sample[np.append(top(own, _SUSPECTS), top(rest, _SUSPECTS))]


def _standard_error(values: Floats) -> float:
    scale = np.abs(values).max() or 1.0
    return float(scale * np.std(values / scale) / math.sqrt(len(values)))
