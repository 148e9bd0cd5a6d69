"""Bounds on a conic form's auxiliary variables, against linear and conic programs."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import cvxdesign as cd
from cvxdesign.experiment.constraints.auxiliary import AuxiliarySizes
from cvxdesign.experiment.constraints.conic_form import restrictions

X = np.linspace(-1, 1, 9)
ROWS = np.vander(X, 3)
ATOMS = {
    "norm1": lambda w: [cp.norm1(w - 1 / 9) <= 0.5],
    "norm2": lambda w: [cp.norm(w) <= 0.45],
    "squares": lambda w: [cp.sum(cp.square(w)) <= 0.2],
    "entropy": lambda w: [cp.sum(cp.entr(w)) >= 1.8],
    "inverse": lambda w: [cp.inv_pos(w[1]) <= 20],
    "power": lambda w: [cp.sum(cp.power(w, 1.5, approx=False)) <= 0.42],
    "eigenvalue": lambda w: [cp.lambda_min(ROWS.T @ cp.diag(w) @ ROWS) >= 0.17],
}


@pytest.mark.parametrize("seed", range(40))
def test_no_point_of_a_polytope_exceeds_the_sizes(seed):
    rng = np.random.default_rng(seed)
    signs, scales = rng.choice([-1.0, 1], 4), 10.0 ** rng.uniform(-2, 2, 4)
    dense = rng.normal(size=(3, 4)) * (rng.random((3, 4)) < 0.6)
    matrix = np.vstack([-np.diag(signs), signs * scales, dense])
    limits = matrix @ rng.normal(size=4) * 10 + rng.random(8) * 10.0 ** rng.integers(-1, 3, 8)
    sizes = AuxiliarySizes.implied_by(scipy.sparse.csr_array(matrix), limits, 0.0)
    assert not sizes.is_assumed.any()
    for direction in [*np.eye(4), *-np.eye(4), *rng.normal(size=(8, 4))]:
        most = -scipy.optimize.linprog(-direction, matrix, limits, bounds=(None, None)).fun
        assert most <= sizes.largest_sum(np.abs(direction)) * (1 + 1e-9)


def test_variables_that_share_a_budget_are_not_all_large_at_once():
    matrix = scipy.sparse.vstack([-scipy.sparse.eye_array(1000), np.ones((1, 1000))])
    sizes = AuxiliarySizes.implied_by(matrix, np.r_[np.ones(1000), 0], 0.0)
    assert 1998 <= sizes.largest_sum(np.ones(1000)) <= 2001


@pytest.mark.parametrize("atom", ATOMS)
def test_the_variables_of_ordinary_atoms_get_bounds_that_hold(atom):
    region = restrictions(ATOMS[atom], None, 9).region
    assert not region.assumptions()
    w = cp.Variable(9, nonneg=True)
    constraints = [cp.sum(w) == 1, *region.constraints(w).values()]
    u = cp.Problem(cp.Minimize(0), constraints).var_dict["auxiliary"]
    for direction in (np.ones(u.size), -np.ones(u.size), np.eye(u.size)[0], -np.eye(u.size)[0]):
        most = cp.Problem(cp.Maximize(direction @ u), constraints).solve(cp.CLARABEL)
        assert most <= region._auxiliary_sizes.largest_sum(np.abs(direction)) + 1e-6


def test_a_certificate_names_the_variables_that_have_no_bound():
    free = cp.Variable(2)
    design = cd.optimal_design(
        cd.Features(ROWS),
        constraints=lambda w: [w[0] <= free[0] - free[1], free[0] <= free[1] + 0.2],
    )
    assert any("2 auxiliary variables" in note for note in design.certificate.notes)
    bounded = cd.optimal_design(cd.Features(ROWS), constraints=ATOMS["entropy"])
    assert not any("auxiliary" in note for note in bounded.certificate.notes)
