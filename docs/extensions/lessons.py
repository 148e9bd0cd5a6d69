"""A Sphinx extension that offers each lesson's handouts, and folds its solutions away."""

from pathlib import Path

from docutils import nodes
from handouts import LESSON, SOLUTIONS, handouts
from sphinx.application import Sphinx

LABELS = {".ipynb": "notebook", "-solutions.ipynb": "notebook with solutions", ".py": "script"}


def offer_handouts(app: Sphinx, page: Path, doctree: nodes.document) -> None:
    """Write them beside the built page, and link to them below its title."""
    folder = Path(app.outdir) / page.parent.name
    folder.mkdir(parents=True, exist_ok=True)
    links = []
    for ending, text in handouts(page).items():
        (folder / f"{page.stem}{ending}").write_text(text, "utf-8")
        links.append(f'<a download href="{page.stem}{ending}">{LABELS[ending]}</a>')
    doctree.next_node(nodes.section).insert(1, html(f"<p>Download: {' · '.join(links)}</p>"))


def fold_solutions(doctree: nodes.document) -> None:
    """Show them only to a reader who asks."""
    for section in doctree.findall(nodes.section):
        if section[0].astext() == SOLUTIONS:
            section.insert(1, html('<details class="solutions"><summary>Show them</summary>'))
            section.append(html("</details>"))


def html(text: str) -> nodes.raw:
    """A node that other builders skip."""
    return nodes.raw("", text, format="html")


def finish_lesson(app: Sphinx, doctree: nodes.document, name: str) -> None:
    """Leave every other page as it is."""
    page = Path(app.env.doc2path(name))
    if page.parent.name == "course" and LESSON.fullmatch(page.stem):
        offer_handouts(app, page, doctree)
        fold_solutions(doctree)


def setup(app: Sphinx) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("doctree-resolved", finish_lesson)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
