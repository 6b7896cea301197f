"""The `sweep` command."""

import math
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Annotated, Any

from typer import Option

from qopt.cli import options as o
from qopt.cli.terminal import finish, working, wrote
from qopt.errors import InputError, QoptError
from qopt.inputs import checks
from qopt.inputs.options import ALL
from qopt.inputs.units import format_frequency, parse_frequency

_MOST_VALUES = 10_000

Kas = Annotated[
    str | None,
    Option(
        "--ka",
        metavar="VALUES",
        help="A list such as 0.1,0.2,0.5, or FIRST:LAST:COUNT such as 0.1:0.8:8. Add :log for even ratios.",
    ),
]
Frequencies = Annotated[
    str | None,
    Option("--frequency", metavar="VALUES", help="Such as 700MHz:960MHz:14, in place of --ka. Needs --unit."),
]
Vary = Annotated[
    list[str] | None,
    Option(
        "--vary",
        metavar="NAME=VALUES",
        help="A size of a built-in shape, such as length=0.5:4:8, or a name in a box or in a material, as in "
        "--antenna x=50-length:50 or --permittivity board=e. Can be repeated.",
    ),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]


def _number(text: str) -> float:
    number = checks.positive("Each value", text.strip() or "nothing")
    return int(number) if text.strip().isdecimal() else number


def _signed(text: str) -> float:
    """The end of a box can be negative, and a loss tangent zero."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"Each value must be a finite number, not {text.strip() or 'nothing'}.")
    return int(number) if text.strip().isdecimal() else number


def values_from(text: str, parse: Callable[[str], float] = _number) -> list[float]:
    """The values of a list whose items are numbers or ranges FIRST:LAST:COUNT[:log]."""
    values: list[float] = []
    for item in text.split(","):
        parts = [part.strip() for part in item.split(":")]
        if len(parts) == 1:
            values.append(parse(item))
            continue
        if (
            len(parts) < 3
            or parts[3:] not in ([], ["log"])
            or not (parts[2].isdecimal() and 2 <= int(parts[2]) <= _MOST_VALUES)
        ):
            raise InputError(
                f"Cannot read the range {item!r}. Write FIRST:LAST:COUNT, such as 0.1:0.8:8, where the count of "
                f"values is from 2 to {_MOST_VALUES}. Add :log for even ratios."
            )
        first, last, steps = parse(parts[0]), parse(parts[1]), int(parts[2]) - 1
        if parts[3:] and first * last <= 0:
            raise InputError(f"Even ratios cannot reach or cross zero, as {item!r} does. Leave out :log.")
        for step in range(steps + 1):
            value = first * (last / first) ** (step / steps) if parts[3:] else first + (last - first) * step / steps
            values.append(int(value) if value.is_integer() and value < 1e15 else float(f"{value:.12g}"))
    return values


def frequencies_from(text: str) -> list[float]:
    """Refuses 700:960MHz and 2,4GHz, whose first number would be taken for hertz."""
    values = values_from(text, parse_frequency)
    bare = [part.strip()[-1].isdigit() for item in text.split(",") for part in item.split(":")[:2]]
    if any(bare) and not all(bare) and min(values) < 1e-3 * max(values):
        raise InputError(
            f"In {text!r} a plain number means hertz. Give every frequency its unit, as in 700MHz:2.4GHz, with "
            "a point for decimals."
        )
    return values


def _one_or_many(values: list[float]) -> Any:
    return values if len(values) > 1 else values[0]


def _shape(text: str, vary: list[str], region: list[str] | None, options: Any) -> tuple[Any, dict[str, Any]]:
    """The shape, or the function that makes it, and the parameters of that and of the options."""
    from qopt.scene.typed_shapes import built_in
    from qopt.studies.sweep.swept import names_in

    if not vary:
        return o.surface_from(text, region), {}
    found = None if region else built_in(text)
    of_options = {name for option, value in options.items() for name in names_in(option, value)}
    shape, parameters = found or (o.surface_from(text, region), {})
    for item in vary:
        name, equals, values = (part.strip() for part in item.partition("="))
        if not (equals and name.isidentifier()):
            raise InputError(f"Cannot read --vary {item!r}. Write NAME=VALUES, such as length=0.5:4:8.")
        if name in parameters:
            raise InputError(f"{name} is given twice. Set it in the shape or in one --vary.")
        if found is None and name not in of_options:
            raise InputError(
                f"--vary takes the sizes of a built-in shape, with no file or --region, or a name in a box or in a "
                f"material, as in --permittivity board={name}. For other shapes, pass a function to qopt.sweep in "
                "Python."
            )
        parameters[name] = values_from(values, _signed if name in of_options else _number)
    return shape, parameters


def _cell(name: str, value: Any) -> str:
    return "-" if value is None else format_frequency(value) if name == "frequency" else f"{value:.6g}"


def _rows(points: list[dict[str, Any]], names: list[str]) -> list[list[str]]:
    rows = [[*names, "minimum Q", "error", "one-resonance bandwidth", "Q / Chu"]]
    for point in points:
        cells = ["failed", "", "", ""]
        if point["status"] == "ok":
            q, error = point["q"], point["error_estimate"]
            cells = [
                f"{q:.5g}",
                "as meshed" if error is None else f"{100 * error:.2g}%",
                f"{100 * point['bandwidth']:.3g}%",
                f"{q / point['q_chu']:.3g}",
            ]
        rows.append([_cell(name, point[name]) for name in names] + cells)
    return rows


@o.with_flags(*ALL)
def sweep(
    shape: o.Shape,
    ka: Kas = None,
    frequency: Frequencies = None,
    vary: Vary = None,
    unit: o.Unit = None,
    region: o.Region = None,
    scheduler: Scheduler = None,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """The lowest Q over ka, frequency, sizes or materials.

    With --out, each point is saved as it finishes, and the same command resumes.
    """
    kas = None if ka is None else _one_or_many(values_from(ka))
    hertz = None if frequency is None else _one_or_many(frequencies_from(frequency))
    with working(out, shape):
        from qopt.studies import sweep as study
        from qopt.studies.tables import distinct, paths_of, to_dict

        made, parameters = _shape(shape, vary or [], region, options)
    with nullcontext() if sys.stderr.isatty() else working(None, shape):  # in a terminal the sweep draws its own bar
        dataset = study.sweep(
            made,
            ka=kas,
            frequency=hertz,
            unit=unit,
            parameters=parameters,
            out=out,
            client=scheduler,
            **options,
        )

    data = to_dict(dataset)
    points = data["points"]
    reasons = [point["reason"] for point in points if point["status"] != "ok"]
    if len(reasons) == len(points):
        raise QoptError(f"Every point failed. {reasons[0]}")
    names = [name for name in dict.fromkeys([*map(str, dataset["q"].dims), "frequency", "ka"]) if name in points[0]]
    warnings = [f"{len(reasons)} of {len(points)} points failed. " + " ".join(distinct(reasons))] if reasons else []
    warnings += distinct(line for point in points for line in point["warnings"])
    finish(as_json, data | {"warnings": warnings}, data["shape"], _rows(points, names), warnings, heading=True)
    if out is not None:
        wrote(paths_of(out, "sweep"))
