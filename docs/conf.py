"""Sphinx settings. `scripts/docs` builds the manual."""

import sketchtt

project = "sketchtt"
release = sketchtt.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
# Docstrings put names in single backticks, which become links where the name is documented.
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
# The docstrings give the types in words.
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme_options = {"page_width": "1100px", "description": "Tensor-train compression with TensorSketch"}
html_show_copyright = False
