"""Lesson 7: why a solver's "optimal" is not a certificate.

No rule of 8 points integrates every polynomial of degree 16: the square of the polynomial that
vanishes at the points has a positive integral. Yet on Gauss' 8 points the monomial equations hold
to 4e-10, so a solver accepts them. In an orthonormal basis the same error is about 1.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxdesign as cd

NODES = (np.polynomial.legendre.leggauss(8)[0] + 1) / 2
DEGREES = np.arange(17)
SPACE = cd.Polynomials(cd.Box([(0, 1)]), 16)
MONOMIALS, INTEGRALS = NODES[:, None] ** DEGREES, 1 / (DEGREES + 1)


def draw(weights: np.ndarray) -> None:
    """The errors of one rule in two bases."""
    figure, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
    for errors, style, name in [
        (weights @ MONOMIALS - INTEGRALS, "C0o-", "monomials: what the solver sees"),
        (weights @ SPACE(NODES) - (DEGREES == 0), "C3s-", "orthonormal: what the certificate sees"),
    ]:
        ax.semilogy(DEGREES, np.maximum(np.abs(errors), 1e-17), style, markersize=4, label=name)
    ax.axhline(1e-8, color="k", linestyle="--", linewidth=1, label="the solver's tolerance")
    ax.set(xlabel="degree", ylabel="error in the integral")
    ax.legend(frameon=False, loc="upper left")
    figure.savefig("7_certificate.png", dpi=110)
    plt.close(figure)


def main() -> None:
    """Ask a solver for an impossible rule, and then ask the certificate."""
    w = cp.Variable(len(NODES), nonneg=True)
    problem = cp.Problem(cp.Minimize(0), [MONOMIALS.T @ w == INTEGRALS])
    problem.solve(solver="CLARABEL")
    print("status:", problem.status)
    print("monomials right to 1e-8:", np.abs(w.value @ MONOMIALS - INTEGRALS).max() < 1e-8)

    certificate = cd.verify(SPACE, NODES, w.value, claim="quadrature")
    print("certificate holds:", certificate.holds)
    print(f"residual: {certificate.residual:.2f}")

    posed = cd.formulate(SPACE, program="lp", claim="quadrature", candidates=NODES)
    print("orthonormal LP finds exact weights:", posed.problem.solve(solver="CLARABEL") < 1e-8)
    draw(w.value)


if __name__ == "__main__":
    main()
