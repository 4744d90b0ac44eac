"""The manual as a site: `sphinx-build -W docs build/site`, with the `docs` extra installed.

The pages are plain Markdown, so that they read well on a code host too. What only the site has is
added here: the navigation, the options of the commands, and formulas as MathML.
"""

import argparse
import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import fiml
from fiml._cli import make_parser

project = "fiml"
release = fiml.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
myst_dmath_allow_digits = myst_dmath_allow_space = False  # So that a price is not a formula.
highlight_language = "text"
smartquotes_action = "D"  # Dashes only, since what is quoted is often to be typed.

default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style"), ("Options", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"fiml {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


def navigation(index: str) -> str:
    """Each `##` section of index.md is a group, of the pages that its table's rows start with.

    Sphinx warns of a page that is in no group.
    """
    trees = []
    for section in index.split("\n## ")[1:]:
        title = section.partition("\n")[0]
        pages = re.findall(r"(?m)^\| \[(.+?)\]\(([\w/-]+)\.md\)", section)
        entries = "".join(f"{name} <{page}>\n" for name, page in pages)
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}```\n")
    return "".join(trees)


def commands() -> str:
    """A section for each command, with what its `--help` prints."""
    actions = make_parser()._actions  # noqa: SLF001
    [parsers] = [action.choices for action in actions if isinstance(action.choices, dict)]
    sections = []
    for name, parser in parsers.items():
        parser.formatter_class = lambda prog: argparse.HelpFormatter(prog, width=84)
        sections.append(f"\n## fiml {name}\n\n```text\n{parser.format_help()}```\n")
    return "".join(sections)


def complete(app, page: str, source: list[str]) -> None:
    """Add to a page what is generated, and keep its links to the repository's root in the site."""
    text = source[0]
    if page == "index":
        text += navigation(text)
    elif page == "reference":
        text += "\n```{toctree}\n:hidden:\n:glob:\n\nreference/*\n```\n"
    elif page == "command-line":
        text += commands()
    elif page == "contributing":
        original = Path(app.srcdir).parent / "CONTRIBUTING.md"
        app.env.note_dependency(original)
        text = original.read_text(encoding="utf-8").replace("](docs/", "](")
    text = re.sub(r"\]\((\.\./)+CONTRIBUTING\.md", "](/contributing.md", text)
    source[0] = re.sub(r"\]\((\.\./)+README\.md[^)]*", "](/index.md", text)


def link_members(app, kind, name, item, options, lines: list[str]) -> None:
    """In a docstring, make a link of a name such as `Model.solve`."""
    member = rf"`((?:{'|'.join(fiml.__all__)})\.\w+)`"
    lines[:] = [re.sub(member, r":py:obj:`\1`", line) for line in lines]


def inline_formula(writer, node) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def displayed_formula(writer, node) -> None:
    writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app) -> None:
    app.connect("source-read", complete)
    app.connect("autodoc-process-docstring", link_members)
    app.add_html_math_renderer("mathml", (inline_formula, None), (displayed_formula, None))
