"""Experiment 3 of the paper: is the bound of 91 points sharp for ten huge frequencies?

The quick run asks for a given size. The full run searches for the fewest points.
"""

import matplotlib.pyplot as plt
from reporting import Table, baseline_residuals, draw_residuals, parse_arguments

import cvxdesign as cd

FREQUENCIES = [0, 107062, 124928, 1033760, 1414818, 2142995, 2820145, 4210229, 4645143, 5264579]
PAPER_POINTS, PAPER_LATTICE = 91, 103
QUICK_SIZE = 70


def main() -> None:
    arguments = parse_arguments(__doc__)
    space = cd.Trigonometric(FREQUENCIES)
    size = "fewest" if arguments.full else QUICK_SIZE
    design = cd.discretize(space, size=size, seed=arguments.seed)
    lattice = cd.lattice(space)
    table = Table("          design", "paper", "ours", "  our ε")
    table.add("free points", PAPER_POINTS, len(design), design.certificate.residual)
    table.add("smallest lattice", PAPER_LATTICE, len(lattice), lattice.certificate.residual)

    figure, ax = plt.subplots(figsize=(8, 4.6), layout="constrained")
    counts = range(21, 201, 5) if arguments.full else range(61, 107, 15)
    seconds = 2 if arguments.full else 0.3
    for equal, label in [(False, "free"), (True, "equal")]:
        residuals = baseline_residuals(space, counts, seconds, arguments.seed, equal_weights=equal)
        draw_residuals(ax, counts, residuals, f"the paper's method, {label} weights")
    ax.plot(len(design), design.certificate.residual, "*", markersize=13, label="discretize")
    ax.plot(len(lattice), lattice.certificate.residual, "s", label="lattice, rounded to float64")
    ax.axvline(PAPER_POINTS, color="gray", linestyle=":", label="the paper's fewest")
    ax.set_title("Ten huge frequencies in one dimension")
    figure.legend(loc="outside lower center", ncols=3)
    figure.savefig("experiment3.png", dpi=110)


if __name__ == "__main__":
    main()
