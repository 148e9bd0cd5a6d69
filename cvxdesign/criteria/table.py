"""The criteria, by letter. A new one is a subclass of ``Criterion`` that is listed here."""

from collections.abc import Mapping

from cvxdesign.criteria.criterion import Criterion
from cvxdesign.criteria.determinant import Determinant
from cvxdesign.criteria.minimax import LargestVariance
from cvxdesign.criteria.variance import (
    CombinationVariance,
    LeastEigenvalue,
    MeanVariance,
    ParameterVariance,
)

_ALL: tuple[type[Criterion], ...] = (
    Determinant,
    ParameterVariance,
    MeanVariance,
    CombinationVariance,
    LeastEigenvalue,
    LargestVariance,
)
CRITERIA: Mapping[str, type[Criterion]] = {criterion.letter: criterion for criterion in _ALL}
