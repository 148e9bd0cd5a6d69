"""Four designs side by side: the picture in the README."""

import matplotlib.pyplot as plt
import numpy as np

import cvxdesign as cd

ELL = cd.Polygon(
    [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)],
    holes=[[(0.3, 0.3), (0.7, 0.3), (0.7, 0.7), (0.3, 0.7)]],
)


def designs() -> dict[str, cd.Design]:
    """Each design under its caption."""
    cross = cd.Trigonometric(cd.hyperbolic_cross(2, 8))
    return {
        "Quadrature of degree 9": cd.quadrature(cd.Polynomials(ELL, 9), size="fewest"),
        "Spherical 9-design": cd.quadrature(
            cd.Polynomials(cd.Sphere(2), 9), size=52, equal_weights=True
        ),
        "Exact for a hyperbolic cross": cd.lattice(cross),
        "D-optimal quartic mixtures": cd.optimal_design(
            cd.Polynomials(cd.Simplex(np.eye(3)), 4), solver="newton"
        ),
    }


def main() -> None:
    """Write gallery.png."""
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.5), width_ratios=[1, 1, 1, 1.15])
    figure.subplots_adjust(left=0, right=0.93, bottom=0, top=0.86, wspace=0.06)
    for ax, (caption, design) in zip(axes, designs().items(), strict=True):
        design.plot(ax).set_axis_off()
        ax.set_anchor("N")
        ax.set_title(f"{caption}\n{len(design)} points", pad=14)
        print(f"{caption}: {len(design)} points")
    figure.savefig("gallery.png", dpi=110, bbox_inches="tight")
    plt.close(figure)


if __name__ == "__main__":
    main()
