"""The pages that are made from the code: the API reference, and the reference of the commands."""

import inspect
import re
from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from itertools import chain
from textwrap import indent
from typing import Any

import typer
from contents import API, arranged

import qopt
from qopt.cli.app import app


def toctree(names: Iterable[str], *options: str) -> str:
    return "\n".join(["```{toctree}", ":hidden:", *options, "", *names, "```", ""])


def _escaped(text: str) -> str:
    """Plain text as Markdown, in which a flag is code."""
    text = re.sub(r"([\\*_|<\[])", r"\\\1", " ".join(text.split()))
    return re.sub(r"(?<![\w`])--[a-z][a-z-]*", r"`\g<0>`", text)


def _paragraph(text: str) -> str:
    """A paragraph of a command's help. Click keeps the lines of one that begins with a backspace."""
    if text.startswith(("\b", " ", "qopt ")):
        return "```text\n{}\n```\n".format(text.strip("\b\n"))
    return _escaped(text) + "\n"


def _named(name: str) -> Any:
    return reduce(getattr, name.split("."), qopt)


def _entry(name: str) -> str:
    """Autodoc's directive for a public name. A class that only qopt constructs shows no arguments."""
    thing = _named(name)
    if not inspect.isclass(thing):
        return f".. autofunction:: qopt.{name}\n"
    if issubclass(thing, Exception):
        return f".. autoexception:: qopt.{name}\n"
    arguments = "" if "Args:" in (thing.__doc__ or "") or name.startswith("parts.") else "()"
    return "\n".join([f".. autoclass:: qopt.{name}{arguments}\n", *(indent(text, "   ") for text in _members(thing))])


def _members(cls: type) -> Iterator[str]:
    """The fields of a class with its own first, then its properties, and then its methods."""
    bases = [base for base in cls.__mro__ if base.__module__.startswith("qopt.")]
    hidden = {"tree_flatten", "tree_unflatten", *getattr(cls, "_fields", ())}  # A tuple lists those under Attributes.
    hidden |= set(inspect.get_annotations(cls)) if cls.__name__ in qopt.parts.__all__ else set()  # So does a part.
    names = dict.fromkeys(name for base in bases for name in (*inspect.get_annotations(base), *vars(base)))
    directives: dict[str, list[str]] = {"attribute": [], "property": [], "method": []}
    for name in (name for name in names if not name.startswith("_") and name not in hidden):
        member = getattr(cls, name, None)
        is_property = isinstance(member, property | cached_property)
        kind = "property" if is_property else "method" if inspect.isroutine(member) else "attribute"
        options = "   :no-value:\n" if kind == "attribute" else ""
        directives[kind].append(f".. auto{kind}:: {name}\n{options}")
    return chain.from_iterable(directives.values())


def api_pages() -> dict[str, str]:
    """A page for each group of public names, and an index with the first sentence of each name."""
    groups = arranged(API, [name for name in qopt.__all__ if callable(getattr(qopt, name))])
    groups["Surfaces"] += [f"shapes.{name}" for name in qopt.shapes.__all__]
    groups["Scenes"] += [f"parts.{name}" for name in qopt.parts.__all__]
    pages, stems = {}, []
    index = ["# Python API\n\nThe examples assume `import qopt`, `import numpy as np` and `import jax`.\n"]
    for heading, names in groups.items():
        stems.append(heading.lower().replace(" ", "-"))
        pages[f"api/{stems[-1]}.rst"] = "\n".join([heading, "=" * len(heading), "", *map(_entry, names)])
        index += [f"## {heading}\n", "| name | what it is |", "| --- | --- |"]
        for name in names:
            summary = _named(name).__doc__.strip().partition("\n\n")[0]
            index.append(f"| {{py:obj}}`qopt.{name}` | {' '.join(summary.split()).replace('|', '&#124;')} |")
        index.append("")
    return pages | {"api/index.md": "\n".join([*index, toctree(stems)])}


def commands_page() -> str:
    """What `--help` prints for each command, as tables."""
    lines = ["# Commands\n", "`qopt COMMAND --help` prints the same. [Usage](docs/usage.md) explains the options.\n"]
    for name, command in typer.main.get_command(app).commands.items():
        context = typer.Context(command, info_name=f"qopt {name}")
        lines += [f"## qopt {name}\n", f"```text\n{command.get_usage(context).removeprefix('Usage: ')}\n```\n"]
        lines += map(_paragraph, inspect.cleandoc(command.help).split("\n\n"))
        lines += ["| argument | meaning |", "| --- | --- |"]
        for flags, meaning in filter(None, (parameter.get_help_record(context) for parameter in command.params)):
            lines.append("| `{}` | {} |".format(flags.replace("|", r"\|"), _escaped(meaning)))
        lines.append("")
    return "\n".join(lines)
