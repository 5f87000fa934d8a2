"""Sphinx's settings for `make docs`. The site loads nothing from any other host."""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parents[2]))

project = "mesa_sir"
extensions = ["myst_parser", "docs.site.reference"]
source_suffix = ".md"
myst_heading_anchors = 4
smartquotes = False
default_role = "code"  # so that `backticks` mean in a docstring what they mean in Markdown
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False
html_domain_indices = False


def _without_links_to_folders(app: Sphinx, page: str, source: list[str]) -> None:
    """The site has no copy of a folder of the repository, so such a link keeps only its text."""
    here = app.env.doc2path(page).parent
    for link, text, target in re.findall(r"(\[([^]]*)\]\((\.\./[^)]*)\))", source[0]):
        if (here / target).is_dir():
            source[0] = source[0].replace(link, text)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _without_links_to_folders)
