"""The allowance for detail between the nodes covers features whose integral is known.

The kernel is a smooth complex part, which the operator reproduces, plus g(x) g(y). So the error
on the diagonal is g², and each test chooses it. Sample points are stratified, so means are exact.
"""

from types import SimpleNamespace

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.unresolved import _standard_error, _suspects, unresolved_error
from cvxdesign.core.arrays import Rule
from cvxdesign.kernels.reference import Reference

FEW, MANY = 2**13, 2**16
# Van der Corput's sequence: the first 2ᵏ points are a grid.
SAMPLE = (np.arange(MANY).reshape([2] * 16).T.ravel() + 0.5) / MANY
# A point that is screened, but is not among the few that are averaged.
LATE = SAMPLE[-12345]
NODES, COARSE = np.linspace(0.051, 0.451, 9), np.linspace(0.06, 0.46, 4)
POINTS = (np.arange(35) + 0.3) / 35
BOX = cd.Box([(0, 1)])
DOMAIN = SimpleNamespace(
    dim=1,
    sample=lambda count, rng: SAMPLE[:count, None],
    tangents=BOX.tangents,
    project=BOX.project,
    contains=BOX.contains,
)


@pytest.fixture(autouse=True)
def quick_diagonal(monkeypatch):
    monkeypatch.setattr("cvxdesign.certificates.unresolved.diagonal", lambda k, x: k.diagonal(x))


def estimate(features, basis, points, operator, noise=0.0, is_random=False):
    """For the kernel Σ fⱼ(x) conj(fⱼ(y)) of the columns of ``features``."""

    def kernel(x, y):
        return features(x[:, 0]) @ features(y[:, 0]).conj().T

    kernel.diagonal = lambda x: np.sum(np.abs(features(x[:, 0])) ** 2, axis=1)
    fine, coarse = (
        SimpleNamespace(kernel=kernel, noise=noise, rule=Rule(x[:, None], np.ones(len(x)) / len(x)))
        for x in (NODES, COARSE)
    )
    reference = Reference(DOMAIN, fine, (coarse,), is_random)
    space = SimpleNamespace(reference=reference, domain=DOMAIN, basis=lambda x: basis(x[:, 0]))
    return unresolved_error(space, points[:, None], operator)


def smooth(x):
    return np.column_stack([2 - x, 3j * x**2 + x])


def allowance(heights, size=1.0, noise=0.0, is_random=False):
    """For the error ``size * heights`` beside a far larger kernel. ``noise`` is the error's own."""

    def features(x):
        # The design sees nothing of g. The points are equally spaced, which is quicker than isin.
        g = np.sqrt(heights(x)) * (POINTS[(35 * x).astype(int).clip(0, 34)] != x)
        return np.sqrt(size) * np.column_stack([smooth(x) * [3e4, 300], g])

    operator = np.linalg.pinv(smooth(POINTS))
    return estimate(features, smooth, POINTS, operator, size * noise / 128, is_random) / size


def spike(x, centre, width):
    return np.abs(x - centre) < width / 2


def step_allowance(step):
    """Half the domain is higher by ``step``: the mean, and four standard errors."""
    return step / 2 + 4 * step / 2 / FEW**0.5


def spike_allowance(height, hits):
    """What the sample shows, four standard errors, and what seven more points could have shown."""
    share = hits / MANY
    return height * (share + 4 * (share * (1 - share) / MANY) ** 0.5 + 7 / MANY)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_step_that_the_nodes_miss_is_allowed_for_with_its_sampling_error(size):
    found = allowance(lambda x: 1 + 2.0 * (x > 0.5), size)
    assert found == pytest.approx(step_allowance(2), rel=1e-5)


@pytest.mark.parametrize("doubt", [0.999, 1.001])
def test_a_step_counts_as_soon_as_chance_noise_and_the_coarser_rule_cannot_explain_it(doubt):
    unexplained = doubt * (0.5 - 2 / FEW**0.5)

    def heights(x):
        return 1.0 + (x > 0.5) + 0.4 * unexplained * np.isin(x, COARSE)

    found = allowance(heights, noise=0.6 * unexplained)
    assert found == pytest.approx(step_allowance(1) if doubt < 1 else 0, rel=1e-5)


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_a_spike_that_one_point_hits_is_found_beneath_a_far_larger_kernel(size):
    found = allowance(lambda x: 1 + 9.0 * spike(x, LATE, 1e-6), size)
    assert found == pytest.approx(spike_allowance(10, hits=1), rel=1e-5)


