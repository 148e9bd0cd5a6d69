"""What ``import cvxdesign`` offers, and what it costs."""

import subprocess
import sys
from pathlib import Path

import pytest

import cvxdesign as cd

HEAVY = ["cvxpy", "pandas", "matplotlib", "dask", "flint", "shapely", "formulaic", "scipy.optimize"]


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_importing_loads_nothing_heavy():
    loaded = python("import sys, cvxdesign; print(*sys.modules)").stdout.split()
    assert [name for name in HEAVY if name in loaded] == []


@pytest.mark.parametrize("name", cd.__all__)
def test_a_public_name_has_an_example_and_a_place_in_the_reference(name):
    assert ">>>" in getattr(cd, name).__doc__
    assert f"cvxdesign.{name}\n" in (Path(__file__).parents[2] / "docs/api.md").read_text("utf-8")


def test_a_missing_extra_is_named():
    code = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "pandas", "formulaic", "flint", "dask"]))
import cvxdesign as cd
design = cd.quadrature(cd.Polynomials(cd.Ball(2), 2), solver="nnls")
formula = lambda: cd.Formula({"a": [1, 2]}, "a")
for feature in (design.plot, design.to_frame, formula, lambda: cd.prove(design)):
    try:
        feature()
    except cd.DesignError as error:
        print(isinstance(error, ImportError), str(error).partition("cvxdesign[")[2].split("]")[0])
"""
    lines = python(code).stdout.splitlines()
    assert lines == ["True plot", "True tables", "True tables", "True rigorous"]
