"""Experiment 2 of the paper: 20 random frequencies need fewer points in a higher dimension.

The paper's draws are not published, so these are others. The quick run asks, in a few dimensions,
for fewer points than the paper's table. The full run searches for the fewest in all twenty.
"""

import matplotlib.pyplot as plt
import numpy as np
from reporting import Table, baseline_residuals, draw_residuals, parse_arguments

import cvxdesign as cd

PAPER = [241, 192, 129, 97, 78, 66, 56, 49, 44, 39, 36, 33, 31, 29, 27, 25, 24, 23, 20, 20]
FREQUENCIES = 20


def random_space(d: int, seed: int) -> cd.Trigonometric:
    rng = np.random.default_rng([seed, d])
    rows: set[tuple[int, ...]] = set()
    while len(rows) < FREQUENCIES:
        rows.add(tuple(rng.integers(-100, 101, d).tolist()))
    return cd.Trigonometric(sorted(rows))


def exact_sizes(full: bool, seed: int) -> dict[int, int]:
    table = Table(" d", "|D(I)|", "paper", "ours", "  our ε", "weights")
    sizes = {}
    for d in range(1, len(PAPER) + 1) if full else (2, 4, 7, 10):
        size = "fewest" if full else PAPER[d - 1] - 1
        design = cd.discretize(random_space(d, seed), size=size, seed=seed)
        moments, residual = design.certificate.support_bound, design.certificate.residual
        weights = "free" if np.ptp(design.weights) else "equal"
        table.add(d, moments, PAPER[d - 1], len(design), residual, weights)
        sizes[d] = len(design)
    return sizes


def main() -> None:
    arguments = parse_arguments(__doc__)
    ours = exact_sizes(arguments.full, arguments.seed)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    counts = range(20, 301, 10) if arguments.full else range(30, 91, 20)
    for d in range(1, 8) if arguments.full else (7, 10):
        space, seconds = random_space(d, arguments.seed), 2 if arguments.full else 0.4
        residuals = baseline_residuals(space, counts, seconds, arguments.seed, equal_weights=True)
        draw_residuals(left, counts, residuals, f"d = {d}")
    left.set_title("The paper's method, equal weights")
    left.legend()
    right.loglog(range(1, len(PAPER) + 1), PAPER, "o-", label="paper, equal weights")
    right.loglog(list(ours), list(ours.values()), "s", label="discretize")
    right.set(xlabel="dimension d", ylabel="number of points", title="Exact designs")
    right.minorticks_off()
    right.set_xticks(ticks := [1, 2, 3, 5, 7, 10, 15, 20], map(str, ticks))
    right.set_yticks(ticks := [20, 30, 50, 100, 200], map(str, ticks))
    right.legend()
    figure.savefig("experiment2.png", dpi=110)


if __name__ == "__main__":
    main()
