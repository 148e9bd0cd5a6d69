"""The smallest rules that the search finds, beside the smallest in public tables.

The default run takes the lowest degrees; ``--full`` takes them all, in about six minutes.
The tables' sizes are those of positive interior rules in the data files of Xiao and Gimbutas (most
entries), Papanicolopulos, Gräf, Lebedev, Hardin and Sloane, Womersley, and Quadriceps.
"""

import argparse
import time
from typing import NamedTuple

import cvxdesign as cd

DEGREES = (3, 5, 6, 8, 10, 12, 14, 15, 20)
QUICK_DEGREES = (3, 5)


class Family(NamedTuple):
    name: str
    domain: cd.Domain
    published: tuple[int, ...]
    equal_weights: bool = False


FAMILIES = (
    Family("Triangle", cd.Simplex(2), (4, 7, 11, 16, 24, 32, 41, 46, 78)),
    Family("Square", cd.Box([(-1, 1)] * 2), (4, 7, 10, 16, 22, 31, 40, 43, 78)),
    Family("Tetrahedron", cd.Simplex(3), (6, 14, 23, 44, 74, 120, 177, 212)),
    Family("Cube", cd.Box([(-1, 1)] * 3), (6, 13, 22, 42, 73, 115, 173, 188)),
    Family("Sphere", cd.Sphere(2), (6, 12, 18, 28, 42, 58, 72, 82, 148)),
    Family("Sphere, equal weights", cd.Sphere(2), (6, 12, 24, 36, 60, 84, 108, 120, 216), True),
)


def cell(family: Family, degree: int, seed: int) -> tuple[str, float, float]:
    """Our size with the table's in brackets, the residual, and the processor time."""
    published = dict(zip(DEGREES, family.published, strict=False)).get(degree)
    if published is None:
        return "", 0.0, 0.0
    space = cd.Polynomials(family.domain, degree)
    started = time.process_time()
    rule = cd.quadrature(space, size="fewest", equal_weights=family.equal_weights, seed=seed)
    ours = f"**{len(rule)}**" if len(rule) < published else str(len(rule))
    return f"{ours} ({published})", rule.certificate.residual or 0.0, time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="every degree")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    print("| Degree |", " | ".join(family.name for family in FAMILIES), "| Longest, s |")
    print("|---" * (len(FAMILIES) + 2) + "|")
    worst = 0.0
    for degree in DEGREES if arguments.full else QUICK_DEGREES:
        cells = [cell(family, degree, arguments.seed) for family in FAMILIES]
        sizes, residuals, seconds = zip(*cells, strict=True)
        worst = max(worst, *residuals)
        print(f"| {degree} |", " | ".join(sizes), f"| {max(seconds):.1f} |", flush=True)
    print(f"\nThe published size is in brackets. The largest residual is {worst:.0e}.")


if __name__ == "__main__":
    main()
