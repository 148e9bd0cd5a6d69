"""The command line, table and baseline curve that the paper's experiments share.

The paper is Bartel, Kämmerer, Pozharska, Schäfer and Ullrich, "Exact discretization, tight frames
and recovery via D-optimal designs".
"""

import argparse
from collections.abc import Iterable, Sequence

from matplotlib.axes import Axes

import cvxdesign as cd


def parse_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help="the long run, not the quick one")
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args()


class Table:
    """Prints each row as soon as it is known."""

    def __init__(self, *headings: str) -> None:
        self._widths = [len(heading) for heading in headings]
        self.add(*headings)

    def add(self, *cells: object) -> None:
        texts = [f"{cell:.1e}" if isinstance(cell, float) else str(cell) for cell in cells]
        print("  ".join(map(str.rjust, texts, self._widths)), flush=True)


def baseline_residuals(
    space: cd.Trigonometric, sizes: Iterable[int], seconds: float, seed: int, equal_weights: bool
) -> list[float]:
    """The best ε that the paper's method reaches with each number of points, in ``seconds``.

    Unlike the tables, this depends on the speed of the machine.
    """
    designs = (
        cd.discretize(
            space,
            method="frobenius",
            size=size,
            equal_weights=equal_weights,
            time_limit=seconds,
            seed=seed,
            strict=False,
        )
        for size in sizes
    )
    return [design.certificate.residual for design in designs]


def draw_residuals(ax: Axes, sizes: Sequence[int], residuals: list[float], label: str) -> None:
    ax.semilogy(sizes, residuals, ".-", label=label)
    ax.set(xlabel="number of points", ylabel="ε = ‖Σ w φφ* − I‖₂", ylim=(1e-16, 10))
