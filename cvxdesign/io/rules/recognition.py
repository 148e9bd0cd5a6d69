"""Choosing among the readings of a table: the one that is most nearly a rule."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cvxdesign.domains.domain import Domain
from cvxdesign.domains.snapping import has_interior, snapped
from cvxdesign.errors import InvalidInput
from cvxdesign.io.rules.layouts import Reading
from cvxdesign.io.rules.verdict import LOOSEST_TOL, NEARLY_EXACT
from cvxdesign.spaces.polynomials import Polynomials

# Degrees up to this one tell the readings of a table apart.
_TELLING_DEGREE = 6


class _Score(NamedTuple):
    """Less is better. In a tie a sphere wins: points do not lie on one by chance."""

    minus_degrees: int  # that are about exact
    flaws: int
    is_solid: bool


def likeliest(candidates: Iterable[Reading], name: str, *, is_polynomial_rule: bool) -> Reading:
    """The reading that is most nearly a rule. A domain that is only a guess is an error."""
    scores = ((_score(each, is_polynomial_rule), each) for each in candidates)
    scored = sorted(scores, key=lambda pair: pair[0])
    if not scored:
        raise InvalidInput(
            f"The columns of {name} fit no known layout on that domain. Name them with --columns, "
            "as in --columns x,y,w, and the domain with --domain."
        )
    best, reading = scored[0]
    if all(other.domain is reading.domain for _, other in scored):
        return reading
    tied = dict.fromkeys(
        repr(other.domain)
        for score, other in scored
        if score == best and ("b" not in other.layout or other is reading)
    )
    is_credible = _is_credible(reading, -best.minus_degrees - 1)
    if len(tied) > 1 or not is_credible:
        doubt = f"fits {' and '.join(tied)} alike" if is_credible else "is exact on no usual one"
        raise InvalidInput(f"The domain must be clear; {name} {doubt}. Name it with --domain.")
    return reading


def has_its_centre(reading: Reading) -> bool:
    """Whether the reading is nearly exact for degree 1, as every rule is."""
    return _error(reading, 1) <= NEARLY_EXACT


def is_usual_total(total: float, domain: Domain) -> bool:
    """Whether weights with this sum are normalised, to 1 or to the volume."""
    return bool(np.isclose(total, [1, domain.volume], rtol=LOOSEST_TOL).any())


def _is_credible(reading: Reading, about_exact_to: int) -> bool:
    """Degree 1 says little: any symmetric table has it on any symmetric domain."""
    if about_exact_to < 1:
        return False
    # A rule with a slip, or a composite one, is about exact for several degrees.
    if about_exact_to >= 4 or _error(reading, 2) <= LOOSEST_TOL / 2:
        return True
    return has_its_centre(reading) and len(reading.weights) <= 2 ** (reading.domain.dim + 1)


def _error(reading: Reading, degree: int) -> float:
    points = snapped(reading.domain, reading.points, LOOSEST_TOL)[0]
    # A wrong sum must not hide the layout.
    shares = reading.weights / reading.weights.sum()
    return float(np.linalg.norm(shares @ Polynomials(reading.domain, degree).values(points)[:, 1:]))


def _score(reading: Reading, is_polynomial_rule: bool) -> _Score:
    domain, passed = reading.domain, 0
    points = snapped(domain, reading.points, LOOSEST_TOL)[0]
    flaws = int(np.sum(~domain.contains(points)) + np.sum(reading.weights <= 0))
    if not is_usual_total(reading.weights.sum(), domain):
        flaws += 1
    highest = _TELLING_DEGREE if domain.dim <= 4 else 2
    while is_polynomial_rule and passed <= highest and _error(reading, passed) <= 4 * LOOSEST_TOL:
        passed += 1
    if 2 * flaws > len(points):
        # A last resort, and only where the second moments show that this solid was meant.
        passed = 2 if passed > 2 and has_interior(domain) else 0
    return _Score(-passed, flaws, has_interior(domain))
