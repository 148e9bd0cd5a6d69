"""The error of a recovery against its number of samples, beside random points.

The functions lie in the Sobolev space of smoothness 2 on the sphere. Each panel shows the true
worst case, the theorem's bound, and the eigenvalue that no operator of the same rank can beat.
Least squares on as many random points has no certificate, so its worst case is found on a grid.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy.sparse.linalg import LinearOperator, eigsh

import cvxdesign as cd

KERNEL = cd.SphereKernel(2, 2)
DIMENSIONS = (4, 9, 16, 36, 64)
DRAWS = 7
GRID, WEIGHTS = KERNEL.domain.rule(35)
ROOTS = np.sqrt(WEIGHTS)[:, None]


def random_worst_case(recovery: cd.Recovery, on_grid: np.ndarray, seed: int) -> float:
    """The largest eigenvalue of (I − S) k (I − S)*, where S is least squares on random points."""
    points = KERNEL.domain.sample(len(recovery), np.random.default_rng(seed))
    basis, operator = ROOTS * recovery.basis(GRID), np.linalg.pinv(recovery.basis(points))
    cross = ROOTS * KERNEL(GRID, points) @ operator.T
    square = operator @ KERNEL(points, points) @ operator.T

    def error_kernel(v: np.ndarray) -> np.ndarray:
        c = basis.T @ v
        return on_grid @ v - cross @ c + basis @ (square @ c - cross.T @ v)

    start = np.random.default_rng(seed).standard_normal(len(GRID))
    top = eigsh(LinearOperator(on_grid.shape, error_kernel), 1, v0=start, tol=1e-3)[0]
    return top.item()


def draw(ax: Axes, title: str, recoveries: list[cd.Recovery], on_grid: np.ndarray) -> None:
    """One panel, and its figures as a table."""
    samples = [len(recovery) for recovery in recoveries]
    worst, bound, best = np.transpose(
        [
            (c.worst_case, c.bound, c.next_eigenvalue)
            for c in (recovery.certificate for recovery in recoveries)
        ]
    )
    random = [[random_worst_case(r, on_grid, seed) for seed in range(DRAWS)] for r in recoveries]
    low, median, high = np.quantile(random, [0, 0.5, 1], axis=1)

    ax.fill_between(samples, low, high, color="0.88", linewidth=0)
    ax.loglog(samples, median, "s-", color="0.45", label=f"random points, median of {DRAWS}")
    ax.loglog(samples, bound, "^--", color="C1", label="bound")
    ax.loglog(samples, worst, "o-", color="C0", label="true worst case")
    ax.loglog(samples, best, ":", color="k", label=r"$\sigma_{n+1}^2$")
    ax.set(title=title, xlabel="samples")
    ax.set_xticks(samples, map(str, samples))
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)

    print(f"{title}\n{'n':>4} {'samples':>8} {'best':>9} {'worst':>9} {'bound':>9} {'random':>9}")
    for n, count, *errors in zip(DIMENSIONS, samples, best, worst, bound, median, strict=True):
        print(f"{n:4} {count:8}", *(f"{error:9.2e}" for error in errors))


def main() -> None:
    """Write recovery.png."""
    on_grid = ROOTS * KERNEL(GRID, GRID) * ROOTS.T
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
    draw(left, "Exact design", [cd.recovery(KERNEL, n) for n in DIMENSIONS], on_grid)
    subsampled = [cd.recovery(KERNEL, n, oversampling=1.5) for n in DIMENSIONS]
    draw(right, "Subsampled, b = 1.5", subsampled, on_grid)
    left.set_ylabel("squared $L_2$ error over the unit ball")
    left.legend(loc="lower left", frameon=False)
    figure.savefig("recovery.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
