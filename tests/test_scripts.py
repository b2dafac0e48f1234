import ast
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def test_what_the_benchmarks_and_scripts_import_of_fishstate_is_there():
    """They need other programs to run, so nothing else notices when a name that they use has moved."""
    imports = [
        (path.name, node.module, alias.name)
        for folder in ("benchmarks", "scripts")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fishstate")
        for alias in node.names
    ]
    assert imports
    for script, module, name in imports:
        assert hasattr(import_module(module), name) or import_module(f"{module}.{name}"), script


def test_every_library_that_the_package_imports_is_declared():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    names = {canonicalize_name(Requirement(line).name) for line in declared}
    # These come with an extra of Dask's, and as ArviZ's own parts.
    names |= {"distributed", "arviz-base", "arviz-plots", "arviz-stats"}
    nodes = [node for path in (ROOT / "fishstate").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    for module in {name.partition(".")[0] for name in modules} - {"fishstate", *sys.stdlib_module_names}:
        assert canonicalize_name({"arro3": "arro3-core"}.get(module, module)) in names, module


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("uv"), reason="Only uv can install the oldest versions.")
def test_the_oldest_versions_that_are_allowed_work():
    subprocess.run([sys.executable, ROOT / "scripts" / "check_wheel.py", "--lowest"], check=True)
