"""Sphinx settings. Build with `sphinx-build -W docs docs/_build`."""

import os
import re
import sys
from pathlib import Path

import sklearn_kr

project = "sklearn-kr"
release = version = sklearn_kr.__version__

# The gallery would show every refresh of a progress bar as a line.
os.environ["TQDM_DISABLE"] = "1"

sys.path.append(str(Path(__file__).parent / "_extensions"))
extensions = [
    "outputs",
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
smartquotes = False  # They would bend the quotes of values such as C="auto".

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

pages_with_outputs = ["getting_started", "choosing_c", "clustering", "comparing_groups"]
pages_with_outputs += ["data", "neighbors", "unmixing", "barycenters", "limits"]

autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "capture_repr": (),
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": 3600,  # The times would mostly be those of compiling.
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["custom.css"]
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"navbar_align": "left", "header_links_before_dropdown": 4}
# These pages have no subpages, so a sidebar would only narrow their tables.
html_sidebars = {
    page.stem: [] for page in Path(__file__).parent.glob("*.md") if page.stem != "api"
}


def remove_saved_picture(app, exception):
    """The gallery runs examples in their own folder, where one saves a picture."""
    Path(app.srcdir, "../examples/colour_tiles.png").unlink(missing_ok=True)


def drop_false_links(app, what, name, obj, options, lines):
    """Keep `n_features_in_` in a shape, and scikit-learn's labels, as plain text."""
    for k, line in enumerate(lines):
        line = re.sub(r":ref:`(.*?) <.*?>`", r"\1", line)
        lines[k] = re.sub(r"(shape \(.*\w)_(?=,?\))", r"\1\\_", line)


def drop_foreign_versions(app, what, name, obj, options, lines):
    """Remove the notes on scikit-learn's versions from the docstrings it passes on."""
    lines[:] = [line for line in lines if ".. versionadded::" not in line]


def setup(app):
    app.connect("autodoc-process-docstring", drop_foreign_versions, priority=900)
    app.connect("autodoc-process-docstring", drop_false_links, priority=900)
    app.connect("build-finished", remove_saved_picture)
