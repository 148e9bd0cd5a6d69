"""Each stage of a certificate's search does the work on which the manual's limits rest."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

import cvxdesign as cd
from cvxdesign.experiment.inspection import Inspection


def inspected(dim, function=lambda x: x[:, 0], side=(0, 1)):
    def model(x):
        return np.column_stack([np.ones(len(x)), function(x)])

    return Inspection(cd.Functions(cd.Box([side] * dim), model))


plain = cache(inspected)


def bell(x, centre, width):
    return np.exp(-np.sum((x - centre) ** 2, axis=-1) / (2 * width**2))


@pytest.mark.parametrize("dim", [1, 2, 4, 12])
def test_the_cover_has_every_corner_every_kind_of_face_and_every_depth(dim):
    points = inspected(dim).points
    depths = np.minimum(points, 1 - points)
    assert depths.min() == 0 and len(points) >= 3000 * min(dim, 8)
    bound = np.bincount((depths == 0).sum(axis=1), minlength=dim + 1)
    assert bound[dim] == 2**dim and bound[1:dim].min(initial=100) >= 100
    assert bound[0] >= 2048 * min(dim, 8)
    near = (depths > 0) & (depths < 1e-3)
    decades = np.histogram(np.log10(depths[near]), np.arange(-13, -2))[0]
    assert decades.min() >= 30
    if dim <= 2:
        probes = np.random.default_rng(0).random((2000, dim))
        gap = KDTree(points).query(probes, p=np.inf)[0].max()
        assert gap <= 0.53 * 8192 ** (-1 / dim)
    if dim > 1:
        # Close to two faces, at like and at very unlike depths; and close to one face alone.
        two = np.sort(depths[near.sum(axis=1) >= 2], axis=1)
        assert np.sum(two[:, 1] < 3 * two[:, 0]) >= 100
        assert np.sum(two[:, 1] > 1e3 * two[:, 0]) >= 100
        assert np.sum(((depths > 0) & (depths < 1e-6)).sum(axis=1) == 1) >= 100


@pytest.mark.parametrize("is_alone", [True, False])
def test_a_function_that_seems_to_vanish_is_sought_on_a_denser_cover(is_alone):
    def sliver(x):
        return np.maximum(1 - np.abs(x - 0.31237) / 5e-6, 0)

    inspection = inspected(1, sliver)
    if is_alone:
        inspection = Inspection(cd.Functions(cd.Box([(0, 1)]), sliver))
    assert not sliver(plain(1).points).any()
    assert sliver(inspection.points).any()


@pytest.mark.parametrize("size", [-1e-30, 1e100j])
@pytest.mark.parametrize(("slope", "width"), [(0, 0.01), (1, 0.03)])
def test_the_tops_of_narrow_functions_are_among_the_points(size, slope, width):
    centres = np.random.default_rng(0).uniform(0.2, 0.8, (3, 1, 3))

    def bumps(x):
        return size * np.column_stack([x[:, 0], slope * x[:, :1] + bell(x, centres, width).T])

    points = inspected(3, bumps).points
    assert bell(points, centres, width).max(axis=1).min() > 0.99


def searched(inspection, objective):
    """The ends of a search, and the points at which it evaluated."""
    calls = []

    def counted(x):
        calls.append(x)
        return objective(x)

    return inspection.starts(counted, objective(inspection.points), 2), calls


@pytest.mark.parametrize(("dim", "least"), [(3, 512), (5, 2048), (9, 3000)])
def test_the_number_of_starts_doubles_with_each_dimension(dim, least):
    def rough(x):
        return 2 + np.sin(1e3 * x[:, 0])

    class Started(Exception):
        pass

    def first_call(x):
        raise Started(len(x))

    with pytest.raises(Started) as caught:
        plain(dim).starts(first_call, rough(plain(dim).points), 2)
    assert caught.value.args[0] >= least


@pytest.mark.parametrize(
    ("dim", "side", "height"), [(1, (0, 1), 1), (2, (5e3, 7e3), 1e-9), (3, (-3e-3, -1e-3), 1e9)]
)
def test_the_ends_are_the_highest_distinct_peaks_in_any_units(dim, side, height):
    # A crest at each point of a lattice, and they sink away from one of them.
    waves = {1: 40, 2: 10, 3: 6}[dim]

    def unit(x):
        return (x - side[0]) / (side[1] - side[0])

    def crests(x):
        ripple = np.cos(2 * np.pi * waves * unit(x)).mean(axis=1)
        return height * (4 + ripple - 0.3 * np.abs(unit(x) - 0.5).mean(axis=1))

    ends, _ = searched(plain(dim, side=side), crests)
    assert unit(ends[0]) == pytest.approx(np.full(dim, 0.5), abs=2e-3)
    assert len(ends) >= 16 * dim and (np.diff(crests(ends)) <= 0).all()
    assert len(np.unique(np.rint(waves * unit(ends)), axis=0)) >= 0.6 * len(ends)


def test_a_narrow_peak_that_is_low_on_the_cover_is_climbed_past_a_broad_one():
    for dim, width in [(2, 2e-3), (4, 0.04)]:
        for centre in np.random.default_rng(0).uniform(0.6, 0.9, (3, dim)):

            def two(x, centre=centre, width=width):
                return bell(x, 0.2, 0.1) + 1.1 * bell(x, centre, width)

            assert two(searched(plain(dim), two)[0]).max() > 1.09


def test_a_rugged_landscape_is_searched_from_fresh_points_for_as_long_as_they_find_more():
    rng = np.random.default_rng(0)
    waves = 25 * rng.standard_normal((3, 4))

    def draws(objective):
        calls = searched(plain(3), objective)[1]
        return [x for x in calls if len(x) == 8 * (512 + 8)]

    for height in (1e-9, 1e9):
        assert not draws(lambda x, height=height: height * bell(x, 0.4, 0.3))
    fresh = draws(lambda x: 1e9 * (40 + np.cos(x @ waves).mean(axis=1)))
    assert len(fresh) > 3
    inside = ((fresh[0] > 0) & (fresh[0] < 1)).all(axis=1)
    assert 0.2 < inside.mean() < 0.3 and not np.array_equal(fresh[0], fresh[1])
