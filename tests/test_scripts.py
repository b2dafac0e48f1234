import ast
from importlib import import_module
from pathlib import Path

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
