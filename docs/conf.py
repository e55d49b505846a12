"""Settings of the site: `sphinx-build -W docs build/site`."""

import npmle

project = html_title = "npmle"
release = npmle.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"

# The tables of reference.md make a page for each name, in `generated`.
templates_path = exclude_patterns = ["templates"]
autosummary_context = {
    "only_members": {
        "Table": "line, text, numbers, times, flags, intervals",
        "HazardsRegressor": "fit, predict, predict_survival_function, score",
        "LinearLikelihood": "forward, adjoint",
    }
}
autodoc_default_options = {
    "exclude-members": "table_columns, table_notes, labelled, smooth_prior, title"
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # each docstring gives the types in a reader's words
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
