"""The commands that compute a bound: `bound`, `gain` and `tradeoff`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qopt.cli import options as o
from qopt.cli.terminal import finish, working, wrote
from qopt.errors import InputError
from qopt.inputs.options import ALL, BEAM, LOSS, all_but

if TYPE_CHECKING:
    from qopt.bounds.results import Answer


def _report(result: "Answer", as_json: bool, out: Path | None, sensitivity: Any = None) -> None:
    finish(as_json, result.to_dict(), result.shape, result.summary(), result.warnings)
    if out is not None:
        from qopt.output.store import save_result

        wrote(save_result(result, out, sensitivity=sensitivity))


@o.with_flags(*ALL)
def bound(
    shape: o.Shape,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    region: o.Region = None,
    sensitivity: Annotated[
        bool, Option("--sensitivity", help="With --out, also map where growing the shape lowers Q most.")
    ] = False,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """The lowest Q of any antenna inside SHAPE, and its currents."""
    if sensitivity and out is None:
        raise InputError("The sensitivity map is written to files. Add --out DIR.")
    if sensitivity and options["directivity"]:
        raise InputError("There is no sensitivity map with --directivity. Leave out one or the other.")
    with working(out, shape):
        import qopt
        from qopt.scene.posing import require_no_board

        surface = o.surface_from(shape, region)
        if sensitivity and isinstance(surface, qopt.Scene):
            require_no_board(surface, "A sensitivity map")
        result = qopt.minimum_q(surface, ka, frequency=frequency, unit=unit, **options)
        mapped = qopt.sensitivity(result) if sensitivity else None
    _report(result, as_json, out, mapped)


@o.with_flags(*all_but("direction", "directivity", *LOSS))
def gain(
    shape: o.Shape,
    direction: o.Direction,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    region: o.Region = None,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """The highest G/Q of any antenna inside SHAPE, toward a direction."""
    with working(out, shape):
        import qopt

        surface = o.surface_from(shape, region)
        result = qopt.maximum_gain_over_q(surface, ka, direction=direction, frequency=frequency, unit=unit, **options)
    _report(result, as_json, out)


@o.with_flags(*all_but("currents", *BEAM))
def tradeoff(
    shape: o.Shape,
    points: Annotated[int, Option("--points", help="The most points to put on the curve.")] = 12,
    self_resonant: Annotated[
        bool, Option("--self-resonant", help="Allow no tuning circuit. Otherwise a lossless one is assumed.")
    ] = False,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    region: o.Region = None,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """The lowest Q at each radiation efficiency, on lossy metal."""
    with working(out, shape):
        import qopt

        surface = o.surface_from(shape, region)
        curve = qopt.efficiency_tradeoff(
            surface, ka, frequency=frequency, unit=unit, points=points, self_resonant=self_resonant, **options
        )
    finish(as_json, curve.to_dict(), curve.title, curve.table(), curve.warnings, heading=True)
    if out is not None:
        from qopt.output.reports import save_tradeoff

        wrote(save_tradeoff(curve, out))
