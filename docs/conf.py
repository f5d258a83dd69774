"""Sphinx settings. `scripts/docs` builds the manual."""

import sketchtt

project = "sketchtt"
release = sketchtt.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
# Docstrings put names in single backticks, which become links where the name is documented.
default_role = "py:obj"

myst_heading_anchors = 3

autodoc_member_order = "bysource"
# The docstrings give the types in words.
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    # Every script runs, and one that fails stops the build.
    "filename_pattern": ".",
    "abort_on_example_error": True,
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
