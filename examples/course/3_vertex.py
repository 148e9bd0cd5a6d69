"""Lesson 3: why a vertex is sparse and an interior point is not.

The exact weights form a polytope {w ≥ 0 : Gᵀ w = b} with m equations. An interior-point method
ends inside it, where every weight is positive. A vertex has at most m positive weights.
"""

import matplotlib.pyplot as plt
import numpy as np

import cvxdesign as cd

GRID = np.linspace(-1, 1, 41)
QUARTICS = cd.Polynomials(cd.Box([(-1, 1)]), 4)
# Far above what a solver leaves of a zero, and far below any weight that matters here.
POSITIVE = 1e-6


def solved(program: str, solver: str) -> np.ndarray:
    """The weights on the grid that a solver returns."""
    posed = cd.formulate(QUARTICS, program=program, claim="quadrature", candidates=GRID)
    posed.problem.solve(solver=solver)
    return posed.weights.value


def draw(answers: dict[str, np.ndarray]) -> None:
    """The weights of each answer, as stems."""
    figure, axes = plt.subplots(
        2, 2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (name, weights) in zip(axes.flat, answers.items(), strict=True):
        used = weights > POSITIVE
        ax.plot(GRID, 0 * GRID, ".", color="0.7", markersize=3)
        ax.vlines(GRID[used], 0, weights[used], color="C3", linewidth=1)
        ax.plot(GRID[used], weights[used], "o", color="C3", markersize=4)
        ax.set_title(f"{name}: {used.sum()} points", size="medium")
    figure.supylabel("weight", size="medium")
    figure.savefig("3_vertex.png", dpi=100)
    plt.close(figure)


def main() -> None:
    """Four exact rules on one grid."""
    answers = {
        "interior point, no cost": solved("lp", "CLARABEL"),
        "simplex, no cost": solved("lp", "HIGHS"),
        "interior point, random cost": solved("vertex", "CLARABEL"),
        "simplex, random cost": solved("vertex", "HIGHS"),
    }
    for name, weights in answers.items():
        print(f"{name}: {np.sum(weights > POSITIVE)} points, mean of x⁴ {weights @ GRID**4:.6f}")
    draw(answers)


if __name__ == "__main__":
    main()
