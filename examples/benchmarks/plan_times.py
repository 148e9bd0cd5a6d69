"""Coordinate exchange beside pyoptex: det(XᵀV⁻¹X)^(1/p), recomputed here, and CPU seconds.

    python plan_times.py [--full] [PYTHON]

Without --full there is one small case.
PYTHON is an interpreter that has pyoptex, which gets its default of 10 starts. Our search then also
runs with the time that pyoptex took as its limit. Without one, only our defaults are run.
"""

import argparse
import itertools
import json
import subprocess
import time
from typing import Any

import numpy as np

# Factors, whether the model is quadratic, runs, and whole plots of the first factor.
SMALL_CASES = {"5 factors, 8 runs": (5, False, 8, 0)}
FULL_CASES = {
    "19 factors, 20 runs": (19, False, 20, 0),
    "30 factors, 40 runs": (30, False, 40, 0),
    "quadratic in 12, 100 runs": (12, True, 100, 0),
    "9 plots of 3": (3, True, 27, 9),
    "21 plots of 2": (5, True, 42, 21),
}


def exponents(factors: int, is_quadratic: bool) -> Any:
    single = np.eye(factors, dtype=int)
    pairs = itertools.combinations_with_replacement(single, 2) if is_quadratic else ()
    return np.array([0 * single[0], *single, *map(sum, pairs)])


def merit(x: Any, factors: int, is_quadratic: bool, runs: int, plots: int) -> float:
    """For each run where there are no plots. Runs are listed plot by plot."""
    rows = np.prod(np.asarray(x, dtype=float)[:, None] ** exponents(factors, is_quadratic), axis=2)
    covariance = runs * np.eye(runs)
    if plots:
        assert not np.ptp(np.asarray(x)[:, 0].reshape(plots, -1), axis=1).any()
        covariance = np.eye(runs) + np.kron(np.eye(plots), np.ones((runs // plots,) * 2))
    return np.exp(np.linalg.slogdet(rows.T @ np.linalg.solve(covariance, rows))[1] / rows.shape[1])


def peer(factors: int, is_quadratic: bool, runs: int, plots: int) -> Any:
    import pandas as pd
    from pyoptex.doe.fixed_structure import Factor
    from pyoptex.doe.fixed_structure import splitk_plot as splitk
    from pyoptex.doe.fixed_structure.splitk_plot.metric import Dopt
    from pyoptex.utils.model import model2Y2X

    names = [f"x{at}" for at in range(factors)]
    easy = splitk.Plot(level=0, size=runs // (plots or 1))
    hard = splitk.Plot(level=1, size=plots, ratio=1) if plots else easy
    listed = [Factor(name, hard if name == "x0" else easy, type="continuous") for name in names]
    model = model2Y2X(pd.DataFrame(exponents(factors, is_quadratic), columns=names), listed)
    parameters = splitk.create_parameters(listed, splitk.default_fn(listed, Dopt(), model))
    return splitk.create_splitk_plot_design(parameters, n_tries=10)[0][names].to_numpy()


def ours(factors: int, is_quadratic: bool, runs: int, plots: int, **options: Any) -> Any:
    import cvxdesign as cd

    names = [f"x{at}" for at in range(factors)]
    formula = " + ".join(names)
    if is_quadratic:
        formula = f"({formula})**2 + " + " + ".join(f"I({name}**2)" for name in names)
    space = cd.Formula(cd.Factors(dict.fromkeys(names, [-1, 0, 1] if plots else (-1, 1))), formula)
    if plots:
        options |= {"blocks": plots, "hard_to_change": "x0"}
    return cd.optimal_design(space, runs=runs, **options).run_sheet()[names].to_numpy()


def timed(search: Any, case: tuple[int, bool, int, int], **options: Any) -> tuple[float, float]:
    started = time.process_time()
    x = search(*case, **options)
    return time.process_time() - started, merit(x, *case)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("python", nargs="?", help="an interpreter that has pyoptex")
    parser.add_argument("--full", action="store_true", help="five larger cases; half a minute")
    parser.add_argument("--peer", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    cases = FULL_CASES if arguments.full else SMALL_CASES
    if arguments.peer:
        peer(2, False, 4, 0)  # imports are not timed
        print(json.dumps({name: timed(peer, case) for name, case in cases.items()}))
        return
    theirs = {}
    if arguments.python:
        command = [arguments.python, __file__, "--peer", *(["--full"] if arguments.full else [])]
        answer = subprocess.run(command, capture_output=True, text=True, check=True)
        theirs = json.loads(answer.stdout.splitlines()[-1])
    ours(2, False, 4, 0)
    for name, case in cases.items():
        results = {"default": timed(ours, case)}
        if theirs:
            results["pyoptex"] = theirs[name]
            results["in its time"] = timed(ours, case, time_limit=theirs[name][0])
        shown = (
            f"{who} {value:.5f} in {seconds:.1f} s" for who, (seconds, value) in results.items()
        )
        print(f"{name}: {'; '.join(shown)}", flush=True)


if __name__ == "__main__":
    main()
