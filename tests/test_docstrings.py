"""Every public docstring says how to call the thing, and its examples run."""

import doctest
import inspect
import re
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

import fishstate as fs
from fishstate.plots.base import Plot

PACKAGE = Path(fs.__file__).parent
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)
SLOW = ["fishstate.estimators.bayes.traces"]  # PyMC takes most of a minute to compile its sampler.


def examples_in(module):
    """Each starts with no names, so it must import what it uses. doctest's own finder passes over plots."""
    found = doctest.DocTestFinder().find(module, globs={})
    for name, plot in vars(module).items():
        if isinstance(plot, Plot) and plot._draw.__module__ == module.__name__:
            found.append(doctest.DocTestParser().get_doctest(plot.__doc__, {}, name, module.__file__, None))
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", [pytest.param(m, marks=[pytest.mark.slow] * (m in SLOW)) for m in WITH_EXAMPLES])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    runner, report = doctest.DocTestRunner(verbose=False), []
    for test in examples_in(import_module(name)):
        assert not any(example.options.get(doctest.SKIP) for example in test.examples), test.name
        runner.run(test, out=report.append)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    assert runner.tries and not runner.failures, "".join(report)
    assert not list(tmp_path.iterdir()), "an example left files behind"


# The results and helpers that users meet, with the methods that they call.
OTHERS = {
    "Fit": "by_year estimates summary save history present",
    "Model": "bind",
    "Stock": "between table",
    "Policy": "quota update save table in_words formula",
    "workflows.cases.case:Case": "fit",
    "workflows.assessment:Assessment": "write",
    "workflows.scenarios.result:Scenarios": "table write",
    "workflows.cases.regressions:Demand": "",
    "workflows.doctor:Health": "",
    "diagnostics:Diagnosis": "to_dict",
    "diagnostics:Check": "",
    "policy:Outcome": "gain",
    "policy:Gain": "",
    "policy.hjb.optimum:Optimum": "table catch value bliss",
    "policy.lqg.expansion:Expansion": "",
    "policy.lqg:LinearQuadratic": "solve",
    "decisions.advice.advice:Advice": "table by_year kobe",
    "decisions.advice.tradeoffs:Frontier": "table",
    "decisions.information.value:Information": "table",
    "decisions.information.proposals:Proposal": "",
    "decisions.information.drivers:Drivers": "table",
    "decisions.monitoring.monitor:Monitoring": "table",
    "decisions.sensitivity.worlds:Sensitivity": "table status",
    "decisions.evaluation.evaluation:Evaluation": "table by_year paths",
    "ages.advice.options:CatchOptions": "table reference_table at_age",
    "core.simulation.synthetic:Synthetic": "",
    "studies:Reproduction": "",
    "models.anchoveta:bad_periods": "",
    "models.diffusion:diffusion_values": "",
    "models.halibut:published": "",
    "report:render": "",
}


def public():
    things = {name: getattr(fs, name) for name in fs.__all__}
    for space in ("models", "parts", "rules", "plots"):
        module = things.pop(space)
        things |= {f"{space}.{name}": getattr(module, name) for name in module.__all__}
    things |= {f"plots.ages.{name}": one for name, one in vars(fs.plots.ages).items() if isinstance(one, Plot)}
    for place, methods in OTHERS.items():
        name = place.rpartition(":")[2]
        things[name] = resolve_name(f"fishstate.{place}")
        things |= {f"{name}.{method}": getattr(things[name], method) for method in methods.split()}
    return things


def sections(thing):
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.cleandoc(thing.__doc__), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names that a section describes. One line may name several."""
    heads = re.findall(r"^(\S.*)\n +\S", section, re.M)
    return [name.lstrip("*") for head in heads for name in head.split(", ")]


def faults(thing):
    found, is_class = sections(thing), inspect.isclass(thing)
    if is_class and "Attributes" in found and "Parameters" not in found:  # A result, which users never make.
        known = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
        known |= set(re.findall(r"self\.(\w+)", inspect.getsource(thing)))
        yield from (f"it has no attribute {name}" for name in entries(found["Attributes"]) if name not in known)
        return
    signature = inspect.Signature() if is_class and issubclass(thing, Exception) else inspect.signature(thing)
    arguments, described = set(signature.parameters), set(entries(found.get("Parameters", "")))
    yield from (f"{name} is not under Parameters" for name in sorted(arguments - described - {"self"}))
    yield from (f"it takes no {name}" for name in sorted(described - arguments))
    if not (is_class or "Returns" in found or signature.return_annotation in (None, "None")):
        yield "there is no Returns"
    # A method without arguments needs no example.
    if ">>> " not in found.get("Examples", "") and arguments != {"self"}:
        yield "there is no example"


def test_public_docstrings_give_every_argument_the_result_and_an_example():
    assert [f"{name}: {fault}" for name, thing in public().items() for fault in faults(thing)] == []
