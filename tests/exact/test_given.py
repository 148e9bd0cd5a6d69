import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander

import cvxdesign as cd

LINE = cd.Box([(-1, 1)])
FINE = np.linspace(-1, 1, 100_001)


def chebyshev(x):
    return chebvander(x[:, 0], 3) * np.sqrt([1, 2, 2, 2])


def gram_of(values, weights):
    return (values.T * weights) @ values.conj()


@pytest.mark.parametrize(
    ("options", "most"),
    [({}, 7), ({"size": 4}, 4), ({"method": "sdp"}, 7), ({"symmetric": True, "fixed": [1]}, 5)],
)
def test_a_gram_matrix_of_another_measure_is_the_target(options, most):
    design = cd.discretize(cd.Functions(LINE, chebyshev, gram=np.eye(4)), **options)
    assert len(design) <= most and "were given" in design.certificate.notes[0]
    assert np.abs(gram_of(chebyshev(design.points), design.weights) - np.eye(4)).max() < 1e-13


def test_fast_cosines_need_no_integration():
    k = np.array([[100, -97, 3], [99, 101, -100], [-98, 5, 102], [1, 100, 99], [103, -100, -99]])

    def waves(x):
        return 2**0.5 * np.cos(2 * np.pi * x @ k.T)

    design = cd.discretize(cd.Functions(cd.Torus(3), waves, gram=np.eye(5)))
    assert len(design) <= 16
    assert np.abs(gram_of(waves(design.points), design.weights) - np.eye(5)).max() < 1e-12


def test_complex_integrals_keep_their_orientation_in_a_file(tmp_path):
    rng = np.random.default_rng(0)
    rows, masses = rng.standard_normal((60, 6)).view(complex), rng.dirichlet(np.ones(60))
    space = cd.Features(rows, means=masses @ rows, gram=gram_of(rows, masses))
    design, rule = cd.discretize(space), cd.quadrature(space)
    assert np.allclose(gram_of(rows[design.indices], design.weights), gram_of(rows, masses))
    assert np.allclose(rule.weights @ rows[rule.indices], masses @ rows)
    design.save(tmp_path / "design.json")
    assert cd.load(tmp_path / "design.json").certificate.holds
    assert not cd.prove(design).rigorous


def test_a_singular_gram_matrix_keeps_points_where_its_null_functions_vanish():
    rows = np.array([[1.0, 0], [2, 0], [1, 1]])
    design = cd.discretize(cd.Features(rows, gram=np.diag([2.5, 0])))
    assert design.indices.tolist() == [0, 1] and np.allclose(design.weights, 0.5)


def test_a_frame_that_cannot_be_scaled_has_a_witness():
    angles = np.array([0, 0.5, 1])  # all within a quarter turn
    rows = 2**0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    with pytest.raises(cd.Infeasible) as caught:
        cd.discretize(cd.Features(rows, gram=np.eye(2)))
    assert caught.value.witness([0, 1, 2]).min() > 0 > caught.value.witness.mean


@pytest.mark.parametrize(
    ("powers", "means"), [([1, 2], [0.5, 0.2499]), ([1, 1], [0.1, 0.2]), ([0, 1], [2, 0])]
)
def test_means_that_no_measure_has_get_a_witness_for_the_whole_domain(powers, means):
    with pytest.raises(cd.Infeasible) as caught:
        cd.quadrature(cd.Functions(LINE, lambda x: x**powers, means=means))
    assert caught.value.witness(FINE).min() > 0 > caught.value.witness.mean


def test_means_at_the_edge_of_what_is_possible_are_met():
    rule = cd.quadrature(cd.Functions(LINE, lambda x: x ** [1, 2], means=[0.3, 1]))
    assert np.allclose(rule.weights @ rule.points ** [1, 2], [0.3, 1], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"gram": [[1, 2], [2, 1]]}, {}, "eigenvalue is -1"),
        ({"gram": [[1, 0.5], [0, 1]]}, {}, "Hermitian"),
        ({"gram": np.eye(3)}, {}, r"shape \(2, 2\)"),
        ({"means": [1, 1j]}, {}, "real"),
        ({"means": [1, 0]}, {}, "needs gram="),
        ({"gram": np.eye(2)}, {"p": 4}, "p must be 2"),
    ],
)
def test_integrals_that_do_not_fit_are_refused(given, options, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.discretize(cd.Functions(LINE, lambda x: x ** [0, 1], **given), **options)


def cubics(x):
    return np.vander(x[:, 0], 4, increasing=True)


# The moments of the uniform measure on [1, 2], where the predictions are wanted.
ORDERS = np.add.outer(np.arange(4), np.arange(4)) + 1
BEYOND = (2.0**ORDERS - 1) / ORDERS


@pytest.mark.parametrize("is_listed", [False, True])
def test_criterion_i_averages_by_the_given_gram_matrix(is_listed):
    grid = cubics(FINE[::100, None])
    space = cd.Features(grid, gram=BEYOND) if is_listed else cd.Functions(LINE, cubics, gram=BEYOND)
    design = cd.optimal_design(space, criterion="I")
    rows = grid[design.indices] if is_listed else cubics(design.points)
    covariance = np.linalg.inv(gram_of(rows, design.weights))
    # By the equivalence theorem, no point has a larger sensitivity than the criterion's value.
    sensitivities = np.sum(grid @ covariance @ BEYOND @ covariance * grid, axis=1)
    assert sensitivities.max() < (1 + 1e-4) * np.trace(BEYOND @ covariance)
    assert any("given gram" in note for note in design.certificate.notes)


def test_criterion_i_refuses_a_gram_matrix_of_dependent_functions():
    rows = np.array([[1.0, 0, 1], [1, 1, 2], [1, 2, 3], [1, 3, 4]])
    with pytest.raises(cd.InvalidInput, match="independent functions where gram is given"):
        cd.optimal_design(cd.Features(rows, gram=np.eye(3)), criterion="I")
