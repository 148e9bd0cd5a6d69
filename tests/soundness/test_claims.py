"""What all claims share: the rule is a measure on the domain, and the report is honest."""

import numpy as np
import pytest

import cvxdesign as cd
from cvxdesign.certificates.claim import as_rule
from cvxdesign.certificates.constrained import Constrained
from cvxdesign.certificates.exact import Quadrature
from tests.soundness.rules import EPS, LINES, on_rows


@pytest.mark.parametrize("sign", [1, -1])
def test_the_weights_sum_to_one_within_the_tolerance_or_four_units(sign):
    def is_found(excess, tol):
        found = cd.verify(
            cd.Trigonometric([1]), [0, 0.5], [0.5, 0.5 + excess], claim="quadrature", tol=tol
        )
        return any("sum to" in finding for finding in found.findings)

    assert is_found(sign * 5 * EPS, 1e-30) and not is_found(sign * 4 * EPS, 1e-30)
    assert is_found(sign * 1.01e-3, 1e-3) and not is_found(sign * 0.99e-3, 1e-3)


def test_a_weight_of_zero_is_not_negative():
    assert cd.verify(LINES, [0, 1], [1, 0], claim="quadrature").holds
    assert not cd.verify(LINES, [0, 1], [1, -1e-300], claim="quadrature").holds


@pytest.mark.parametrize(
    "efficiency", [0.5, 0.1234567, 1 - 1.00499e-7, 1 - 9.9949e-5, 0.9998997, 1.0]
)
def test_a_report_rounds_the_efficiency_down(efficiency):
    report = repr(cd.Certificate(claim="", holds=True, efficiency=efficiency))
    first, *gap = report.split("at least ")[1].splitlines()[0].split(" - ")
    assert efficiency - 1e-6 <= float(first) - sum(map(float, gap)) <= efficiency
    assert "floating point" in report


def test_one_point_outside_the_domain_fails_a_rule_that_is_otherwise_exact():
    certificate = cd.verify(LINES, [-0.5, 1.5], [0.75, 0.25], claim="quadrature")
    assert certificate.residual < 1e-15 and not certificate.holds
    assert certificate.findings == ("1 point outside the domain (row 1)",)


def test_the_weights_that_are_judged_are_those_given_or_else_equal_ones():
    assert as_rule([0, 1], None, LINES.domain).weights.tolist() == [0.5, 0.5]
    assert as_rule([0, 1], [3, -1], LINES.domain).weights.tolist() == [3, -1]
    for points, weights in [([-1, 1], [1]), ([0], [0.5, 0.5]), ([], None)]:
        with pytest.raises(cd.InvalidInput, match="must"):
            as_rule(points, weights, LINES.domain)


def test_a_report_says_no_and_calls_an_estimate_an_estimate():
    def verdict(**fields):
        (line,) = (s for s in repr(cd.Certificate(claim="", **fields)).splitlines() if "holds" in s)
        return line.split(maxsplit=1)[1]

    assert verdict(holds=True) == verdict(holds=True, integration_error=0.0) == "yes"
    assert verdict(holds=False) == verdict(holds=False, integration_error=1e-9) == "NO"
    assert "estimate" in verdict(holds=True, integration_error=1e-9)


@pytest.mark.parametrize("indices", [None, [0, 2], [2, 0], [1, 2], [-3, -1], [0, 3]], ids=str)
def test_an_exact_design_must_meet_its_constraints_whatever_its_indices_say(indices):
    def holds(points=(-1, 1), weights=(0.5, 0.5), **restrictions):
        arrays = {name: np.array(array, float) for name, array in restrictions.items()}
        claim = Constrained(Quadrature(), np.array([[-1.0], [0], [1]]), **arrays)
        rule = on_rows(points, weights)._replace(indices=indices and np.array(indices))
        rebuilt = Constrained.of(Quadrature(), claim.candidates, claim.allowed, None)
        return rebuilt.check(LINES, rule, None).holds

    assert holds(upper=[0.5, 0, 0.5])
    assert not holds(upper=[0.5 - 1e-13, 1, 1]) and not holds(upper=[1, 1, 0.5 - 1e-13])
    assert not holds(weights=(0.4, 0.6), upper=[1, 1, 1])
    assert not holds(points=(-1, 0.5), weights=(1 / 3, 2 / 3), upper=[1, 1, 1])
    region = {"constraint_entries": [(0, 0, 2)], "constraint_cones": [(1, 1, 1, 0)]}
    assert holds(constraint_offsets=[1], **region)
    assert not holds(constraint_offsets=[1 - 1e-9], **region)
    assert not holds(constraint_offsets=[1], upper=[1, 1, 0.4], **region)
