"""The public surface is frozen: all that public_api.json lists must stay, though more may be added.

To record additions for a release, run with FISHSTATE_WRITE_DOCS=1.
"""

import inspect
import json
import os
import pkgutil
from dataclasses import fields
from pathlib import Path

import typer

import fishstate as fs
from fishstate.cli import app
from fishstate.workflows.cases.schema import CaseFile, ReadTable

PINNED = Path(__file__).with_name("public_api.json")
HELPERS = [
    "models.anchoveta:bad_periods",
    "models.diffusion:diffusion_values",
    "models.halibut:published",
    "policy.lqg:LinearQuadratic",
    "report:render",
]


def surface():
    """For each public name: its arguments in order, its flags, or its keys."""
    things = {name: getattr(fs, name) for name in fs.__all__}
    for name in ("models", "parts", "rules", "plots"):
        things |= {f"{name}.{member}": getattr(things[name], member) for member in things[name].__all__}
    things |= {name: pkgutil.resolve_name(f"fishstate.{name}") for name in HELPERS}
    for name in ("Fit", "Stock", "Policy"):
        methods = inspect.getmembers(things[name], inspect.isfunction)
        things |= {f"{name}.{member}": method for member, method in methods if not member.startswith("_")}
    found = {}
    for name, thing in things.items():
        plain = inspect.ismodule(thing) or name in ("Fit", "Policy") or name.endswith("Error")
        found[name] = [] if plain else list(inspect.signature(thing).parameters)
    for name, command in typer.main.get_command(app).commands.items():
        found[f"fishstate {name}"] = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
    found |= {"case file": list(CaseFile.model_fields), "case file read": list(ReadTable.model_fields)}
    return found | {"Fit fields": [field.name for field in fields(fs.Fit)]}


def test_nothing_public_was_removed_or_reordered():
    found = surface()
    if os.environ.get("FISHSTATE_WRITE_DOCS"):
        lines = (f"{json.dumps(name)}: {json.dumps(words)}" for name, words in found.items())
        PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    pinned = json.loads(PINNED.read_text())
    assert set(found) == set(pinned)
    for name, words in pinned.items():
        assert [word for word in found[name] if word in words] == words, name


def test_the_manual_and_the_type_stub_list_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    stub = Path(fs.__file__).with_suffix(".pyi").read_text().partition("__all__")[2]
    assert [name for name in fs.__all__ if f"`{name}`" not in page or f'"{name}"' not in stub] == []
