"""The rules and the effort of a certificate's search, one at a time, on scripted ascents.

A search proves nothing, and what it is known to find was measured with this much effort.
"""

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.domains.ascent import FIRST_STEP
from cvxdesign.domains.peaks import Survey
from cvxdesign.experiment import inspection
from cvxdesign.experiment.inspection import Inspection
from tests.soundness.test_own_search import bell, inspected


def spied(monkeypatch, owner, name, answer=None):
    """The arguments of every call, as a list that grows."""
    calls, answer = [], answer or getattr(owner, name)

    def spy(*arguments):
        calls.append(arguments)
        return answer(*arguments)

    monkeypatch.setattr(owner, name, spy)
    return calls


def level(x):
    return np.ones(len(x))


def on_few_points(dim):
    search = inspected(dim)
    search.points = np.random.default_rng(0).random((50, dim))
    return search


@pytest.mark.parametrize(
    ("dim", "width", "counts"),
    [(1, 2, [4096 + 64, 2**16]), (9, 64, [8 * 4096 + 2048, 2**15 + 8])],
)
def test_the_cover_grows_with_the_dimension_and_the_functions(monkeypatch, dim, width, counts):
    covers = spied(monkeypatch, inspection, "_cover", lambda *_: np.zeros((3, dim)))
    nothing = cd.Functions(cd.Box([(0, 1)] * dim), lambda x: np.zeros((len(x), width)))
    assert len(Inspection(nothing).points) == 6
    assert [count for _, count, _ in covers] == counts


def test_the_cover_shares_no_random_point_with_the_solvers():
    search = inspected(3)
    others = [search.domain.sample(9, np.random.default_rng(seed)) for seed in range(3)]
    assert not np.isin(others, search.points).any()
    assert np.isin(search.points[:2048], Survey(search.domain, 2).points).mean() == 0


@pytest.mark.parametrize(("dim", "regular"), [(2, 8000), (3, 1000)])
def test_the_layers_of_the_cover_reach_from_rounding_to_the_inside(monkeypatch, dim, regular):
    grids = spied(monkeypatch, cd.Box, "candidates", lambda *_: np.zeros((0, dim)))
    monkeypatch.setattr(inspection, "_without_repeats", np.asarray)
    points = inspection._cover(cd.Box([(-1, 1)] * dim), 8000, np.random.default_rng(0))
    assert grids[0][1] == regular and len(points) == 7000 + 2**dim
    inside, *_, faces, layers, uneven = points[:7000].reshape(7, 1000, dim)
    even = np.linalg.norm(layers - faces, axis=1) / np.linalg.norm(inside - faces, axis=1)
    for depths in (even, np.abs(uneven - faces)[np.abs(faces) == 1]):
        assert np.log10([depths.min(), depths.max()]) == pytest.approx([-13, 0], abs=0.1)


def test_every_corner_is_listed_up_to_12_dimensions():
    points = inspection._cover(cd.Box([(-1, 1)] * 12), 64, np.random.default_rng(0))
    assert (np.abs(points) == 1).all(axis=1).sum() == 2**12


def test_a_sphere_is_searched_in_its_own_dimension(monkeypatch):
    covers = spied(monkeypatch, inspection, "_cover")
    points = Inspection(cd.Polynomials(cd.Sphere(2), 0)).points
    assert covers[0][1] == 2 * 4096 + 32 and np.linalg.norm(points, axis=1) == pytest.approx(1)


def test_a_sliver_that_the_denser_cover_touches_is_climbed(monkeypatch):
    def sliver(x):
        return np.maximum(1 - np.abs(x - 0.31237) / 5e-6, 0)

    ascents = spied(monkeypatch, inspection, "Ascent")
    assert len(inspected(1, sliver).points) and sliver(ascents[0][2]).any()


class Script:
    """An ascent whose points stay, and whose values rise by ``gains`` with each step."""

    def __init__(self, starts, values, gains=0):
        self.points, self.values, self.gains = starts, np.array(values, float), gains
        self.active, self.steps = np.arange(len(starts)), np.zeros(len(starts), int)

    def step(self):
        self.values[self.active] += np.broadcast_to(self.gains, self.values.shape)[self.active]
        self.steps[self.active] += 1


def test_the_narrowest_functions_are_each_climbed_from_many_starts(monkeypatch):
    scripts = []

    def scripted(_domain, _objective, starts, _step):
        scripts.append(Script(starts, level(starts)))
        return scripts[-1]

    monkeypatch.setattr(inspection, "Ascent", scripted)
    centres = np.linspace(0.1, 0.9, 18)[:, None, None]
    assert len(inspected(1, lambda x: bell(x, centres, 1e-3).T).points)
    assert scripts[0].steps.tolist() == [30] * 16 * 24


