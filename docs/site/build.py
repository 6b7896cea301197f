"""Build the site into build/site, with warnings as errors: python docs/site/build.py

The notebooks come with the output that `python notebooks/run.py` has given them, so run that first.
The sources are laid out in a temporary folder as they are in the repository, so that their links hold in both.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from contents import PAGES, arranged
from reference import api_pages, commands_page, toctree
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
EXECUTED, SITE = ROOT / "build" / "notebooks", ROOT / "build" / "site"


def with_output(notebook: Path) -> Path:
    """The executed copy of a notebook, which must have the same cells."""

    def cells(path: Path) -> list[str]:
        return [cell.source for cell in nbformat.read(path, as_version=4).cells]

    copy = EXECUTED / notebook.name
    if not copy.exists() or cells(copy) != cells(notebook):
        sys.exit(f"{notebook.name} has not been run in its present form. Run: python notebooks/run.py {notebook.stem}")
    return copy


def front_page(notebooks: list[Path]) -> str:
    """The README, and the tables of contents that make the sidebar."""
    pages = arranged(PAGES, sorted(path.stem for path in ROOT.glob("docs/*.md")))
    groups = {heading: [f"docs/{name}" for name in names] for heading, names in pages.items()}
    examples = ["notebooks/README", *(f"notebooks/{path.stem}" for path in notebooks), "results/README"]
    for_users = {heading: groups.pop(heading) for heading in ("Getting a bound", "Designing")}
    groups = for_users | {"Examples": examples, "Reference": ["api/index", "commands"]} | groups
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return "\n".join([readme, *(toctree(names, f":caption: {heading}") for heading, names in groups.items())])


def lay_out(source: Path) -> None:
    for name in ("docs", "notebooks", "results", "benchmarks", "tests", "qopt"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, source)
    notebooks = sorted(ROOT.glob("notebooks/*.ipynb"))
    for notebook in notebooks:
        shutil.copy(with_output(notebook), source / "notebooks")
    (source / "api").mkdir()
    for name, text in ({"index.md": front_page(notebooks), "commands.md": commands_page()} | api_pages()).items():
        (source / name).write_text(text, encoding="utf-8")


def main() -> int:
    with tempfile.TemporaryDirectory() as work:
        source, built = Path(work, "source"), Path(work, "site")
        lay_out(source)
        options = ["--fail-on-warning", "--quiet", "--conf-dir", str(HERE), "--doctree-dir", f"{work}/doctrees"]
        if status := build_main([*options, str(source), str(built)]):
            return status
        shutil.rmtree(SITE, ignore_errors=True)
        shutil.copytree(built, SITE)
    print(f"The site begins at {SITE / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
