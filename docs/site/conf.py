"""Sphinx's settings, for `build.py`. Neither the build nor the pages fetch anything from the network."""

import inspect
import re
from typing import Any

from docutils import nodes

import qopt

project, release = "qopt", qopt.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["index.md", "commands.md", "api/*", "docs/*.md", "notebooks/*", "results/*.md"]

myst_heading_anchors = 3
nb_execution_mode = "off"
nb_merge_streams = True
smartquotes = False  # They would turn the two hyphens of a flag into a dash.
highlight_language = "none"

default_role = "py:obj"
autodoc_typehints = "none"
napoleon_numpy_docstring = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qopt {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False

_COLON = "\0"
"""Stands in for a colon where napoleon would take the words before it for a type."""


def _as_rst(app: Any, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are written for `help`. Keep their formulas and their |x| and x* from being read as markup."""
    section, is_verbatim, written = "", False, []
    for before, line in zip(["", *lines], lines, strict=False):
        if re.fullmatch(r"[A-Z][a-z]+:", line):
            section = line
        begins_formula = not section and not before and line.startswith("    ")
        if begins_formula and not is_verbatim:
            written += ["::", ""]
        is_code = begins_formula or line.lstrip().startswith(">>>")
        is_verbatim = is_code or (is_verbatim and bool(line if section else not line or line.startswith(" ")))
        if not is_verbatim:
            line = re.sub(r"(`[^`]*`)|([|*])", lambda found: found[1] or "\\" + found[2], line)
        if kind in ("attribute", "property") or (section == "Returns:" and line != section):
            line = line.replace(":", _COLON)
        written.append(line)
    lines[:] = written


def _finish(app: Any, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Put the colons back, and link the class of the result, which is the one annotation that a reader needs."""
    lines[:] = [line.replace(_COLON, ":") for line in lines]
    returned = inspect.get_annotations(thing).get("return") if inspect.isfunction(thing) else None
    if inspect.isclass(returned) and getattr(qopt, returned.__name__, None) is returned:
        at = next((number for number, line in enumerate(lines) if line.startswith(":returns:")), None)
        if at is not None:
            lines[at] = lines[at].replace(":returns:", f":returns: `~qopt.{returned.__name__}` –")


def _thirds(app: Any, kind: str, name: str, thing: Any, options: Any, arguments: str | None, returns: Any) -> Any:
    return (arguments.replace(repr(1 / 3), "1/3"), returns) if arguments else None


def _with_dashes(app: Any, tree: nodes.document) -> None:
    """Sphinx puts two hyphens after the name of an argument, and leaves it to smart quotes to join them."""
    for text in [text for text in tree.findall(nodes.Text) if text == " -- "]:
        text.parent.replace(text, nodes.Text(" – "))


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _as_rst, priority=400)  # Before napoleon, which has 500.
    app.connect("autodoc-process-docstring", _finish, priority=600)
    app.connect("autodoc-process-signature", _thirds)
    app.connect("doctree-read", _with_dashes)
