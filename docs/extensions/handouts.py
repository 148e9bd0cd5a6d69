"""The notebooks and the script of a lesson, made from its page."""

import re
from pathlib import Path

import jupytext
from nbformat import NotebookNode

SOLUTIONS = "Solutions"
LINK = re.compile(r"\[([^\]]+)\]\(([\w./-]+)\.md(?:#[\w-]+)?\)")
LESSON = re.compile(r"\d+-[\w-]+")


def handouts(page: Path) -> dict[str, str]:
    """By the end of its name: the notebook for students, the whole notebook, and the script."""
    text = LINK.sub(relinked, page.read_text("utf-8"))
    questions = text.partition(f"\n## {SOLUTIONS}\n")[0]
    return {
        ".ipynb": jupytext.writes(notebook(questions), "ipynb"),
        "-solutions.ipynb": jupytext.writes(notebook(text), "ipynb"),
        ".py": jupytext.writes(notebook(text), "py:percent"),
    }


def relinked(link: re.Match[str]) -> str:
    """Notebooks travel without the manual, so they link only to each other."""
    words, target = link.groups()
    return f"[{words}]({target}.ipynb)" if LESSON.fullmatch(target) else words


def notebook(text: str) -> NotebookNode:
    """The cells of a page, without the header that only Sphinx reads."""
    cells = jupytext.reads(text, "md:myst")
    cells.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"},
        "jupytext": {"notebook_metadata_filter": "-all"},
    }
    return cells
