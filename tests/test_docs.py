"""The docs name only what exists. The build of the site checks their links, and tests/examples.py their code."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "notebooks/README.md", ROOT / "results/README.md"]

FOLDERS = r"qopt|tests|docs|notebooks|results|benchmarks|\.ci|\.github"
PATH = re.compile(rf"(?<![\w./-])((?:{FOLDERS})/[\w./-]*|[\w./-]+\.py\b)")
NAME = re.compile(r"(?<![\w./-])qopt(?:\.\w+)+")


def exists(name):
    parent, _, last = name.rpartition(".")
    try:
        owner = pkgutil.resolve_name(parent)
        # A field of a dataclass is no attribute of the class itself.
        fields = [field for base in getattr(owner, "__mro__", ()) for field in inspect.get_annotations(base)]
        return last in fields or pkgutil.resolve_name(name) is not None
    except (AttributeError, ImportError):
        return False


def missing_from(text):
    code = " ".join(re.findall(r"`([^`\n]+)`", text))
    paths = [path for path in PATH.findall(code) if not (ROOT / path).exists()]
    return paths + [name for name in NAME.findall(code) if not exists(name)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_paths_and_names_exist(page):
    assert missing_from(page.read_text(encoding="utf-8")) == []


def test_stale_paths_and_names_are_found():
    text = (
        "`qopt/inputs/units.py`, `python bounds/solve.py`, `tests/gone/`, `qopt.Result.q`, `qopt.solver.search.gone(x)`"
    )
    assert missing_from(text) == ["bounds/solve.py", "tests/gone/", "qopt.solver.search.gone"]


def test_each_equation_leads_to_a_function():
    theory = (ROOT / "docs/theory.md").read_text(encoding="utf-8")
    table = theory.partition("## From equation to function")[2].partition("\n## ")[0]
    rows = {part: NAME.findall(rest) for part, rest in re.findall(r"^\| \*\*(.+?):\*\*(.*)", table, re.MULTILINE)}
    equations = [f"eq. {number}" for number in ("1", "13, 14", "15a", "15b, 17", "18", "19", "20")]
    for part in [*equations, "Table I", "Table II", "Section IV", "Section V"]:
        assert rows[part] and all(map(exists, rows[part])), part
