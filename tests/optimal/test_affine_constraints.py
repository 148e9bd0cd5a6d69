"""Linear constraints that are read without compiling, judged by cvxpy's own evaluation."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import cvxdesign as cd
from cvxdesign.experiment.constraints.affine import linear_rows
from cvxdesign.experiment.constraints.conic_form import restrictions
from cvxdesign.experiment.constraints.region import Region

RNG = np.random.default_rng(0)
A, SQUARE, COST = RNG.standard_normal((3, 7)), RNG.standard_normal((7, 7)), RNG.random(7) + 1
MASK = np.arange(7) % 2 == 0

PLAIN = {
    "matrix": lambda w: A @ w <= [1, 2, 3],
    "from the right": lambda w: w @ SQUARE >= 1,
    "vector": lambda w: w @ COST == 1.5,
    "mask": lambda w: MASK @ w >= 0.2,
    "sparse": lambda w: scipy.sparse.csc_array(A.clip(0)) @ w <= 1,
    "sparse from the right": lambda w: w @ scipy.sparse.csc_array(SQUARE.clip(0)) <= 1,
    "nested": lambda w: A @ (SQUARE @ w - COST) / 3 <= 2 * w[1:4],
    "entrywise": lambda w: cp.sum(cp.multiply(COST, w + 1)) <= 20,
    "zero factors": lambda w: cp.multiply(SQUARE @ w, MASK) <= w / COST,
    "selections": lambda w: w[[5, 0, 5]] - w[::-3] == cp.sum(w[MASK]),
    "one entry": lambda w: w[-1] * COST >= w,
    "mean": lambda w: cp.mean(w[2:]) <= -cp.sum(-w.T) / 7,
    "cancelling": lambda w: w - w + w[0] <= cp.sqrt(cp.Constant(2.0)),
}
OTHER = {
    "cone": lambda w: cp.norm(w) <= 1,
    "variable": lambda w: w[0] <= cp.Variable(),
    "parameter": lambda w: w[0] <= cp.Parameter(value=0.5),
    "matrix-valued": lambda w: cp.reshape(w[:6], (2, 3), order="F") <= A[:2, :3],
    "infinite": lambda w: COST @ w <= np.inf,
    "complex": lambda w: (1j * COST) @ w == 1j,
    "cumulative": lambda w: cp.cumsum(w) <= 1,
}


@pytest.mark.parametrize("name", PLAIN)
def test_the_rows_are_the_function_that_cvxpy_evaluates(name):
    w = cp.Variable(7, nonneg=True)
    constraints = [w[0] <= 1, PLAIN[name](w)]
    matrix, offsets, equations = linear_rows(constraints, w)
    if is_equation := isinstance(constraints[1], cp.constraints.Equality):
        constraints.reverse()
    assert equations == (constraints[0].size if is_equation else 0)
    for w.value in [np.zeros(7), *np.eye(7)]:
        values = np.concatenate([np.ravel(each.expr.value) for each in constraints])
        assert matrix @ w.value - offsets == pytest.approx(values, abs=1e-14)


@pytest.mark.parametrize("name", OTHER)
def test_anything_else_is_left_to_the_compiler(name):
    w = cp.Variable(7, nonneg=True)
    assert linear_rows([w[0] <= 1, OTHER[name](w)], w) is None


def test_the_region_shares_no_memory_with_the_users_costs():
    costs = np.array([COST * 100])
    region = restrictions(lambda w: [costs @ w <= 150], None, 7).region
    assert (costs == COST * 100).all()
    costs[:] = 0
    assert region.matrix.toarray()[0] / region.offsets == pytest.approx(COST / 1.5)


def test_saved_entries_give_the_same_region_in_any_order():
    region = restrictions(lambda w: [A.clip(0) @ w <= 0.1, cp.norm(w) <= 0.9], None, 7).region
    entries, offsets, cones = region.arrays()
    for order in (slice(None), RNG.permutation(len(entries))):
        again = Region.from_arrays(entries[order], offsets, cones, 7)
        assert (again.matrix != region.matrix).nnz == (again.extra != region.extra).nnz == 0


CAPACITY = np.array([0.0, 1, 1, 1, 1])


@pytest.mark.parametrize(
    "constraints",
    [
        lambda w: [w / CAPACITY <= 1],
        lambda w: [w[0] / 0 <= 1],
        lambda w: [cp.norm(w / CAPACITY) <= 1],
        lambda w: [cp.square(w) / cp.Parameter(5, nonneg=True, value=CAPACITY) <= 1],
    ],
)
def test_a_division_by_zero_is_not_read_as_no_term(constraints):
    line = cd.Features(np.vander(np.linspace(-1, 1, 5), 2))
    with pytest.raises(cd.InvalidInput, match="divides by zero"):
        cd.optimal_design(line, constraints=constraints)


def test_constraints_on_another_variable_alone_get_a_warning():
    line, other = cd.Features(np.vander(np.linspace(-1, 1, 5), 2)), cp.Variable(5)
    with pytest.warns(cd.DesignWarning, match="restrict no weight"):
        cd.optimal_design(line, constraints=lambda w: [other <= 0.3])
