"""A pattern is claimed only of an exact rule that has it, and excuses nothing else."""

import numpy as np

import cvxdesign as cd
from cvxdesign.certificates.exact import Discretization, Quadrature
from cvxdesign.certificates.patterned import Patterned
from tests.soundness.rules import EPS, LINES, on_rows

CONSTANTS = cd.Polynomials(cd.Box([(-1, 1)]), 0)


def holds(claim, space, points, weights):
    rule = on_rows(points, weights)
    certificate = claim.check(space, rule, None)
    assert certificate.holds == (not certificate.findings) == claim.acceptance(space, None)(rule)
    return certificate.holds


def test_each_fixed_point_must_be_there_bit_for_bit_with_a_positive_weight():
    claim = Patterned(Quadrature(), np.array([[0.5], [1]]))
    assert holds(claim, CONSTANTS, [0, 0.5, 1], [0.5, 0.5, 1e-300])
    assert not holds(claim, CONSTANTS, [0, 0.5, 1], [0.5, 0.5, 0])
    assert not holds(claim, CONSTANTS, [0, 0.5 + EPS, 1], [0.25, 0.25, 0.5])


def test_a_rule_is_symmetric_to_rounding_and_no_further():
    claim = Patterned(Quadrature(), symmetric=True)
    assert holds(claim, CONSTANTS, [-0.5, 0.5 + 4 * EPS], [0.5, 0.5 + 7 * EPS])
    assert not holds(claim, CONSTANTS, [-0.5, 0.5 + 1e-13], [0.5, 0.5])
    assert not holds(claim, CONSTANTS, [-0.5, 0.5], [0.5, 0.5 + 8.5 * EPS])


def test_a_pattern_does_not_excuse_a_rule_that_is_not_exact():
    for exactness in (Quadrature(), Discretization()):
        claim = Patterned(exactness, np.array([[1.0]]), symmetric=True)
        assert holds(claim, LINES, [-1, 0, 1], [1 / 6, 2 / 3, 1 / 6])
        assert holds(claim, LINES, [-1, 1], [0.5, 0.5]) == isinstance(exactness, Quadrature)


def test_the_group_is_that_of_the_equations_of_the_claim():
    # The mirror image of x + 2 is in the span of 1 and x + 2. Their squares have no such link.
    space = cd.Functions(cd.PointSet([-1.0, -0.5, 0.5, 1]), lambda x: x + 2)
    for exactness, order in [(Quadrature(), 2), (Discretization(), 1)] * 2:
        assert Patterned(exactness, symmetric=True).group(space).order == order
        assert Patterned(exactness).group(space).order == 1


def test_the_certificate_names_the_pattern_that_was_checked_and_keeps_its_caveats():
    def judged(space, points, **pattern):
        claim, rule = Patterned(Quadrature(), **pattern), on_rows(points, [0.5, 0.5])
        given = cd.Certificate(claim="exact", holds=True, notes=("a caveat",), support_bound=2)
        certificate = claim.added_to(given, space, rule)
        assert certificate.notes[0] == "a caveat" and certificate.support_bound is None
        return certificate.claim, " ".join(certificate.notes[1:])

    assert judged(LINES, [-1, 1], fixed=np.ones((1, 1))) == ("exact through 1 fixed point", "")
    assert judged(LINES, [0, 1], symmetric=True) == ("symmetric exact", "")
    assert "all 2 symmetries, to rounding" in judged(LINES, [-1, 1], symmetric=True)[1]
    skewed = cd.Polynomials(cd.PointSet([0, 1, 3]), 1)
    assert "identity is the only" in judged(skewed, [0, 1], symmetric=True)[1]
