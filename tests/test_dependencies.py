"""Whatever the source imports is declared, so that a fresh install has it."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
BROUGHT_BY = {"jaxlib": "jax", "distributed": "dask", "cloudpickle": "dask", "IPython": "ipykernel"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [line for name in ("cad", "dask", "notebooks") for line in project["optional-dependencies"][name]]
    declared = {re.match(r"\w+", line)[0] for line in project["dependencies"] + extras}
    packages = {name.partition(".")[0] for path in ROOT.glob("qopt/**/*.py") for name in imported(path)}
    needed = {BROUGHT_BY.get(name, name) for name in packages - sys.stdlib_module_names - {"qopt"}}
    assert needed - declared == set()
