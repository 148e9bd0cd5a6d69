"""Time prove. ``--full`` adds the larger cases, and prints the table of docs/proofs.md."""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import cvxdesign as cd


def cases(full: bool) -> Iterator[tuple[str, Callable[..., cd.Design], Any]]:
    square, cube = cd.Box([(-1, 1)] * 2), cd.Box([(-1, 1)] * 3)
    yield "ℓ₁ ball, 41 frequencies", cd.discretize, cd.Trigonometric(cd.l1_ball(2, 4))
    yield "Square, degree 4", cd.optimal_design, cd.Polynomials(square, 4)
    if not full:
        return
    yield "Triangle, degree 10", cd.discretize, cd.Polynomials(cd.Simplex(2), 10)
    yield "Sphere, degree 12", cd.discretize, cd.Polynomials(cd.Sphere(2), 12)
    yield "Triangle, degree 30", cd.quadrature, cd.Polynomials(cd.Simplex(2), 30)
    yield "Triangle, degree 4", cd.optimal_design, cd.Polynomials(cd.Simplex(2), 4)
    yield "Cube, degree 4", cd.optimal_design, cd.Polynomials(cube, 4)
    rows = np.random.default_rng(0).standard_normal((10**6, 20))
    yield "A million Gaussian rows, 20 columns", cd.optimal_design, cd.Features(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    print("| Space | Verb | Proved | Seconds |\n|---|---|---|---|")
    for name, verb, space in cases(parser.parse_args().full):
        design = verb(space)
        started = time.process_time()
        proof = cd.prove(design)
        seconds = time.process_time() - started
        if not (proof.holds and proof.rigorous):
            raise SystemExit(f"{name} was not proved:\n{proof}")
        if proof.efficiency is None:
            bound = f"residual {proof.residual:.1e}"
        else:
            bound = f"1 − efficiency {1 - proof.efficiency:.1e}"
        print(f"| {name} | `{verb.__name__}` | {bound} | {seconds:.2f} |")


if __name__ == "__main__":
    main()
