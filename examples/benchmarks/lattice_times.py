"""Time lattice. ``--full`` adds the larger cases, and prints the table of docs/lattices.md."""

import argparse
import time

import cvxdesign as cd

# The dimension and the bound of each hyperbolic cross.
SMALL = [(2, 6), (3, 6)]
LARGE = [(2, 32), (10, 4)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    crosses = SMALL + LARGE if parser.parse_args().full else SMALL
    cd.lattice(cd.Trigonometric([0, 1]))  # for the imports
    print("| Frequencies | Count | Points | Minimal | CPU seconds |\n|---|---|---|---|---|")
    for cross in crosses:
        space = cd.Trigonometric(cd.hyperbolic_cross(*cross))
        started = time.process_time()
        design = cd.lattice(space)
        seconds = time.process_time() - started
        minimal = "yes" if design.minimal else "not proved"
        sizes = f"{space.dimension} | {len(design)}"
        print(f"| `hyperbolic_cross{cross}` | {sizes} | {minimal} | {seconds:.2g} |")


if __name__ == "__main__":
    main()
