"""Evaluations of weighted, several and uncertain responses, against dense linear algebra."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import cvxdesign as cd
from cvxdesign.cli.main import main

TABLE = pd.DataFrame(itertools.product(range(0, 11, 2), "fm"), columns=["dose", "sex"])
LINEAR = cd.Formula(TABLE, "dose + sex")
RUNS = pd.DataFrame({"dose": [0, 3, 3.5, 6, 9, 10, 1, 7], "sex": list("fmfmfmmf")})
GUESSES = np.array([[-2, 0.5, 0.3], [-1, 0.3, 0], [-3, 0.8, 1]])


def coded(runs):
    return np.column_stack([np.ones(len(runs)), runs.dose / 5 - 1, 2 * (runs.sex == "m") - 1])


def weighted(runs, beta):
    mean = expit(beta[0] + beta[1] * runs.dose + beta[2] * (runs.sex == "m")).to_numpy()
    return coded(runs) * np.sqrt(mean * (1 - mean))[:, None]


def errors(rows):
    return np.sqrt(np.diag(np.linalg.inv(rows.T @ rows)))


def d_efficiency(rows, candidates):
    """Against the optimal weights, from the multiplicative algorithm."""
    weights = np.full(len(candidates), 1 / len(candidates))
    for _ in range(2000):
        best = candidates.T * weights @ candidates
        weights *= (candidates @ np.linalg.inv(best) * candidates).sum(axis=1) / 3
    return (np.linalg.det(rows.T @ rows / len(rows)) / np.linalg.det(best)) ** (1 / 3)


def test_a_glm_has_its_formulas_terms_at_runs_that_are_no_candidates():
    verdict = cd.evaluate(cd.GLM(LINEAR, "binomial", GUESSES[0]), RUNS, effect=3)
    rows, region = weighted(RUNS, GUESSES[0]), weighted(TABLE, GUESSES[0])
    assert list(verdict.standard_errors) == ["Intercept", "dose", "sex"]
    assert list(verdict.standard_errors.values()) == pytest.approx(errors(rows))
    shifts, critical = 1.5 / errors(rows), stats.norm.isf(0.025)
    power = stats.norm.cdf(shifts - critical) + stats.norm.cdf(-shifts - critical)
    assert list(verdict.power.values()) == pytest.approx(power)
    variances = (region @ np.linalg.inv(rows.T @ rows) * region).sum(axis=1)
    assert verdict.mean_variance == pytest.approx(variances.mean())
    assert verdict.g_efficiency == pytest.approx(3 / 8 / variances.max())
    assert verdict.efficiency == pytest.approx(d_efficiency(rows, region), rel=1e-4)
    assert verdict.correlations.iloc[0, 1] == pytest.approx(np.corrcoef(coded(RUNS).T[1:])[0, 1])


def test_the_power_for_counts_is_that_of_simulated_wald_tests():
    line = cd.Formula(cd.Factors({"x": (-1, 1)}), "x")
    verdict = cd.evaluate(cd.GLM(line, "poisson", [4, 0.15]), {"x": [-1, 1]}, effect=0.3)
    low, high = np.random.default_rng(0).poisson(np.exp([[3.85], [4.15]]), (2, 40_000))
    rejections = np.abs(np.log(high / low)) > 1.96 * np.sqrt(1 / low + 1 / high)
    assert verdict.power["x"] == pytest.approx(rejections.mean(), abs=0.02)


@pytest.mark.parametrize("ratio", [None, 0.7])
def test_a_block_shifts_the_linear_predictor(ratio):
    runs, rows = RUNS.assign(day=list("aaabbbbb")), weighted(RUNS, GUESSES[0])
    space = cd.GLM(LINEAR, "binomial", GUESSES[0])
    verdict = cd.evaluate(space, runs, blocks="day", variance_ratio=ratio)
    shifts = rows[:, :1] * np.eye(2)[[0, 0, 0, 1, 1, 1, 1, 1]]
    if ratio is None:
        expected = errors(np.hstack([shifts, rows[:, 1:]]))[2:]
    else:
        root = np.linalg.cholesky(np.eye(8) + ratio * shifts @ shifts.T)
        expected = errors(np.linalg.solve(root, rows))[1:]
    assert list(verdict.standard_errors.values())[1:] == pytest.approx(expected)
    assert 0 < verdict.efficiency < cd.evaluate(space, runs).efficiency


def test_blocks_are_not_designed_as_if_a_glm_had_equal_weights():
    factors = cd.Factors({"dose": (0, 10), "day": ["a", "b"]})
    space = cd.GLM(cd.Formula(factors, "dose + day"), "binomial", GUESSES[0])
    with pytest.raises(cd.InvalidInput, match=r"equal variance.*units="):
        cd.optimal_design(space, runs=4, blocks=2)
    assert cd.optimal_design(space, units=pd.DataFrame({"day": list("aabb")})).certificate.holds


def test_responses_add_rows_and_degrees_of_freedom():
    def sensors(x):
        return np.stack([np.hstack([x**0, x, 0 * x]), np.hstack([x**0, 0 * x, x**2])], axis=1)

    x, space = np.array([[0], [0.4], [1], [1]]), cd.Functions(cd.Box([(0, 1)]), sensors)
    verdict, rows = cd.evaluate(space, x), sensors(x).reshape(8, 3)
    assert list(verdict.standard_errors.values()) == pytest.approx(errors(rows))
    power = stats.ncf.sf(stats.f.isf(0.05, 1, 5), 1, 5, errors(rows) ** -2)
    assert list(verdict.power.values()) == pytest.approx(power)
    means = np.array([[2, 1 / 2, 1 / 3], [1 / 2, 1 / 3, 0], [1 / 3, 0, 1 / 5]])
    assert verdict.mean_variance == pytest.approx(np.trace(np.linalg.solve(rows.T @ rows, means)))
    assert verdict.d_efficiency == pytest.approx(np.linalg.det(rows.T @ rows / 4) ** (1 / 3))
    assert "4 runs of 2 responses" in str(verdict)
    with pytest.raises(cd.InvalidInput, match="one response"):
        cd.evaluate(space, {"x": x[:, 0], "day": [0, 0, 1, 1]}, blocks="day")


def test_each_scenario_has_its_figures_and_the_worst_are_reported():
    verdict = cd.evaluate(cd.GLM(LINEAR, "binomial", GUESSES, prior=[1, 2, 1]), RUNS)
    table, rows = verdict.scenarios, [weighted(RUNS, beta) for beta in GUESSES]
    expected = np.array(list(map(errors, rows)))
    assert table.filter(like="standard error").to_numpy() == pytest.approx(expected)
    assert list(verdict.standard_errors.values()) == pytest.approx(expected.max(axis=0))
    true = np.array([d_efficiency(weighted(RUNS, b), weighted(TABLE, b)) for b in GUESSES])
    assert (table.efficiency <= true * (1 + 1e-5)).all()
    assert table.efficiency.to_numpy() == pytest.approx(true, rel=1e-3)
    assert verdict.efficiency == table.efficiency.min()
    assert verdict.power["sex"] == table["power of sex"].min()
    assert table.prior.tolist() == [0.25, 0.5, 0.25]
    assert len(verdict.plot().figure.axes[1].lines) == 3 + 2


def test_a_robust_design_is_judged_in_each_scenario_by_its_own_criterion():
    # A run at x has the information x² exp(−2θx), which is largest at 1/θ.
    space = cd.Nonlinear(cd.Box([(0, 8)]), lambda x, t: np.exp(-t[0] * x[:, 0]), [[0.3], [1.5]])
    design = cd.optimal_design(space, runs=3, robust="worst", criterion="A", solver="newton")
    verdict, x = cd.evaluate(design), design.points.repeat(design.counts)
    true = [np.mean((rate * x * np.exp(1 - rate * x)) ** 2) for rate in (0.3, 1.5)]
    assert verdict.scenarios.efficiency.tolist() == pytest.approx(true, rel=1e-3)
    assert verdict.efficiency == design.certificate.efficiency
    assert "criterion A in the worst scenario" in str(verdict)


def test_a_singular_design_has_the_errors_of_its_parameters_of_interest():
    design = cd.optimal_design(cd.Formula(TABLE, "dose + I(dose**2)"), of=[[0], [1], [10]], runs=4)
    verdict = cd.evaluate(design)
    # The slope of the chord from 0 to 10, from two runs at each end.
    assert verdict.errors_of_interest == pytest.approx([0.1])
    assert verdict.d_efficiency == 0
    assert verdict.efficiency > 0.999
    assert "criterion Ds" in str(verdict)


def test_the_commands_evaluate_a_glm(tmp_path, capsys):
    sheet = str(tmp_path / "runs.csv")
    model = ["--factor", "dose=-4,-1,0,1,2,4", "--formula", "dose", "--family", "binomial"]
    model += ["--parameters", "-1", "1", "--parameters", "0", "2"]
    assert main(["design", *model, "--runs", "6", "-o", sheet]) == 0
    designed = capsys.readouterr().out
    assert main(["evaluate", sheet, *model]) == 0
    line = capsys.readouterr().out.splitlines()[-1]
    assert "worst of 2 scenarios" in designed
    assert line[line.index("standard error") :] in designed
    assert main(["design", *model, "--runs", "4:5"]) == 0
    assert "linear predictor" in capsys.readouterr().out
