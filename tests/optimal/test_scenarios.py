"""Designs over scenarios, against published ones, plain cvxpy, and enumeration."""

import itertools
import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import cvxdesign as cd
from cvxdesign.core.arrays import Rule

X = np.linspace(-4, 4, 9)
ROWS, PRIOR = np.array([[0, 1], [1, 2], [-1, 0.5]]), np.array([0.5, 0.2, 0.3])
TERMS = np.column_stack([X**0, X])
TABLE = cd.GLM(cd.Features(TERMS), "binomial", ROWS, prior=PRIOR)
LINE = cd.Functions(cd.Box([(-4, 4)]), lambda x: x ** [0, 1])


def information(x, weights, beta):
    terms, mean = np.column_stack([x**0, x]), 1 / (1 + np.exp(-beta[0] - beta[1] * x))
    return terms.T * (weights * mean * (1 - mean)) @ terms


def conic(criterion, robust, restrictions, made=()):
    """The optimal value, from cvxpy's own atoms."""
    w = cp.Variable(len(X), nonneg=True)
    allowed, made, merits = [cp.sum(w) == 1, *restrictions(w)], np.array(made, dtype=float), []
    for beta in ROWS:
        matrix = sum(w[i] * information(X[[i]], 1, beta) for i in range(len(X)))
        if len(made):
            matrix = (matrix + information(made, 1 / len(made), beta)) / 2
        merits.append(cp.log_det(matrix) if criterion == "D" else -cp.tr_inv(matrix))

    def best(merit):
        return cp.Problem(cp.Maximize(merit), allowed).solve("CLARABEL")

    if robust == "mean":
        return best(PRIOR @ cp.hstack(merits)) * (1 if criterion == "D" else -1)
    if criterion == "D":
        return np.exp(best(cp.min(cp.hstack([merit - best(merit) for merit in merits]))) / 2)
    return -1 / best(cp.min(cp.hstack([merit / -best(merit) for merit in merits])))


def budget(w):
    return [np.abs(X) @ w <= 1.2, X @ w == 0.1]


@pytest.mark.parametrize("robust", ["mean", "worst"])
@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize(
    ("options", "restrictions", "made"),
    [
        ({"existing": [4, 5]}, lambda w: [], [0, 1]),
        ({"upper": 0.3, "constraints": budget}, lambda w: [w <= 0.3, *budget(w)], []),
    ],
    ids=["existing", "restricted"],
)
def test_the_value_is_that_of_plain_cvxpy(criterion, robust, options, restrictions, made):
    design = cd.optimal_design(TABLE, criterion=criterion, robust=robust, **options)
    assert design.certificate.efficiency >= 1 - 1e-6
    expected = conic(criterion, robust, restrictions, made)
    assert design.certificate.value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("robust", ["mean", "worst"])
def test_no_certificate_overstates_an_efficiency(robust):
    best, rng = cd.optimal_design(TABLE, robust=robust, solver="newton"), np.random.default_rng(0)
    own = [cd.optimal_design(TABLE.at(beta), solver="newton").certificate.value for beta in ROWS]

    def merit(points, weights):
        x = X[points[:, 0].astype(int)]
        logs = np.array([np.linalg.slogdet(information(x, weights, beta))[1] for beta in ROWS])
        return np.exp((PRIOR @ logs if robust == "mean" else (logs - own).min()) / 2)

    claim, points = best._claim, np.arange(9.0)[:, None]
    for _ in range(20):
        weights = rng.dirichlet(np.ones(9))
        true = merit(points, weights) / merit(best.points, best.weights)
        honest = claim.check(TABLE, Rule(points, weights), None)
        assert not honest.holds
        assert honest.efficiency == pytest.approx(true, abs=1e-6)
        # Evidence that flatters: the design as its own witness, and as every scenario's optimum.
        forged = replace(
            claim,
            witness_points=points,
            witness_weights=weights,
            multipliers=rng.random(len(claim.multipliers)),
            own_points=np.tile(points, (3, 1)),
            own_weights=np.tile(weights, 3),
            owners=np.arange(3).repeat(9),
        )
        assert forged.check(TABLE, Rule(points, weights), None).efficiency <= true + 1e-9


