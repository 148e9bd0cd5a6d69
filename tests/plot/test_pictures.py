"""A picture shows the points, their weights, the domain and the variance as they are."""

import itertools
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PathCollection
from scipy import stats

import cvxdesign as cd

INTERVAL = cd.Box([(-1, 1)])
HOLED = cd.Polygon([(0, 0), (0, 3), (3, 3), (3, 0)], holes=[[(1, 1), (2, 1), (2, 2), (1, 2)]])
CLOUD = np.random.default_rng(0).normal(size=(60, 5))
PARABOLAS = cd.Functions(INTERVAL, lambda x: x ** np.arange(3))


class Ring(cd.Domain):
    dim, volume = 2, 3 * np.pi

    def contains(self, points):
        return np.abs(np.linalg.norm(points, axis=1) - 1.5) <= 0.5

    def sample(self, count, rng):
        z = np.sqrt(rng.uniform(1, 4, count)) * np.exp(2j * np.pi * rng.random(count))
        return np.column_stack([z.real, z.imag])


def dots(ax):
    return [item for item in ax.collections if isinstance(item, PathCollection)][-1]


def bound(ax):
    return [line.get_ydata()[0] for line in ax.lines if line.get_label() == "bound"]


def curve(ax):
    return max((line.get_xydata() for line in ax.lines), key=len).T


def is_blank(ax, point):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    x, y = ax.transData.transform(point).astype(int)
    return (pixels[-y, x] == 255).all()


DOMAINS = [
    *(cd.Box([(0, 1)] * d) for d in (1, 3, 9)),
    *(cd.Ball(d, radius=2) for d in (1, 2, 4)),
    *(cd.Sphere(d) for d in (1, 2, 3)),
    *(cd.Simplex(np.eye(d)) for d in (2, 3, 4, 5)),
    *(cd.PointSet(CLOUD[:, :d]) for d in (1, 2, 3, 5)),
    cd.Simplex(3),
    cd.Torus(2),
    cd.Distribution(stats.multivariate_normal([0, 1], [[1, 1], [1, 1]], allow_singular=True)),
    cd.Product(cd.Distribution(stats.beta(0.5, 2)), cd.Distribution(stats.binom(3, 0.5))),
    cd.Factors({"a": (0, 1), "b": (0, 2)}, "a + b == 1"),
    cd.Factors(dict.fromkeys("abcd", (0, 0.6)), "a + b + c + d == 1"),
    cd.PointSet([[1.0, 2.0]]),
    cd.Mesh([0, 1, 2, 3], [(0, 1), (2, 3)]),
    cd.Mesh([(0, 0), (1, 0), (1, 1)], [(0, 1), (1, 2)]),
    cd.Mesh(np.vstack([np.eye(4, 3), np.ones(3)]), [(0, 1, 2, 3), (0, 1, 2, 4)]),
    cd.Mesh(np.eye(4), [(0, 1, 2), (1, 2, 3)]),
]


@pytest.mark.parametrize("domain", DOMAINS, ids=lambda domain: repr(domain)[:30])
def test_every_domain_is_drawn_on_new_axes_and_on_given_ones(domain):
    space = cd.Polynomials(domain, 1)
    ax = cd.quadrature(space, solver="nnls").plot()
    ax.figure.canvas.draw()
    assert len(dots(ax).get_offsets())

    figure, (given, other) = plt.subplots(1, 2)
    candidates = domain.candidates(40, np.random.default_rng(0))
    design = cd.optimal_design(space, solver="newton", candidates=candidates)
    assert design.plot(given) is given
    figure.canvas.draw()
    assert len(dots(given).get_offsets()) and not other.has_data()
    assert len(plt.get_fignums()) == 2


def test_dots_are_at_the_points_with_areas_as_the_weights():
    design = cd.quadrature(cd.Polynomials(HOLED, 3))
    drawn = dots(design.plot())
    assert np.array_equal(drawn.get_offsets(), design.points)
    shares, seen = design.weights / design.weights.max(), design.weights > 0.01
    assert (drawn.get_sizes() / drawn.get_sizes().max())[seen] == pytest.approx(shares[seen])


@pytest.mark.parametrize(
    ("domain", "hole", "inside"), [(HOLED, (1.5, 1.5), (0.3, 1.5)), (Ring(), (0, 0), (1.8, 0))]
)
def test_a_hole_stays_empty_and_no_function_is_called_in_it(domain, hole, inside):
    def plane(points):
        assert domain.contains(points).all()
        return np.column_stack([np.ones(len(points)), points])

    design = cd.optimal_design(cd.Functions(domain, plane), solver="newton", refine=False)
    ax = design.plot()
    assert is_blank(ax, hole) and not is_blank(ax, inside)


def test_a_ternary_diagram_has_the_shares_as_distances_from_its_sides():
    design = cd.quadrature(cd.Polynomials(cd.Simplex(np.eye(3)), 3))
    x, y = np.asarray(dots(design.plot()).get_offsets()).T
    assert y == pytest.approx(design.points[:, 2] * 3**0.5 / 2)
    assert x == pytest.approx(design.points[:, 1] + design.points[:, 2] / 2)


