"""A claim is judged on the question that it states, with all of its constraints."""

from dataclasses import replace

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.constrained import Constrained
from cvxdesign.certificates.exact import Quadrature
from cvxdesign.certificates.optimality import Optimality
from cvxdesign.certificates.whole_runs import fractions
from cvxdesign.core.arrays import Rule
from cvxdesign.experiment.duality import Solution
from cvxdesign.experiment.inspection import Inspection
from cvxdesign.experiment.posing import pose
from tests.soundness.test_duality import BOTH, PAIR, SKEWED

LINES, ENDS = cd.Polynomials(cd.Box([(-1, 1)]), 1), np.array([[-1.0], [1]])
HALVES = Rule(ENDS, np.array([0.5, 0.5]))
# w₁ ≤ 0.4.
SCARCE = {
    "constraint_entries": np.array([[0.0, 1, 1]]),
    "constraint_offsets": np.array([0.4]),
    "constraint_cones": np.array([[1.0, 1, 1, 0]]),
}


def test_a_constrained_rule_must_be_exact_and_on_the_candidates_and_meet_the_constraints():
    claim = Constrained(Quadrature(), ENDS, np.array([0.6, 0.6]))
    assert claim.check(LINES, HALVES, None).holds
    assert not claim.check(LINES, Rule(ENDS, np.array([0.45, 0.55])), None).holds
    assert not replace(claim, upper=np.array([0.6, 0.4])).check(LINES, HALVES, None).holds
    assert not replace(claim, **SCARCE).check(LINES, HALVES, None).holds
    stranger = Rule(np.array([[-1.0], [0.8]]), np.array([4 / 9, 5 / 9]))
    assert claim.check(LINES, stranger, None).findings == ("point 1 is not among the candidates",)


def test_a_point_that_is_no_candidate_has_no_violation_to_report():
    stranger = HALVES._replace(points=np.array([[-1.0], [0.99]]))
    certificate = Optimality(candidates=ENDS, **SCARCE).check(LINES, stranger, 0.5)
    assert not certificate.holds and "violation" not in repr(certificate)


def test_a_claim_states_the_candidates_and_the_runs_of_its_problem():
    problem = pose(LINES, "D", points=ENDS, existing=ENDS[:1], new_runs=3)
    certificate = Optimality.of(problem, Solution(HALVES)).check(LINES, HALVES, None)
    assert certificate.scope == "candidates" and "3 new ones" in certificate.notes[0]
    assert Optimality().check(PAIR, SKEWED, None).scope == "domain"


def test_a_certificate_searches_on_points_of_its_own():
    assert isinstance(Optimality().problem_for(LINES, HALVES)[0].continuum.survey, Inspection)


def test_the_missed_points_are_the_peaks_above_the_designs_own_level_highest_first():
    # The variance is largest at −1, and at 1 it is 1.15 times the mean.
    lopsided = Rule(np.array([[-0.5], [0.9]]), np.array([0.5, 0.5]))
    missed = Optimality().missed_points(LINES, lopsided).ravel()
    assert missed[0] == -1 and missed[-1] == 1
    assert not len(Optimality().missed_points(LINES, HALVES))
    assert not len(Optimality(candidates=ENDS).missed_points(LINES, lopsided))
    spanning = Optimality().missed_points(LINES, HALVES.subset([0]))
    assert len(np.unique(spanning)) == len(spanning) == 2


@pytest.mark.parametrize("mass", [1e-320, 1e308])
def test_weights_of_any_mass_have_the_efficiency_of_their_shares(mass):
    rule = Rule(BOTH, np.array([mass / 4, mass]))
    assert Optimality().check(PAIR, rule, None).efficiency == pytest.approx(0.4)


def test_a_dual_point_with_one_entry_that_is_no_number_is_no_evidence():
    claim = Optimality(dual_points=BOTH, dual_values=np.array([[1, 0], [0, np.nan]]))
    assert claim.check(PAIR, SKEWED, None).efficiency == pytest.approx(0.2)


def test_a_count_is_whole_to_8_roundings():
    assert fractions(np.array([1 + 9 * np.finfo(float).eps]), 4)
