"""The paper's counter-example: two frequencies defeat every lattice of at most M points.

The function 1 − exp(2πi M! x) vanishes at each fraction whose denominator is at most M. Free
points do not mind: two are enough.
"""

import math

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import Table, parse_arguments

import cvxdesign as cd

# 20! is the last factorial of at most 63 bits.
QUICK_BOUND, FULL_BOUND, DRAWN_BOUND = 12, 20, 4


def draw_fooling_function(ax: Axes, seed: int) -> None:
    space = cd.Trigonometric([0, math.factorial(DRAWN_BOUND)])
    fractions = np.array([i / size for size in range(1, DRAWN_BOUND + 1) for i in range(size)])
    for x, style, label in [
        (np.linspace(0, 1, 2000), "0.8", None),
        (fractions, "C0x", f"all lattices of up to {DRAWN_BOUND} points"),
        (cd.discretize(space, seed=seed).points, "C1o", "free points"),
    ]:
        ax.plot(x, np.abs(space(x) @ [1, -1]) ** 2, style, label=label)
    ax.set(title=f"|1 − exp(2πi {DRAWN_BOUND}! x)|², whose mean is 2", xlabel="x", ylim=(-0.2, 5))
    ax.legend(loc="upper center", ncols=2)


def main() -> None:
    arguments = parse_arguments(__doc__)
    bounds = range(2, 1 + (FULL_BOUND if arguments.full else QUICK_BOUND))
    table = Table(" M", "paper: lattice", "smallest lattice", "free points", "their ε")
    sizes = []
    for bound in bounds:
        space = cd.Trigonometric([0, math.factorial(bound)])
        # Only the size is wanted, so it does not matter if rounding spoils the lattice.
        lattice = cd.lattice(space, strict=False)
        design = cd.discretize(space, seed=arguments.seed)
        table.add(bound, f"> {bound}", len(lattice), len(design), design.certificate.residual)
        sizes.append((len(lattice), len(design)))

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    draw_fooling_function(left, arguments.seed)
    right.plot(bounds, sizes, "o-", label=["smallest lattice", "free points"])
    right.plot(bounds, bounds, ":", color="gray", label="M")
    right.set(title="Exact designs for the frequencies 0 and M!", xlabel="M", ylabel="points")
    right.locator_params(integer=True)
    right.legend()
    figure.savefig("aliasing.png", dpi=110)


if __name__ == "__main__":
    main()
