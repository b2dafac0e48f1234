"""Builds the manual as a site: `make docs`. The pages are the repository's own, so they also read well there."""

import inspect
from pkgutil import resolve_name

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import fishstate
from fishstate.plots.base import Plot

project, release = "fishstate", fishstate.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "data/README.md", "docs/**.md"]
myst_heading_anchors = 4
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "signature"
# One entry may describe several names, and attributes are set out as parameters are.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
smartquotes = False  # The strings that an argument takes must be shown as they are typed.
html_theme, html_title, html_show_copyright = "furo", "fishstate", False

_NAMESPACES = ("models", "parts", "rules", "plots")
_AGE_PLOTS = "fishstate.plots.ages"
# What the public functions return. Users read these, and never make them.
_RESULTS = (
    "workflows.cases.case.Case",
    "workflows.assessment.Assessment",
    "workflows.scenarios.result.Scenarios",
    "core.simulation.synthetic.Synthetic",
    "diagnostics.Diagnosis",
    "diagnostics.Check",
    "policy.Outcome",
    "policy.Gain",
    "policy.hjb.optimum.Optimum",
    "policy.lqg.expansion.Expansion",
    "policy.lqg.LinearQuadratic",
    "decisions.advice.advice.Advice",
    "decisions.advice.tradeoffs.Frontier",
    "ages.advice.options.CatchOptions",
    "decisions.information.value.Information",
    "decisions.information.proposals.Proposal",
    "decisions.information.drivers.Drivers",
    "decisions.monitoring.monitor.Monitoring",
    "decisions.sensitivity.worlds.Sensitivity",
    "decisions.evaluation.evaluation.Evaluation",
    "workflows.cases.regressions.Demand",
    "workflows.doctor.Health",
    "studies.Reproduction",
)


def _entry(name: str) -> str:
    if not isinstance(thing := resolve_name(name), type):
        return f".. autofunction:: {name}\n"
    # Only the methods that are meant for users have their arguments or their result described.
    described = [
        member
        for member, method in inspect.getmembers(thing, inspect.isfunction)
        if not member.startswith("_") and "---" in (method.__doc__ or "")
    ]
    is_result = "Attributes\n" in thing.__doc__ and "Parameters\n" not in thing.__doc__
    members = f"   :members: {', '.join(described)}\n" if described else ""
    return f".. autoclass:: {name}{'()' * is_result}\n{members}"


def _reference() -> str:
    """Every public name, with its signature and docstring."""
    groups = {"fishstate": [f"fishstate.{name}" for name in fishstate.__all__ if name not in _NAMESPACES]}
    for space in _NAMESPACES:
        module = getattr(fishstate, space)
        groups[f"fishstate.{space}"] = [f"{module.__name__}.{name}" for name in module.__all__]
    plots = [name for name, thing in vars(fishstate.plots.ages).items() if isinstance(thing, Plot)]
    groups[_AGE_PLOTS] = [f"{_AGE_PLOTS}.{name}" for name in plots]
    groups["Results"] = [f"fishstate.{name}" for name in _RESULTS]
    entries = {title: "\n".join(map(_entry, names)) for title, names in groups.items()}
    return "\n".join(f"## {title}\n\n```{{eval-rst}}\n{text}```\n" for title, text in entries.items())


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    """Add what only a site can show: the contents, in the README's order, and the generated reference."""
    if page == "docs/reference":
        source[0] += "\n" + _reference()
    if page == root_doc:
        manual = source[0].partition("## Manual")[2]
        others = sorted(app.env.found_docs - {page})
        pages = sorted(others, key=lambda name: manual.index(name) if name in manual else len(manual))
        source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(pages) + "\n```\n"


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _complete)
