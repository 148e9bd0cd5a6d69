"""Lesson 5: complex frames.

For φ(z) = (1, z), det M is the variance of z under the weights. Its maximum is the squared radius
of the smallest circle around the candidates, and ψ = M^(−1/2) φ is then a tight frame whose
vectors on that circle all have squared norm 2.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxdesign as cd

CORNERS = np.array([0, 4, 1 + 3j])
INSIDE = np.random.default_rng(0).dirichlet(np.ones(3), 37) @ CORNERS
Z = np.concatenate([CORNERS, INSIDE])
PHI = np.column_stack([np.ones(len(Z)), Z])


def by_hand() -> float:
    """The largest det M, with M written as a real matrix of twice the order."""
    w = cp.Variable(len(Z), nonneg=True)
    m = PHI.T @ cp.diag(w) @ PHI.conj()
    real = cp.bmat([[cp.real(m), -cp.imag(m)], [cp.imag(m), cp.real(m)]])
    problem = cp.Problem(cp.Maximize(cp.log_det(real) / 2), [cp.sum(w) == 1])
    return np.exp(problem.solve(solver="CLARABEL"))


def draw(weights: np.ndarray, centre: complex, radius: float, norms: np.ndarray) -> None:
    """The candidates in the complex plane, and the circle on which ‖ψ‖² = 2."""
    figure, ax = plt.subplots(figsize=(5.2, 3.8), layout="compressed")
    circle = centre + radius * np.exp(2j * np.pi * np.linspace(0, 1, 200))
    ax.plot(circle.real, circle.imag, "k--", linewidth=1)
    ax.plot(centre.real, centre.imag, "k+")
    shading = ax.scatter(Z.real, Z.imag, 25, norms, cmap="Blues", vmin=1, vmax=2, edgecolors="0.6")
    ax.scatter(Z.real, Z.imag, 600 * weights.clip(0), color="C3", linewidths=0, zorder=3)
    ax.set(aspect="equal", xlabel="Re z", ylabel="Im z")
    figure.colorbar(shading, label="‖ψ(z)‖²")
    figure.savefig("5_complex_frames.png", dpi=100)
    plt.close(figure)


def main() -> None:
    """Solve the complex program twice, and turn its optimum into a tight frame."""
    space = cd.Features(PHI)
    posed = cd.formulate(space, program="logdet")
    determinant = np.exp(posed.problem.solve(solver="CLARABEL"))
    weights = posed.weights.value
    centre = weights @ Z
    print(f"det M, complex and real form: {determinant:.3f} {by_hand():.3f}")
    print("weights on the corners:", weights[:3].round(3))
    print(f"centre: {centre.real:.3f} {centre.imag:.3f}")

    design = cd.tight_frame(space)
    psi = design.frame()
    print("frame bounds:", np.linalg.eigvalsh((psi.T * design.weights) @ psi.conj()).round(9))
    print("squared norms:", np.sum(np.abs(psi) ** 2, axis=1).round(6))
    norms = np.sum(np.abs(design.frame(np.arange(len(Z)))) ** 2, axis=1)
    draw(weights, centre, np.sqrt(determinant), norms)


if __name__ == "__main__":
    main()