@pytest.mark.parametrize("height", [8.49, 8.51])
def test_a_spike_counts_from_four_times_what_the_nodes_see_and_the_noise(height):
    found = allowance(lambda x: np.where(spike(x, 0.75, 8 / MANY), height, 2), noise=0.5)
    assert found == pytest.approx(spike_allowance(height, hits=8) if height > 8.5 else 0, rel=1e-5)


@pytest.mark.parametrize(
    ("nodes", "is_random", "is_resolved"), [(4, False, False), (5, False, True), (1, True, True)]
)
def test_a_height_is_resolved_by_five_nodes_of_a_rule_or_one_of_a_sample(
    nodes, is_random, is_resolved
):
    found = allowance(lambda x: 1 + 99.0 * np.isin(x, NODES[-nodes:]), is_random=is_random)
    assert found == pytest.approx(0 if is_resolved else spike_allowance(100, hits=0), rel=1e-5)


def test_one_high_node_of_a_sample_does_not_excuse_a_far_higher_spike():
    found = allowance(lambda x: 1 + 9.0 * spike(x, LATE, 1e-6), is_random=True)
    assert found == pytest.approx(spike_allowance(10, hits=1), rel=1e-5)


def test_a_spike_that_is_seen_on_its_flank_counts_at_its_summit():
    def heights(x):
        return 1 + 1e4 * np.exp(-np.abs(x - LATE - 5e-6) / 1e-6)

    seen = heights(LATE)
    expected = spike_allowance(seen, hits=1) + 7 * (1e4 - seen) / MANY
    assert allowance(heights) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("centre", [SAMPLE[77], LATE], ids=["averaged", "screened"])
def test_a_spike_and_a_step_add_up_and_neither_hides_the_other(centre):
    found = allowance(lambda x: np.where(spike(x, centre, 1e-6), 5000, 1 + 2.0 * (x > 0.5)))
    assert found == pytest.approx(step_allowance(2) + spike_allowance(5000, hits=1), rel=1e-3)


def test_a_spike_at_a_node_does_not_hide_a_step():
    found = allowance(lambda x: np.where(x == NODES[3], 100, 1 + 2.0 * (x > 0.5)))
    # That node counts as four times the others.
    assert found == pytest.approx(step_allowance(2) - 3 / 9 + spike_allowance(100, 0), rel=1e-5)


@pytest.mark.parametrize(
    ("centre", "change", "hits"),
    [(LATE, 10, 1), (SAMPLE[77], -10, 1), (0.7, 10, 0)],
    ids=["the kernel's summit", "a dip", "the design's point"],
)
def test_an_error_that_interpolation_would_not_make_is_found_too(centre, change, hits):
    # One function f, which any point interpolates. The operator returns a line instead.
    def line(x):
        return (20 + x)[:, None] * 1j

    def features(x):
        return line(x) + 1j * np.where(spike(x, centre, 1e-9), change, 1)[:, None]

    points = np.array([0.7])
    found = estimate(features, line, points, 1 / features(points), noise=1e-12)
    assert found == pytest.approx(spike_allowance(100, hits), rel=1e-5)


@pytest.mark.parametrize("size", [1e-60, 1e60])
def test_rounding_at_a_landmark_explains_nothing(size):
    # Point 0 explains all but point 20. The kernel vanishes at point 1, but for rounding.
    matrix = np.ones((50, 50))
    matrix[[1, 20]] = matrix[:, [1, 20]] = 0
    matrix[1, 1], matrix[20, 20], matrix[1, 20], matrix[20, 1] = 1e-40, 0.5, 1e-16, 1e-16

    def kernel(x, y):
        return size * matrix[x, y.T]

    kernel.diagonal = lambda x: size * matrix[x, x][:, 0]
    rows = np.arange(50)[:, None]
    assert 20 in _suspects(kernel, rows, rows[:2])


@pytest.mark.parametrize("large", [1e300, -1e300])
def test_a_standard_error_does_not_overflow(large):
    assert _standard_error(np.array([large, 1e-300] * 2)) == pytest.approx(1e300 / 4)
