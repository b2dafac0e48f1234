"""Every public docstring says how to call the thing, and its examples run."""

import doctest
import sys
from importlib import import_module
from pathlib import Path

import pytest

import fishstate as fs
from fishstate.plots.base import Plot

PACKAGE = Path(fs.__file__).parent
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def examples_in(module):
    """Each starts with no names, so it must import what it uses. doctest's own finder passes over plots."""
    found = doctest.DocTestFinder().find(module, globs={})
    for name, plot in vars(module).items():
        if isinstance(plot, Plot) and plot._draw.__module__ == module.__name__:
            found.append(doctest.DocTestParser().get_doctest(plot.__doc__, {}, name, module.__file__, None))
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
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