@pytest.mark.parametrize("replicates", [True, False])
def test_whole_runs_are_the_best_of_all(replicates):
    design = cd.optimal_design(TABLE, runs=4, replicates=replicates)
    choose = itertools.combinations_with_replacement if replicates else itertools.combinations
    with np.errstate(all="ignore"):
        best = max(
            PRIOR @ [np.linalg.slogdet(information(np.array(x), 0.25, beta))[1] for beta in ROWS]
            for x in choose(X, 4)
        )
    assert design.counts.sum() == 4
    assert design.certificate.value == pytest.approx(best, abs=1e-9)


def decay(x, theta):
    return np.exp(-theta[0] * x[:, 0])


def test_a_continuous_prior_is_integrated_and_its_error_counted():
    def mean_variance(x):  # of one point, for θ uniform on [1, 3]
        return (np.exp(6 * x) - np.exp(2 * x)) / (4 * x**3)

    space = cd.Nonlinear(cd.Box([(0, 1)]), decay, cd.Box([(1, 3)]))
    design = cd.optimal_design(space, criterion="A", solver="newton")
    best = scipy.optimize.minimize_scalar(mean_variance, (0.1, 0.5, 1))
    assert design.points.ravel() == pytest.approx([best.x], abs=1e-4)
    assert design.certificate.value == pytest.approx(best.fun, rel=1e-7)
    coarse = replace(design._claim, degree=1).check(
        space, Rule(design.points, design.weights), 1e-6
    )
    assert abs(coarse.value / best.fun - 1) < coarse.integration_error
    assert not coarse.holds


def test_the_worst_of_an_interval_is_searched_for():
    space = cd.Nonlinear(cd.Box([(0, 4)]), decay, cd.Box([(0.5, 2.5)]))
    design = cd.optimal_design(space, robust="worst", solver="newton")

    def efficiency(theta):
        scaled = np.e * theta * design.points[:, 0] * np.exp(-theta * design.points[:, 0])
        return design.weights @ scaled**2

    inside = scipy.optimize.brute(efficiency, [(0.5, 2.5)], Ns=4001, finish=None, full_output=True)[
        1
    ]
    assert design.certificate.scope == "search"
    assert design.certificate.value == pytest.approx(inside, abs=1e-6)


def test_a_design_for_the_ends_of_an_interval_is_not_certified_for_all_of_it():
    domain, ends = cd.Box([(0, 4)]), np.array([[0.3], [6.0]])
    design = cd.optimal_design(
        cd.Nonlinear(domain, decay, ends), robust="worst", candidates=41, refine=False
    )
    claim, interval = replace(design._claim, scenarios=ends), cd.Box([(0.3, 6)])
    found = claim.check(
        cd.Nonlinear(domain, decay, interval), Rule(design.points, design.weights), None
    )
    assert found.value < design.certificate.value - 0.05
    assert not found.holds


def test_the_maximin_design_of_a_logarithmic_model():
    # Masoudi, Holling and Wong's example for ICAOD, with fewer scenarios.
    def model(x, theta):
        return theta[0] + theta[1] * np.log(x[:, 0] + theta[2])

    space = cd.Nonlinear(cd.Box([(0, 150)]), model, [[1, 1, t] for t in np.geomspace(1, 15, 7)])
    design = cd.optimal_design(space, robust="worst")
    assert design.certificate.value == pytest.approx(0.9132, abs=3e-4)
    assert design.points.ravel() == pytest.approx([0, 3.75, 16.5, 150], abs=0.2)


