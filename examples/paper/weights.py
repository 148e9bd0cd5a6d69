"""Equal weights against free ones: for I₃, and for Experiment 2 in seven dimensions.

The quick run asks for given sizes. The full run searches for the fewest points, and also tries
the paper's method on the same frequencies.
"""

from unittest.mock import patch

from experiment1 import I3
from experiment2 import PAPER, random_space
from reporting import Table, parse_arguments

import cvxdesign as cd

DIMENSION = 7
WEIGHTS = {"free": False, "equal": True}
QUICK_SIZES = {"free": 52, "equal": 60}
BASELINE_SIZES = (52, 55, 56)
# A lattice would beat both searches and hide what the weights give. No option turns it off.
LATTICE_SEARCH = "cvxdesign.solvers.elimination.search.smallest_lattice_rule"


def main() -> None:
    arguments = parse_arguments(__doc__)
    table = Table("frequencies", "     method", "weights", "paper", "points", "      ε")

    def report(name: str, method: str, weights: str, paper: object, design: cd.Design) -> None:
        table.add(name, method, weights, paper, len(design), design.certificate.residual)

    design = cd.discretize(cd.Trigonometric(I3), equal_weights=True, seed=arguments.seed)
    report("I3", "elimination", "equal", "none", design)

    space, name = random_space(DIMENSION, arguments.seed), f"d = {DIMENSION}"
    for weights, is_equal in WEIGHTS.items():
        options = {"equal_weights": is_equal, "seed": arguments.seed}
        paper = PAPER[DIMENSION - 1] if is_equal else ""
        size = "fewest" if arguments.full else QUICK_SIZES[weights]
        with patch(LATTICE_SEARCH, return_value=None):
            report(name, "elimination", weights, paper, cd.discretize(space, size=size, **options))
        for size in BASELINE_SIZES if arguments.full else ():
            design = cd.discretize(space, method="frobenius", size=size, strict=False, **options)
            report(name, "frobenius", weights, paper, design)


if __name__ == "__main__":
    main()
