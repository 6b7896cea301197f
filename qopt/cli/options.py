"""The arguments that several commands share."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from qopt.errors import InputError
from qopt.inputs.options import OPTIONS

if TYPE_CHECKING:
    from qopt.geometry.surface import Surface
    from qopt.scene import Scene


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        if re.fullmatch(r"\s*[-+]?\d*,\d+(e[-+]?\d+)?\s*", text, re.IGNORECASE):
            raise InputError(
                f"Cannot read {text!r} as one number: the decimal mark is a point, as in {text.replace(',', '.')}. "
                "For several values, use qopt sweep."
            ) from None
        raise BadParameter(f"{text!r} is not a number.") from None


def number(name: str, help: str) -> Any:
    """An option that takes one number, and says what is wrong with a decimal comma."""
    return Option(name, metavar="FLOAT", parser=_number, help=help)


Shape = Annotated[
    str,
    Argument(
        metavar="SHAPE",
        help="A mesh or CAD file, a circuit board (KiCad, or a folder or zip of Gerber files), a scene in a TOML "
        "file, or a built-in: sphere, hemisphere, disc, "
        "cylinder:length=2,diameter=1, box:x=1,y=2,z=3, ellipsoid:x=1,y=1,z=2, torus:major=4,minor=1, plate:x=2,y=1.",
    ),
]
Ka = Annotated[float | None, number("--ka", help="Wavenumber times the radius of the smallest enclosing sphere.")]
Frequency = Annotated[
    str | None,
    Option("--frequency", metavar="F", help="Such as 2.4GHz or 9e8, in place of --ka. Needs --unit."),
]
Unit = Annotated[
    str | None, Option("--unit", metavar="UNIT", help="Length unit of the shape: m, cm, mm, um, in or mil.")
]
Region = Annotated[
    list[str] | None, Option("--region", metavar="TAG", help="Keep only these tagged parts of the file.")
]
Direction = Annotated[str, Option("--direction", metavar="x|y|z|A,B,C", help="The direction of the beam.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else on stdout.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write the results and pictures to this folder.")]


_SPELLINGS = {"polarization": ("--polarisation",)}


def _flag_for(name: str) -> inspect.Parameter:
    option = OPTIONS[name]
    metavar, help = option.metadata["metavar"], option.metadata["help"]
    flags = "--" + name.replace("_", "-"), *_SPELLINGS.get(name, ())
    kind: Any = {"": bool, "FLOAT": float | None, "INTEGER": int | None}.get(metavar, str | None)
    kind = list[str] | None if metavar.endswith("...") else kind
    typed = number(flags[0], help) if metavar == "FLOAT" else Option(*flags, metavar=metavar or None, help=help)
    annotation = Annotated[kind, typed]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=annotation)


def with_flags(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each of these options of a bound, in front of --json. They arrive as `**options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        own = [p.replace(kind=p.KEYWORD_ONLY) for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        place = [parameter.name for parameter in own].index("as_json")
        parameters = [*own[:place], *map(_flag_for, names), *own[place:]]
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


def surface_from(text: str, region: list[str] | None = None) -> "Surface | Scene":
    """What a command's SHAPE stands for."""
    from qopt.scene.typed_shapes import built_in

    found = built_in(text)
    if found is None:
        from qopt.scene.load import load

        return load(text, region=region[0] if region and len(region) == 1 else region or None)
    if region:
        raise InputError("Built-in shapes have no tagged parts. Leave out --region.")
    return found[0](**found[1])
