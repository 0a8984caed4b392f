"""The site that `make docs` builds."""

import re

import fastdual

project = "fastdual"
release = fastdual.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["samples", "sg_execution_times.rst"]
templates_path = ["_templates"]
myst_heading_anchors = 3
smartquotes = False  # It would turn a flag's two hyphens into a dash.

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
napoleon_google_docstring = False
napoleon_use_ivar = True
# Names that differ only in case would share a file on macOS and Windows.
autosummary_filename_map = {"fastdual.Gravity": "fastdual.Gravity-class"}

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "show_signature": False,
    "inspect_global_variables": False,
}

html_theme = "furo"
html_title = f"fastdual {release}"
html_show_copyright = html_show_sourcelink = html_copy_source = False


def _name_each_attribute(app, what, name, obj, options, lines):
    """Sphinx would show the attributes ``x, y`` as one named y, of the type "x,"."""
    for index, line in enumerate(lines):
        if field := re.match(r"(:ivar |:vartype )([\w, ]+)(:.*)", line):
            lines[index] = field[1] + field[2].replace(", ", ",") + field[3]


def setup(app):
    app.connect("autodoc-process-docstring", _name_each_attribute, priority=600)
