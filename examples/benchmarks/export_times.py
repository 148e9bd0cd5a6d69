"""Time export. ``--full`` takes 20,000 candidates, and prints the table of docs/export.md."""

import argparse
import tempfile
import time
from pathlib import Path

import cvxdesign as cd

CASES = [("lp", ".mps"), ("lp", ".cbf"), ("D", ".cbf"), ("sdp", ".cbf")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    candidates = 20_000 if parser.parse_args().full else 100
    quartics = cd.Polynomials(cd.Box([(-1, 1), (-1, 1)]), 4)
    print("| Program | File | MB | Seconds |\n|---|---|---|---|")
    for program, suffix in CASES:
        posed = cd.formulate(quartics, program=program, candidates=candidates)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, program).with_suffix(suffix)
            started = time.process_time()
            posed.export(path)
            seconds, megabytes = time.process_time() - started, path.stat().st_size / 1e6
        print(f'| `"{program}"` | `{suffix}` | {megabytes:.3g} | {seconds:.2g} |')


if __name__ == "__main__":
    main()
