"""Sphinx settings. The source folder is the checkout, so the pages' links also work unbuilt."""

import bayessearch

project, release, copyright = "bayessearch", bayessearch.__version__, "the bayessearch developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
default_role = "literal"

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # they are stored with their output; `make notebooks` runs them again

autodoc_default_options = {"members": True}
autodoc_typehints, autodoc_preserve_defaults, autodoc_inherit_docstrings = "none", True, False
napoleon_use_ivar, napoleon_use_rtype, napoleon_use_param = True, False, False

html_theme, html_title = "furo", "bayessearch"
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = False

CONTENTS = {
    "Learn": """notebooks/quickstart notebooks/fast-food notebooks/guide notebooks/brazil
        notebooks/assumptions docs/choosing""",
    "The four models": """notebooks/nonsequential notebooks/private-cost notebooks/clearinghouse
        notebooks/dynamic docs/equations docs/priors docs/estimators""",
    "Your data": "docs/input docs/margins docs/evidence docs/panels docs/groups docs/diagnostics",
    "Answers": "docs/policy",
    "Look up": """docs/reference docs/api docs/benchmarks docs/extending docs/architecture
        CHANGELOG CONTRIBUTING""",
}


def add_contents(app, page, source):
    """A table of contents in the README itself would show as code wherever else it is read."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            entries = "\n".join(pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def setup(app):
    app.connect("source-read", add_contents)
