"""Run the examples of the docstrings, the README and the docs: pytest tests/examples.py

A plain `pytest` passes this file by, to stay short. `.ci/run` names it.
"""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pytest
from markdown_it import MarkdownIt
from public import callables

import qopt

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    """The fenced Python blocks of a Markdown page, each after the blank lines that keep its line numbers."""
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    fences = [token for token in tokens if token.type == "fence" and token.info.strip() in ("python", "py")]
    return ["\n" * (fence.map[0] + 1) + fence.content for fence in fences]


def docstrings_with_examples():
    for path in sorted(ROOT.glob("qopt/**/*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            yield from (found for found in doctest.DocTestFinder().find(import_module(name)) if found.examples)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if python_blocks(page)]
DOCSTRINGS = list(docstrings_with_examples())
PUBLIC = {f"{thing.__module__}.{thing.__qualname__}": thing for thing in callables().values()}


@pytest.fixture(autouse=True)
def as_a_user_starts(tmp_path, monkeypatch):
    """An empty folder, and JAX in single precision. An example that changes either leaves no trace."""
    monkeypatch.chdir(tmp_path)
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    """The blocks of a page run in their order, and share their names."""
    names = {"__name__": "__main__"}
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.parametrize("example", DOCSTRINGS, ids=lambda example: example.name)
def test_docstring(example):
    report = []
    if example.name in PUBLIC:
        example.globs.clear()  # A user has none of the module's own names.
    example.globs |= {"qopt": qopt, "np": np, "jax": jax}
    failed, _ = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    if failed:
        pytest.fail("".join(report), pytrace=False)


def test_no_public_example_is_passed_by():
    """A decorator can hide a function from doctest."""
    written = {name for name, thing in PUBLIC.items() if ">>>" in (inspect.getdoc(thing) or "")}
    assert "qopt.bounds.minimum.minimum_q" in written
    assert written <= {example.name for example in DOCSTRINGS}
