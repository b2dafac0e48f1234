"""Builds the manual as a site: `make docs`. The pages are the repository's own, so they also read well there."""

import re
from textwrap import indent

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import fishstate

project, release = "fishstate", fishstate.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "data/README.md", "docs/**.md"]
myst_heading_anchors = 4
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "signature"
html_theme, html_title, html_show_copyright = "furo", "fishstate", False

_NAMESPACES = ("models", "parts", "rules", "plots")


def _entry(module: str, name: str, thing: object) -> str:
    if isinstance(thing, type):
        return f".. autoclass:: {module}.{name}\n   :members:\n"
    return f".. autofunction:: {module}.{name}\n"


def _reference() -> str:
    """Every public name, with its signature and docstring."""
    groups = {"fishstate": (fishstate, [name for name in fishstate.__all__ if name not in _NAMESPACES])}
    for name in _NAMESPACES:
        module = getattr(fishstate, name)
        groups[f"fishstate.{name}"] = module, module.__all__
    sections = []
    for title, (module, names) in groups.items():
        entries = "\n".join(_entry(module.__name__, name, getattr(module, name)) for name in names)
        sections.append(f"## {title}\n\n```{{eval-rst}}\n{entries}```\n")
    return "\n".join(sections)


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    """Add what only a site can show: the contents, in the README's order, and the generated reference."""
    if page == "docs/reference":
        source[0] += "\n" + _reference()
    if page == root_doc:
        manual = source[0].partition("## Manual")[2]
        others = sorted(app.env.found_docs - {page})
        pages = sorted(others, key=lambda name: manual.index(name) if name in manual else len(manual))
        source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(pages) + "\n```\n"


def _keep_layout(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Docstrings set out equations and tables with spaces, which reStructuredText must be told to leave alone."""
    paragraphs = "\n".join(lines).split("\n\n")
    kept = [f"::\n\n{indent(text, '    ')}" if re.search(r"  |\n---", text) else text for text in paragraphs]
    lines[:] = "\n\n".join(kept).split("\n")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", _keep_layout)
    app.connect("source-read", _complete)
