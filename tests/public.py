"""What users may rely on: the names that `qopt`, its `shapes` and its `parts` export, and their classes' members."""

import inspect

import qopt

_CALLED_BY_JAX = {"tree_flatten", "tree_unflatten"}


def exported():
    homes = qopt, qopt.shapes, qopt.parts
    return {f"{home.__name__}.{name}": getattr(home, name) for home in homes for name in home.__all__}


def classes():
    return {name: thing for name, thing in exported().items() if inspect.isclass(thing)}


def own_bases(cls):
    return [base for base in cls.__mro__ if base is cls or base.__module__.startswith("qopt.")]


def members(cls):
    """The public methods, properties and fields of a class, with those that it inherits within qopt."""
    names = {name for base in own_bases(cls) for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names - _CALLED_BY_JAX if not name.startswith("_"))


def callables():
    """Every public function, class and method, by the name that a user types."""
    found = {name: thing for name, thing in exported().items() if callable(thing)}
    for prefix, cls in classes().items():
        attributes = {f"{prefix}.{name}": getattr(cls, name, None) for name in members(cls)}
        found |= {name: thing for name, thing in attributes.items() if inspect.isroutine(thing) and callable(thing)}
    return found