def test_a_start_climbs_until_it_meets_another_or_cannot_reach_the_top(monkeypatch):
    # The leader and its twin; one that catches up; one at rest, and one that is too slow.
    starts = np.array([[0.1], [0.1], [0.3], [0.5], [0.7]])
    script = Script(starts, [1, 1, 0.5, 0.5, 0.5], [0, 0, 0.0165, 1e-5, 0.015])
    monkeypatch.setattr(inspection, "Ascent", lambda *_: script)
    peaks = on_few_points(1)._ascended(level, starts, FIRST_STEP)[2]
    assert script.steps.tolist() == [32, 4, 32, 8, 8]
    assert peaks == pytest.approx([1, 1, 1.028, 0.50008])


@pytest.mark.parametrize("height", [0, 1e-9, 1e9])
def test_starts_have_met_only_if_they_are_close_in_place_and_in_value(height):
    search = inspected(2)
    search.points = line = np.c_[np.linspace(5e3, 7e3, 999), np.ones(999)]
    assert len(search._distinct(line, height * level(line))) == 25
    values = height * np.array([0.996, 1, 0.99999])
    assert search._distinct(line[[0, 0, 0]], values).tolist() == ([1, 0] if height else [0])


@pytest.mark.parametrize(
    ("dim", "counts"),
    [(2, [4 * 264, 36]), (3, [260, 52]), (8, [2048, 132]), (9, [1618, 132]), (80, [32, 132])],
)
def test_the_numbers_of_starts_and_of_ends(monkeypatch, dim, counts):
    search = on_few_points(dim)
    chosen = spied(monkeypatch, search, "_highest")
    ascents = spied(monkeypatch, search, "_ascended", lambda _, x, __: (x, level(x), level(x)))
    search.starts(level, level(search.points), 2)
    assert [count for *_, count in chosen] == counts
    assert dim == 2 or len(ascents[0][1]) == min(50, counts[0]) + counts[0]


RUGGED = [1, 0.97, 0.94, 0.91]


def levels(*steps):
    return np.exp(2e-4 * np.array(steps))


@pytest.mark.parametrize(
    ("peaks", "rounds"),
    [
        ([[1, 0.97, 0.94, 0.89]], 0),
        ([RUGGED], 3),
        ([RUGGED, levels(-1, 1), [0.975]], 3),
        ([RUGGED, levels(2)], 4),
        ([RUGGED, levels(-2)], 4),
        ([RUGGED, [], [], [0.985]], 6),
        ([RUGGED, *(levels(5 * k) for k in range(1, 12))], 8),
    ],
)
def test_the_search_ends_after_three_rounds_without_a_new_high_peak(monkeypatch, peaks, rounds):
    search, found = inspected(3), iter(peaks)
    ascents = spied(
        monkeypatch, search, "_ascended", lambda _, x, __: (x, level(x), np.array(next(found, [])))
    )
    chosen = spied(monkeypatch, search, "_highest")
    drawn = spied(monkeypatch, search, "_drawn")
    search._multistart(lambda x: 1 + x[:, 0], 1 + search.points[:, 0], 8)
    assert [step for *_, step in ascents] == [FIRST_STEP] + [0.05] * rounds
    assert [count for count, _ in drawn] == [64] * rounds
    assert [len(points) for points, *_ in chosen] == [16] * (1 + rounds)
    for _, fresh, _ in ascents[1:]:
        assert not np.isin(fresh[(fresh > 0) & (fresh < 1)], search.points).any()


@pytest.mark.parametrize("height", [1e-9, 1e9])
def test_high_peaks_are_counted_in_any_units(height):
    assert len(inspection._levels(height * np.array([*RUGGED, 0.89]), 0.1)) == 4


def test_points_go_to_both_sides_and_stay_where_they_are_along_a_face():
    box, rng = cd.Box([(-1, 1)] * 3), np.random.default_rng(0)
    inside = box.sample(200, rng)
    faces, signs = inspection._on_faces(box, inside, rng)
    assert ((faces == signs) | (faces == inside)).all() and set(signs.flat) == {-1, 1}


def test_the_functions_whose_squares_are_on_the_fewest_points_are_the_narrow_ones():
    # Column j is large on j + 1 of 1000 points, and has a tail that only its square hides.
    columns = np.where(np.arange(1000)[:, None] <= np.arange(30), 1, 0.005)
    assert inspection._narrow_columns(columns).tolist() == list(range(16))
    phases = np.exp(1j * np.arange(1000))[:, None]
    assert inspection._narrow_columns(phases * columns[:, 18:]).tolist() == [0]
    columns[1:199, 0] = 0.2
    assert not len(inspection._narrow_columns(columns[:, :1]))


def test_only_equal_points_are_repeats():
    points = np.array([[0.0], [1e-20], [-0.0]])
    assert inspection._without_repeats(points).tolist() == [[0], [1e-20]]
