"""Sixteen loaves from a table of made-up baking settings, with and without a budget.

The table leaves out the settings that would burn the bread or leave it raw, so no classical
design fits it.
"""

from pathlib import Path

import pandas as pd

import cvxdesign as cd

MODEL = "flour + `oven temp` * minutes + I(`oven temp`**2) + I(minutes**2)"
RUNS, BUDGET = 16, 50


def main() -> None:
    table = pd.read_csv(Path(__file__).with_name("baking.csv"))
    space = cd.Formula(table, MODEL)
    cost = table["cost"].to_numpy()

    free = cd.optimal_design(space, runs=RUNS)
    thrifty = cd.optimal_design(space, runs=RUNS, constraints=lambda w: [RUNS * cost @ w <= BUDGET])

    for design in (free, thrifty):
        chosen = design.to_frame()
        print(design, chosen.drop(columns="weight"), sep="\n")
        print(f"Total cost: {chosen['cost'] @ chosen['count']:.2f}\n")


if __name__ == "__main__":
    main()
