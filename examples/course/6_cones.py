"""Lesson 6: A, c and E as cone programs.

    A:  minimise trace Y      subject to  [[M, I], [I, Y]] ⪰ 0
    c:  minimise Σ sᵢ         subject to  zᵢ² ≤ sᵢ wᵢ,  Σ zᵢ φ(xᵢ) = c
    E:  maximise t            subject to  M ⪰ t I

Each is written here in cvxpy for parabolas on [−1, 1], and checked against the library's own.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxdesign as cd

GRID = np.linspace(-1, 1, 21)
PARABOLAS = cd.Functions(cd.Box([(-1, 1)]), lambda x: x ** np.arange(3))
PHI, IDENTITY = PARABOLAS(GRID), np.eye(3)
AT_TWO = np.array([1.0, 2.0, 4.0])  # c = φ(2): predict outside the interval.


def by_hand(w: cp.Variable) -> dict[str, cp.Problem]:
    """The three programs in the weights ``w``."""
    m, mass = PHI.T @ cp.diag(w) @ PHI, cp.sum(w) == 1
    y, z, t = cp.Variable((3, 3), symmetric=True), cp.Variable(len(GRID)), cp.Variable()
    schur = cp.bmat([[m, IDENTITY], [IDENTITY, y]]) >> 0
    s = cp.Variable(len(GRID))
    cones = cp.SOC(s + w, cp.vstack([s - w, 2 * z]), axis=0)  # zᵢ² ≤ sᵢ wᵢ
    return {
        "A": cp.Problem(cp.Minimize(cp.trace(y)), [mass, schur]),
        "c": cp.Problem(cp.Minimize(cp.sum(s)), [mass, cones, PHI.T @ z == AT_TWO]),
        "E": cp.Problem(cp.Maximize(t), [mass, m >> t * IDENTITY]),
    }


def main() -> None:
    """Solve each program in both forms, and draw the dual's sensitivity function."""
    figure, axes = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
    w = cp.Variable(len(GRID), nonneg=True)
    for ax, (letter, problem) in zip(axes, by_hand(w).items(), strict=True):
        c = AT_TWO if letter == "c" else None
        posed = cd.formulate(PARABOLAS, program=letter, c=c, candidates=GRID)
        values = problem.solve(solver="CLARABEL"), posed.problem.solve(solver="CLARABEL")
        print(f"{letter}, by hand and formulated: {values[0]:.3f} {values[1]:.3f}")
        print(f"{letter}, weights at -1, 0, 1:", w.value[[0, 10, 20]].round(3))
        cd.optimal_design(PARABOLAS, criterion=letter, c=c, candidates=GRID).plot(ax)
    figure.savefig("6_cones.png", dpi=90)
    plt.close(figure)


if __name__ == "__main__":
    main()
