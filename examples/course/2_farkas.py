"""Lesson 2: the identity as an LP and an SDP, and Farkas' witness.

Σ wᵢ f(xᵢ)² = ∫ f² dμ for all lines f on [−1, 1] needs Σ wᵢ xᵢ² = 1/3. Candidates in [−a, a] can
do that only if a ≥ 1/√3. Below it the LP's dual proves as much, and the SDP says how near one gets.
"""

import matplotlib.pyplot as plt
import numpy as np

import cvxdesign as cd

LINES = cd.Polynomials(cd.Box([(-1, 1)]), 1)
UNIT_GRID = np.linspace(-1, 1, 9)


def optimum(program: str, reach: float) -> float:
    """The value of a program on nine candidates in [−reach, reach]."""
    posed = cd.formulate(LINES, program=program, candidates=reach * UNIT_GRID)
    return abs(posed.problem.solve(solver="CLARABEL"))


def draw(witness: np.polynomial.Polynomial) -> None:
    """The witness, and the SDP's optimum as the candidates spread."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    x = np.linspace(-1, 1, 201)
    left.fill_between(x, witness(x), where=witness(x) >= 0, color="C0", alpha=0.2, linewidth=0)
    left.fill_between(x, witness(x), where=witness(x) <= 0, color="C3", alpha=0.2, linewidth=0)
    left.plot(x, witness(x), label="witness")
    left.plot(UNIT_GRID / 2, 0 * UNIT_GRID, "ko", markersize=4, label="candidates")
    left.set(xlabel="x", title="Not negative on the candidates, mean below 0")

    reaches, fine = np.linspace(0.1, 1, 10), np.linspace(0, 1, 201)
    right.plot(fine, np.maximum(1 - 3 * fine**2, 0), color="0.55", label="max(1 − 3a², 0)")
    right.plot(reaches, [optimum("sdp", reach) for reach in reaches], "o", label="SDP optimum")
    right.set(xlabel="a", ylabel="ε", title="Candidates in [−a, a]")
    for ax in (left, right):
        ax.legend(frameon=False)
        ax.title.set_size("medium")
    figure.savefig("2_farkas.png", dpi=100)
    plt.close(figure)


def main() -> None:
    """Solve both programs on candidates that suffice and on some that do not."""
    for reach in (1.0, 0.5):
        print(f"a = {reach:g}, LP and SDP: {optimum('lp', reach):.4f} {optimum('sdp', reach):.4f}")

    posed = cd.formulate(LINES, program="lp", candidates=UNIT_GRID / 2)
    posed.problem.solve(solver="CLARABEL")
    y = posed.constraints["moments"].dual_value
    witness = np.polynomial.Polynomial.fit(UNIT_GRID / 2, posed.values @ y, 2).convert()
    print("roots of the witness:", witness.roots().round(3))
    print(f"witness at 0: {witness(0):.4f}")
    print(f"mean of the witness: {posed.integrals @ y:.4f}")
    draw(witness)


if __name__ == "__main__":
    main()
