"""Every code block of the manual prints what its page shows, and every example runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import cvxdesign as cd
from tests.project import pages

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SCRIPTS = [
    path
    for path in sorted((ROOT / "examples").rglob("*.py"))
    if "__main__" in path.read_text("utf-8")
]
MODULES = [found.name for found in pkgutil.walk_packages(cd.__path__, "cvxdesign.")]
WITH_CODE = [page for page in PAGES if pages.EXAMPLE.search(page.read_text("utf-8"))]


def relative(path):
    return path.relative_to(ROOT).as_posix()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", WITH_CODE, ids=relative)
def test_the_code_of_a_page_runs_and_prints_what_the_page_shows(page):
    for example in pages.run(page):
        assert not (example.is_outdated or example.is_unshown), (
            f"{example.match[0]}\n\nnow prints\n\n{example.printed}\n"
            f"If that is right, run: python -m tests.project.pages {relative(page)}"
        )


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_links_and_named_scripts_exist(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", text)
    scripts = re.findall(r"\b(?:examples|tests|cvxdesign)/[\w/]+\.py", text)
    targets = [page.parent / link for link in links] + [ROOT / script for script in scripts]
    assert [str(target) for target in targets if not target.exists()] == []


@pytest.mark.parametrize("script", SCRIPTS, ids=relative)
def test_an_example_runs_and_has_something_to_show(script, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys, "argv", [str(script)])
    monkeypatch.syspath_prepend(script.parent)
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as stop:
        assert not stop.code
    assert capsys.readouterr().out or list(tmp_path.iterdir())


def test_docstring_examples_give_what_they_show():
    results = [
        doctest.testmod(importlib.import_module(name), extraglobs={"cd": cd, "np": np})
        for name in MODULES
    ]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > len(cd.__all__)
