"""Experiment 1 of the paper: exact designs for three sets of frequencies in two dimensions.

The quick run asks for given sizes. The full run searches for the fewest points.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import Table, parse_arguments

import cvxdesign as cd

I3 = [
    (0, 0),
    (2671704, 2671704),
    (-3111990, 3111990),
    (-4145974, -4145974),
    (4520742, -4520742),
    (-5553600, -5553600),
    (-6867835, 6867835),
    (18119640, 18119640),
    (39011940, -39011940),
    (-39021892, 39021892),
]
# The frequencies, the paper's points and ε, and the size that the quick run asks for.
CASES = {
    "l1 ball": (cd.l1_ball(2, 4), 41, 1.6e-14, 41),
    "hyperbolic cross": (cd.hyperbolic_cross(2, 6), 45, 1.1e-14, 45),
    "I3": (I3, 91, 3.6e-16, 45),
}


def draw(above: Axes, below: Axes, name: str, design: cd.Design, paper: int) -> None:
    above.scatter(*design.space.frequencies.T, s=14, color="black")
    above.set(title=f"{name}: {design.space.dimension} frequencies", box_aspect=1)
    below.scatter(*design.points.T, s=25 * len(design) * design.weights, clip_on=False)
    title = f"{len(design)} points (paper: {paper}), ε = {design.certificate.residual:.0e}"
    below.set(title=title, box_aspect=1)
    # With huge frequencies the points crowd near 0, where floats are finer.
    if design.points.max() > 0.5:
        below.set(xlim=(0, 1), ylim=(0, 1))


def report_window(design: cd.Design) -> None:
    """How wide the design is, and what rounding makes of it in the middle of the torus."""
    moved = cd.verify(
        design.space, (design.points + 0.5) % 1, design.weights, claim="discretization"
    )
    widths = " by ".join(f"{width:.1e}" for width in np.ptp(design.points, axis=0))
    print(f"\nThe points for I3 span {widths}. Moved by 1/2, their ε is {moved.residual:.1e}.")


def main() -> None:
    arguments = parse_arguments(__doc__)
    figure, axes = plt.subplots(2, 3, figsize=(11, 7.4), layout="constrained")
    table = Table("     frequencies", "paper", "paper's ε", "ours", "  our ε", "rank-1 lattice")
    designs = {}
    for column, (name, (frequencies, paper, paper_error, quick)) in zip(
        axes.T, CASES.items(), strict=True
    ):
        space = cd.Trigonometric(frequencies)
        size = "fewest" if arguments.full else quick
        design = designs[name] = cd.discretize(space, size=size, seed=arguments.seed)
        lattice = cd.lattice(space, rank=1)
        table.add(name, paper, paper_error, len(design), design.certificate.residual, len(lattice))
        draw(column[0], column[1], name, design, paper)
    report_window(designs["I3"])
    figure.savefig("experiment1.png", dpi=110)


if __name__ == "__main__":
    main()