@pytest.mark.parametrize("robust", ["mean", "worst"])
def test_the_route_can_be_taken_step_by_step(robust):
    space = cd.GLM(LINE, "binomial", ROWS, prior=PRIOR)
    posed = cd.formulate(space, program="A", candidates=X, robust=robust)
    raw, expected = posed.solve("clarabel"), conic("A", robust, lambda w: [])
    value = posed.scale * posed.problem.value
    assert (value if robust == "mean" else 1 / value) == pytest.approx(expected, rel=1e-5)
    assert raw.certificate.efficiency > 0.999
    final = cd.refine(cd.vertex(raw))
    assert final.certificate.holds
    assert final.certificate.scope == "search"
    capped = posed.subject_to(spread=cp.norm(posed.weights) <= 0.45).solve("clarabel")
    assert capped.certificate.efficiency > 0.999


def test_solvers_are_compared_over_scenarios():
    table = cd.compare(cd.optimal_design, TABLE, robust="worst", solvers=["clarabel", "newton"])
    assert [row.raw_error < 1e-3 for row in table.rows] == [True, True]


def test_a_saved_design_is_judged_again(tmp_path):
    design, path = cd.optimal_design(TABLE, robust="worst"), tmp_path / "design.json"
    design.save(path)
    assert cd.load(path).certificate == design.certificate
    document = json.loads(path.read_text())
    document["weights"] = np.roll(document["weights"], 1).tolist()
    path.write_text(json.dumps(document))
    assert not cd.load(path).certificate.holds


def test_the_picture_shows_the_efficiency_in_every_scenario():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    design = cd.optimal_design(TABLE, robust="worst")
    shown = design.plot().figure.axes[-1].lines[0].get_ydata()
    pyplot.close("all")
    assert len(shown) == 3
    assert min(shown) == pytest.approx(design.certificate.value)


def test_responses_count_in_every_scenario():
    def both(x, theta):
        return np.exp(-theta * x)

    # Each response informs one rate, so that the mean of log det is 4 log x − 2 x E[θ₀ + θ₁].
    design = cd.optimal_design(
        cd.Nonlinear(cd.Box([(0, 4)]), both, [[1, 1.5], [1.5, 1]]), solver="newton"
    )
    assert design.points.ravel() == pytest.approx([0.8], abs=1e-5)


def scaled_decay(x, theta):
    return theta[1] * decay(x, theta)


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        (cd.Nonlinear(cd.Box([(0, 4)]), scaled_decay, [[1, 1], [2, 0]]), {}, r"\[2, 0\] none can"),
        (cd.Nonlinear(cd.Box([(0, 4)]), scaled_decay, [[2, 0], [1, 1]]), {}, r"\[2, 0\] none can"),
        (TABLE, {"robust": "best"}, "robust.*best"),
        (LINE, {"robust": "worst"}, "has none"),
        (TABLE, {"criterion": "E"}, "smooth"),
        (TABLE, {"runs": 4, "gap": 0}, "gap= needs one guess"),
        (TABLE, {"constraints": lambda w: [cp.norm(w) <= 0.5]}, "linear"),
    ],
)
def test_what_has_no_answer_is_refused(space, options, message):
    with pytest.raises(cd.InvalidInput, match=message):
        cd.optimal_design(space, **options)


def test_other_verbs_ask_for_one_guess():
    with pytest.raises(cd.InvalidInput, match="one guess"):
        cd.verify(TABLE, [[0], [8]], claim="quadrature")


@pytest.mark.parametrize("robust", ["mean", "worst"])
def test_anyones_design_is_verified_against_the_robust_optimum(robust):
    rows, weights = np.array([2, 4, 7]), np.array([0.3, 0.3, 0.4])
    logs = np.array([np.linalg.slogdet(information(X[rows], weights, beta))[1] for beta in ROWS])
    certificate = cd.verify(TABLE, rows, weights, claim="optimal", robust=robust)
    best = conic("D", robust, lambda w: [])
    expected = np.exp((PRIOR @ logs - best) / 2) if robust == "mean" else certificate.value / best
    assert not certificate.holds
    assert certificate.efficiency == pytest.approx(expected, rel=1e-5)
    design = cd.optimal_design(TABLE, robust=robust)
    assert cd.verify(TABLE, design.points, design.weights, claim="optimal", robust=robust).holds
    for useless in ([3], [3.5]):
        assert cd.verify(TABLE, useless, claim="optimal", robust=robust).efficiency == 0


