"""Sphinx settings. A page whose header says ``file_format: mystnb`` is run at the build."""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "extensions"))
# The kernels inherit this, and under any other backend a page would silently lose its pictures.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"

project = "cvxdesign"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "lessons",
]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

# A page runs again only when its code changes: delete docs/_build after a change to the package.
nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
nb_output_stderr = "remove"
nb_merge_streams = True

html_theme = "furo"
html_title = "cvxdesign"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
copybutton_selector = "div:not(.output) > div.highlight pre"