def test_a_projection_adds_the_weights_of_points_that_coincide():
    corners = cd.PointSet(list(itertools.product([0, 1], repeat=4)))
    design = cd.discretize(cd.Polynomials(corners, 1))
    sizes = dots(design.plot()).get_sizes()
    # Exact for the products of two coordinates: each of 6 panels has 1/4 in each corner.
    assert sizes == pytest.approx(np.full(24, sizes[0]))


@pytest.mark.parametrize(
    ("options", "height", "function"),
    [
        ({}, 3, lambda x: 3 - 4.5 * x**2 * (1 - x**2)),
        ({"criterion": "G"}, 3, lambda x: 3 - 4.5 * x**2 * (1 - x**2)),
        ({"runs": 6}, 3, lambda x: 3 - 4.5 * x**2 * (1 - x**2)),
        ({"criterion": "A"}, 1, lambda x: 1 - 2.5 * x**2 * (1 - x**2)),
        ({"criterion": "E"}, 1, lambda x: (2 * x**2 - 1) ** 2),
        ({"criterion": "c", "c": [1, 2, 4]}, 1, lambda x: (2 * x**2 - 1) ** 2),
    ],
)
def test_the_variance_and_its_bound_are_the_classical_ones(options, height, function):
    ax = cd.optimal_design(PARABOLAS, candidates=np.linspace(-1, 1, 9), **options).plot()
    x, y = curve(ax)
    assert (x[0], x[-1]) == (-1, 1)
    assert y == pytest.approx(function(x), abs=1e-3)
    assert bound(ax) == pytest.approx([height])


def test_no_bound_is_drawn_where_caps_void_it():
    design = cd.optimal_design(PARABOLAS, candidates=np.linspace(-1, 1, 9), upper=0.2)
    assert bound(design.plot()) == []


def test_rows_show_their_variance_or_their_weight():
    design = cd.optimal_design(cd.Features(CLOUD), solver="newton")
    chosen = CLOUD[design.indices]
    inverse = np.linalg.inv((chosen.T * design.weights) @ chosen)
    assert curve(design.plot())[1] == pytest.approx(np.sum(CLOUD @ inverse * CLOUD, axis=1))

    few = cd.compress(CLOUD, np.full(60, 7.0))
    assert np.array_equal(dots(few.plot()).get_offsets(), np.c_[few.indices, few.weights])


def test_a_formula_is_drawn_in_its_columns_past_a_missing_row():
    table = {"heat": [None, 20, 50, 80, 20, 50, 80], "hot": [True] * 4 + [False] * 3}
    with pytest.warns(cd.DesignWarning):
        space = cd.Formula(table, "heat + hot")
    ax = cd.optimal_design(space, runs=8).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("heat", "hot")
    assert sorted(dots(ax).get_offsets().tolist()) == [[20, 0], [20, 1], [80, 0], [80, 1]]
    assert [text.get_text() for text in ax.texts] == ["×2"] * 4


@pytest.mark.parametrize("points", [[1 - 1e-9, 0, 1e-9], [0, 1e-9, 3e-9, 1e-8, 0.5]])
def test_points_in_a_tiny_window_of_the_torus_are_drawn_apart_and_in_order(points):
    design = replace(
        cd.discretize(cd.Trigonometric([0, 1])),
        points=np.array(points)[:, None],
        weights=np.full(len(points), 1 / len(points)),
    )
    ax = design.plot()
    x = dots(ax).get_offsets()[:, 0]
    assert len(x) == len(points) and np.diff(x).min() > np.ptp(ax.get_xlim()) / 50


def test_a_failure_a_recovery_and_a_loaded_design_are_drawn(tmp_path):
    failure = cd.quadrature(cd.Polynomials(INTERVAL, 9), tol=1e-30, strict=False)
    assert "NOT certified" in failure.plot().get_title()
    recovery = cd.recovery(cd.BrownianKernel(), 4)
    assert np.array_equal(dots(recovery.plot()).get_offsets()[:, 1], recovery.weights)
    cd.optimal_design(cd.Polynomials(INTERVAL, 3)).save(tmp_path / "design.json")
    assert bound(cd.load(tmp_path / "design.json").plot()) == pytest.approx([4])


def test_3d_axes_are_honoured_where_they_fit():
    solid = plt.figure().add_subplot(projection="3d")
    assert cd.quadrature(cd.Polynomials(cd.Sphere(2), 2)).plot(solid) is solid
    solid.figure.canvas.draw()
    flat = cd.quadrature(cd.Polynomials(INTERVAL, 2))
    with pytest.raises(cd.InvalidInput, match="Pass flat axes"):
        flat.plot(solid)
    with pytest.raises(cd.InvalidInput, match="one matplotlib Axes"):
        flat.plot(plt.subplots(1, 2)[1])


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    design = cd.quadrature(cd.Polynomials(INTERVAL, 2))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"cvxdesign\[plot\]"):
        design.plot()