def test_a_verified_design_is_held_to_its_own_worst_scenario():
    # A run at x is worth (θx exp(−θx))², so two far apart are worst in between.
    times = cd.PointSet(np.arange(1, 17) / 4)
    space = cd.Nonlinear(times, lambda x, t: np.exp(-t[0] * x[:, 0]), cd.Box([(0.25, 4)]))
    products = np.outer(np.linspace(0.25, 4, 10**5), times.points)
    merits = (products * np.exp(-products)) ** 2
    worst = (merits[:, [0, -1]].mean(axis=1) / merits.max(axis=1)).min()
    certificate = cd.verify(space, [0.25, 4], claim="optimal", robust="worst")
    assert worst - 1e-4 < certificate.value <= worst + 1e-6


@pytest.mark.parametrize("doses", [list(range(11)), (0, 10)], ids=["levels", "range"])
def test_own_optima_may_be_singular(doses):
    linear = cd.Formula(cd.Factors({"dose": doses, "sex": ["f", "m"]}), "dose + sex")
    space = cd.GLM(linear, "binomial", [[-2, 0.5, 0.3], [-1, 0.3, 0], [-3, 0.8, 1]])
    design = cd.optimal_design(space, of="dose", robust="worst", solver="newton")
    assert design.certificate.holds
    assert len(design) <= 5


def test_a_comparison_names_its_question():
    options = {"of": "dose", "robust": "worst", "criterion": 0, "solvers": ["newton"]}
    linear = cd.Formula(cd.Factors({"dose": [0, 2, 4, 9]}), "dose")
    result = cd.compare(cd.optimal_design, cd.GLM(linear, "binomial", ROWS), **options)
    assert "optimal_design (0, of=dose, worst scenario) on GLM" in str(result)


def test_a_row_that_must_have_weight_is_found_among_many():
    rng = np.random.default_rng(0)
    space = cd.GLM(cd.Features(rng.normal(size=(600, 2))), "binomial", ROWS[:2])
    design = cd.optimal_design(
        space, robust="worst", solver="newton", constraints=lambda w: [w[7] >= 0.1]
    )
    assert design.weights[design.indices == 7] >= 0.1 - 1e-12


def test_a_singular_optimum_is_approached():
    # The intercept is best seen at 0 alone, whatever the slope.
    space = cd.GLM(cd.Features(TERMS[4:]), "poisson", [[0, -1], [1, -2]])
    design = cd.optimal_design(space, criterion="c", c=[1, 0], robust="worst")
    assert design.weights[0] == pytest.approx(1, abs=1e-5)
    assert design.certificate.value == pytest.approx(1, abs=1e-5)


def test_existing_runs_may_be_a_table():
    space = cd.GLM(cd.Formula({"x": X}, "x"), "binomial", ROWS, prior=PRIOR)
    design = cd.optimal_design(space, existing={"x": [0.0, 1.0]})
    assert design.certificate.value == pytest.approx(conic("D", "mean", lambda w: [], [0, 1]))
    with pytest.raises(cd.InvalidInput, match="candidate"):
        cd.optimal_design(space, existing={"x": [0.5]})


@pytest.mark.parametrize("jump", [1, 0.01])
def test_many_scenarios_have_the_right_slope_beside_a_splines_knot(jump):
    def spline(x, p):
        return p[0] * np.exp(-p[1] * x[:, 0]) + jump * np.fmax(np.real(x[:, 0] - p[1]), 0) ** 2

    rows = np.random.default_rng(0).uniform([1, 0.3], [2, 0.7], (40, 2))
    offsets = np.logspace(-7, -1, 40)
    x = rows[0, 1] + np.append(-offsets, offsets)
    found = cd.Nonlinear(cd.Box([(0, 1)]), spline, rows).scenario_values(x[:, None], rows)
    slopes = [-a * x * np.exp(-b * x) - 2 * jump * (x - b).clip(0) for a, b in rows]
    assert np.abs(found[:, :, 0, 1] - slopes).max() < 2e-7
