"""Sphinx's settings."""

import skuq

project = "skuq"
release = skuq.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,_MetadataRequester,_SetOutputMixin"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False


def _skip_routing(app, what, name, obj, skip, options):
    """Leave out the methods that scikit-learn generates, whose text links into its own manual."""
    return True if name.endswith("_request") or name in ("set_output", "get_metadata_routing") else None


def setup(app):
    app.connect("autodoc-skip-member", _skip_routing)
