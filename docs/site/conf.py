"""The site of `make docs`. Its source is the root of the project, and its first page the README.

The pages are plain Markdown, so whatever only Sphinx understands is added here.
"""

import importlib
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))

from prmdp_gym import __version__  # noqa: E402

# The sidebar, as pages of docs/. A page that is missing here fails the build.
NAVIGATION = {
    "Tutorials": ["tutorials/agent", "tutorials/model", "tutorials/order"],
    "Models": ["mathematics", "environments", "inventory", "own-model"],
    "Planning": ["planning", "criteria", "guarantee", "evaluation", "comparing"],
    "Sales": ["sales", "files", "order-method"],
    "Reference": ["api", "reference/*", "upgrading"],
    "Background": ["algorithms", "benchmarks", "study", "architecture", "../CONTRIBUTING"],
}
PINNED = (ROOT / "tests/release/surface.txt").read_text("utf-8")
PUBLIC_MEMBERS = set(re.findall(r"^[\w.]+\.[A-Z]\w*\.(\w+)", PINNED, re.M))

project = "prmdp"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_default_options = {"members": True, "inherited-members": "Env,Wrapper,VectorEnv,tuple"}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False  # Gymnasium's belong to its own site
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"prmdp {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False


def load_lazy_names(app):
    """Autodoc passes over, in silence, a name that its package has not yet imported."""
    for page in ROOT.glob("docs/reference/*.rst"):
        package = importlib.import_module(page.stem)
        for name in package.__all__:
            setattr(package, name, getattr(package, name))


def add_navigation(app, name, source):
    if name == root_doc:
        for caption, pages in NAVIGATION.items():
            options = [":hidden:", ":glob:", f":caption: {caption}"]
            entries = [f"docs/{page}" for page in pages]
            source[0] += "\n".join(["", "```{toctree}", *options, *entries, "```", ""])


def skip_private_member(app, kind, name, member, skip, options):
    """Of a class, show only the members that later releases promise to keep."""
    in_a_class = bool(app.env.current_document.autodoc_class)
    return skip or (in_a_class and name not in PUBLIC_MEMBERS)


def write_mathml(translator, node):
    """Browsers typeset MathML themselves, so the site needs no script and no network."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        translator.body.append(f'<div class="formula">{formula}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_index(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("builder-inited", load_lazy_names)
    app.connect("source-read", add_navigation)
    app.connect("autodoc-skip-member", skip_private_member)
    app.connect("build-finished", write_index)