def labelled(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


@pytest.mark.parametrize("projection", ["3d", None])
@pytest.mark.parametrize(("domain", "order"), [(cd.Ball(3), 2), (cd.Box([(-1, 1)] * 3), np.inf)])
def test_points_inside_a_solid_have_their_own_colour(domain, order, projection):
    points = np.vstack([np.eye(3), -0.99 * np.eye(3)[:2]])
    design = replace(
        cd.quadrature(cd.Polynomials(domain, 1)), points=points, weights=np.full(5, 0.2)
    )
    ax = design.plot(plt.figure().add_subplot(projection=projection))
    colours = PathCollection.get_facecolor(dots(ax))
    is_inside = np.linalg.norm(points, order, axis=1) < 1
    assert np.array_equal((colours == colours[-1]).all(axis=1), is_inside)
    assert [text.get_text() for text in ax.get_legend().texts] == ["2 inside", "3 on the boundary"]


@pytest.mark.parametrize(
    ("domain", "density"),
    [
        (cd.Distribution(stats.gamma(2)), lambda x: x * np.exp(-x)),
        (cd.Distribution(stats.binom(2, 0.5)), lambda x: np.where(x == 1, 0.5, 0.25)),
        (cd.Weighted(INTERVAL, lambda x: (1 - x[:, 0] ** 2) ** -0.5), lambda x: (1 - x**2) ** -0.5),
    ],
)
def test_a_density_can_be_read_off_its_own_scale(domain, density):
    ax = cd.quadrature(cd.Polynomials(domain, 2)).plot()
    ax.figure.canvas.draw()
    (scale,) = ax.child_axes
    x, y = labelled(ax, scale.get_ylabel())
    read = (y * scale.get_ylim()[1] / ax.get_ylim()[1])[np.isfinite(y)]
    assert read == pytest.approx(density(x[np.isfinite(y)]))
    assert np.median(y) > 0 and np.mean(y > ax.get_ylim()[1]) < 0.02


def test_a_recovery_shows_its_density_a_fit_and_the_largest_error():
    recovery = cd.recovery(cd.BrownianKernel(), 3)
    _, middle, last = recovery.plot().figure.axes
    x, function = labelled(middle, "function")
    assert np.sum(np.diff(function) ** 2 / np.diff(x)) == pytest.approx(1, abs=0.02)
    fitted = recovery.fit(np.interp(recovery.points[:, 0], x, function))(x)
    assert labelled(middle, "fit")[1] == pytest.approx(fitted)
    # f(x) is the integral of f′ up to x, and the norm is that of f′.
    t = (np.arange(4000) + 0.5) / 4000
    missed = (t < x[::50, None]) - recovery.basis(x[::50]) @ recovery.operator @ (
        t < recovery.points
    )
    error = labelled(last, "error")[1]
    assert error[::50] ** 2 == pytest.approx(np.mean(missed**2, axis=1), abs=1e-3)
    assert (np.abs(function - fitted) <= error + 1e-7).all()


def test_the_error_of_a_complex_recovery_is_that_of_its_kernels_expansion():
    def waves(points):
        return np.exp(2j * np.pi * points * np.arange(5)) / np.arange(1, 6)

    kernel = cd.Kernel(cd.Box([(0, 1)]), lambda x, y: waves(x) @ waves(y).conj().T)
    recovery = cd.recovery(kernel, 2)
    x, error = labelled(recovery.plot().figure.axes[2], "error")
    missed = waves(x[:, None]) - recovery.fit(waves(recovery.points))(x)
    assert error == pytest.approx(np.linalg.norm(missed, axis=1), abs=1e-6)


def test_factors_are_drawn_under_their_names_and_runs_in_their_blocks():
    factors = cd.Factors({"heat": (180, 220), "unused": (0, 1), "flour": ["wheat", "rye"]})
    space = cd.Formula(factors, "heat + flour")
    ax = cd.optimal_design(space, runs=8, blocks=4, hard_to_change=["heat"]).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("heat", "flour")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["wheat", "rye"]
    panel = ax.figure.axes[1]
    heat, flour = np.reshape(panel.images[0].get_array(), (2, 4, 2))
    assert [line.get_xdata()[0] for line in panel.lines] == [1.5, 3.5, 5.5]
    assert (heat[:, 0] == heat[:, 1]).all() and (flour[:, 0] != flour[:, 1]).all()


def test_a_mixture_of_factors_is_drawn_in_pseudo_components():
    blend = cd.Factors({"a": (0.2, 1), "b": (0.1, 1), "c": (0.1, 0.4)}, "a + b + c == 1")
    design = cd.optimal_design(cd.Formula(blend, "0 + a + b + c"), solver="newton")
    ax = design.plot()
    heights = np.asarray(dots(ax).get_offsets())[:, 1]
    assert heights == pytest.approx((design.points[:, 2] - 0.1) / 0.6 * 3**0.5 / 2)
    assert [text.get_text() for text in ax.texts] == ["a = 0.8", "b = 0.7", "c = 0.7"]
