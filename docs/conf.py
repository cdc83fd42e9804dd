"""The manual as a site: `sphinx-build -c docs . site`.

The site's source is the checkout itself, so that links between pages work there as in a repository browser.
What only Sphinx understands is added here, and stands in no page.
"""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import krimi_engine

ROOT = Path(__file__).parents[1]

project = "KriMI"
author = copyright = "The KriMI developers"
release = krimi_engine.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "data/README.md"]
exclude_patterns = [".*", "site"]
myst_heading_anchors = 4
# Two hyphens begin a flag, and are no dash.
smartquotes = False
default_role = "literal"
napoleon_google_docstring = False
napoleon_use_ivar = True
autodoc_typehints = "none"
autodoc_member_order = "bysource"
html_theme = "furo"
html_logo = str(ROOT / "assets" / "logo.svg")


def _contents(readme: str, pages: set[str]) -> str:
    """The pages in the order of the README's table, and then those that it does not name."""
    linked = re.findall(r"\]\(([\w/-]+)\.md\)", readme.partition("## Manual")[2])
    ordered = dict.fromkeys([*linked, *sorted(pages - {root_doc})])
    return "\n".join(["```{toctree}", ":hidden:", *ordered, "```"])


def _reference() -> str:
    """By import, since the public functions get their keywords and docstrings from the options."""
    lines = ["```{eval-rst}"]
    for name in vars(krimi_engine)["__all__"]:
        public = getattr(krimi_engine, name)
        if isinstance(public, type):
            lines += [f".. autoclass:: krimi_engine.{name}", "   :members:", ""]
        elif callable(public):
            lines += [f".. autofunction:: krimi_engine.{name}", ""]
    return "\n".join([*lines, "```"])


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += "\n" + _contents(source[0], app.env.found_docs)
    elif page == "docs/api":
        source[0] += "\n" + _reference()


def _add_start_page(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("build-finished", _add_start_page)
