"""The API reference is complete. tests/examples.py runs its examples."""

import ast
import inspect
import re
from functools import cache, cached_property
from itertools import pairwise

import pytest
from public import callables, classes, members, own_bases

import qopt

RAISE_NOTHING = {"qopt.chu_q", "qopt.dual_mode_q"}


def sections(thing):
    """The text under each heading of a Google-style docstring. The heading of the summary is empty."""
    summary, *rest = re.split(r"^([A-Z][a-z]+):\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.MULTILINE)
    return {"": summary} | dict(zip(rest[::2], rest[1::2], strict=True))


def entries(section):
    """The names that begin the entries of a section, as in "ka: ..." and "x, y, z: ..."."""
    return {name for names in re.findall(r"^ {4}\**(\w+(?:, \w+)*): \S", section, re.M) for name in names.split(", ")}


def faults_of_function(name, function):
    found = sections(function)
    arguments = [argument for argument in inspect.signature(function).parameters if argument != "self"]
    is_method = name.rpartition(".")[0] in classes()
    if is_method and not arguments:
        needed = [""]
    elif inspect.isclass(function):
        needed = ["", "Raises", "Example"]
    else:
        raises = re.search(r"\braise ", inspect.getsource(function)) if is_method else name not in RAISE_NOTHING
        needed = ["", "Returns", "Example", *(["Raises"] if raises else [])]
    faults = [f"has no {heading or 'summary'}" for heading in needed if not found.get(heading, "").strip()]
    if "Example" in found and ">>>" not in found["Example"]:
        faults.append("has an Example that cannot be run")

    # An entry may also speak for others, as in "surface: As for `minimum_q`, like `ka`."
    listed, mentioned = entries(found.get("Args", "")), re.findall(r"`(\w+)`", found.get("Args", ""))
    faults += [f"does not describe {argument}" for argument in arguments if argument not in {*listed, *mentioned}]
    return faults + [f"describes {argument}, which it does not take" for argument in sorted(listed - set(arguments))]


@cache
def described_fields(cls):
    """The fields that have a string below them, or an entry under Attributes."""
    (definition,) = ast.parse(inspect.getsource(cls)).body
    return entries(sections(cls).get("Attributes", "")) | {
        field.target.id
        for field, below in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
    }


def faults_of_class(cls):
    made_by_python = (cls.__doc__ or "").startswith(f"{cls.__name__}(")
    faults = ["has no summary"] if made_by_python or not cls.__doc__ else []
    described = {field for base in own_bases(cls) for field in described_fields(base)}
    for name in members(cls):
        member = getattr(cls, name, None)
        has_docstring = (callable(member) or isinstance(member, property | cached_property)) and member.__doc__
        if not has_docstring and name not in described:
            faults.append(f"does not describe {name}")
    return faults


def takes_arguments_from_users(thing):
    """Functions, and the classes that users construct. Only qopt makes the others."""
    return not inspect.isclass(thing) or thing is qopt.Surface or "Args" in sections(thing)


@pytest.mark.parametrize("name", [name for name, thing in callables().items() if takes_arguments_from_users(thing)])
def test_function_has_its_arguments_value_errors_and_example(name):
    assert faults_of_function(name, callables()[name]) == []


@pytest.mark.parametrize("name", classes())
def test_class_describes_every_member(name):
    assert faults_of_class(classes()[name]) == []


class Careless:
    described: int
    """This one is."""
    bare: int

    @property
    def silent(self):
        return 0


def test_gaps_are_found():
    def careless(ka, unit):
        """A summary.

        Args:
            ka: The size.
            k: No argument of this function.
        """

    assert faults_of_function("qopt.careless", careless) == [
        "has no Returns",
        "has no Example",
        "has no Raises",
        "does not describe unit",
        "describes k, which it does not take",
    ]
    assert faults_of_class(Careless) == ["has no summary", "does not describe bare", "does not describe silent"]
