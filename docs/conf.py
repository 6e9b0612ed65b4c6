"""Sphinx's settings. The site is the repository's Markdown, with the README as its first page."""

import re
from typing import Any

from dismod_py import __version__

project = html_title = "dismodpy"
release = __version__
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/**.md"]
nitpicky = True
smartquotes = False  # they would turn the two hyphens of a flag into a dash
myst_heading_anchors = 4
highlight_language = "text"
html_theme = "furo"
html_show_copyright = html_copy_source = False


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """The sidebar follows the README's table of pages, so that no page needs Sphinx's syntax.

    A page that the table lacks is then a warning.
    """
    if page == root_doc:
        table = source[0].partition("\n## Manual\n")[2]
        for kind, links in re.findall(r"^\| (\w[^|]*) \| (\[.*) \|$", table, re.M):
            pages = "\n".join(re.findall(r"\]\(([^)]+)\.md\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {kind}\n\n{pages}\n```\n"


def setup(app: Any) -> None:
    app.connect("source-read", add_navigation)
