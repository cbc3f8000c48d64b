"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so a relative link means the same in both places.
"""

import sys
from pathlib import Path

from stencild import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "stencild"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "pages", "sources"]

root_doc = "README"
include_patterns = ["README.md", "deploy/README.md", "docs/**"]
exclude_patterns = [".*", "build", "dist"]
myst_heading_anchors = 6
highlight_language = "text"
suppress_warnings = ["misc.highlighting_failure"]

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # Most are Any; the docstrings give the shapes.
autodoc_default_options = {"members": True}
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"stencild {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
