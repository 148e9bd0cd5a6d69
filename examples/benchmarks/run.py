"""Time cvxdesign and its peers, check every answer, and print Markdown tables.

The exit status is 1 if an answer of cvxdesign misses its tolerance.
"""

import argparse
import importlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from harness import Case, measure, table_head, table_rows
from threadpoolctl import threadpool_info

SECONDS_PER_METHOD = 1.0
LIBRARIES = ["numpy", "scipy", "cvxpy", "clarabel", "scs"]


def all_cases(full: bool) -> list[Case]:
    """The cases of every ``*_cases.py`` in this folder."""
    names = sorted(path.stem for path in Path(__file__).parent.glob("*_cases.py"))
    return [case for name in names for case in importlib.import_module(name).cases(full)]


def machine() -> str:
    """The hardware and the versions, to quote beside the figures."""
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    versions = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, BLAS threads: "
        f"{threads}. {platform.system()}, Python {platform.python_version()}, {versions}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the cases whose title has all these words")
    parser.add_argument("--full", action="store_true", help="the published sizes; takes minutes")
    parser.add_argument("--list", action="store_true", help="print the titles and stop")
    arguments = parser.parse_args()
    titled = {f"{case.table}: {case.name}": case for case in all_cases(arguments.full)}
    titles = [
        title for title in titled if all(word.lower() in title.lower() for word in arguments.words)
    ]
    if not titles:
        parser.error(f"no title has all of {arguments.words}; --list shows the titles")
    if arguments.list:
        print("\n".join(titles))
        return
    print(machine())
    if not arguments.full:
        print("Small cases, run once with their imports: use --full for times worth quoting.")
    table, failed = None, False
    for case in map(titled.__getitem__, titles):
        if case.table != table:
            table = case.table
            print(table_head(table))
        results = measure(case, SECONDS_PER_METHOD if arguments.full else 0.0)
        print(table_rows(case, results), flush=True)
        failed |= any(result.failed for result in results)
    if failed:
        sys.exit(1)


if __name__ == "__main__":
    main()
