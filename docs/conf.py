"""The settings of Sphinx, with which `./run docs` builds the site from the Markdown pages."""

import sys
from pathlib import Path

from eit_fenicsx import __version__

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = html_title = "eit-fenicsx"
release = __version__
extensions = ["myst_parser", "sphinx_copybutton", "mathml", "reference_pages"]
source_suffix = {".md": "markdown", ".myst": "markdown"}  # generated pages end in .myst
nitpicky = True

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the -- of a flag into a dash
add_module_names = False
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a page opened as a file may not fetch the others
