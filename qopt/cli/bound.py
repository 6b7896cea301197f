"""The commands that compute a bound: `bound`, `gain` and `tradeoff`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qopt.cli import options as o
from qopt.cli.terminal import finish, working, wrote
from qopt.errors import InputError

if TYPE_CHECKING:
    from qopt.bounds.results import Answer


def _report(result: "Answer", as_json: bool, out: Path | None, sensitivity: Any = None) -> None:
    finish(as_json, result.to_dict(), result.shape, result.summary(), result.warnings)
    if out is not None:
        from qopt.output.store import save_result

        wrote(save_result(result, out, sensitivity=sensitivity))


def bound(
    shape: o.Shape,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    currents: o.Currents = "auto",
    radiation: o.Radiation = "any",
    axis: o.Axis = None,
    tol: o.Tol = None,
    as_meshed: o.AsMeshed = False,
    order: o.Order = None,
    quadrature: o.Quadrature = 4,
    region: o.Region = None,
    envelope: o.Envelope = "auto",
    antenna: o.Antenna = None,
    ground: o.Ground = False,
    directivity: o.Directivity = None,
    direction: o.Direction = None,
    polarization: o.Polarization = None,
    surface_resistance: o.SurfaceResistance = None,
    conductivity: o.Conductivity = None,
    sensitivity: Annotated[
        bool, Option("--sensitivity", help="With --out, also map where growing the shape lowers Q most.")
    ] = False,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """The lowest Q of any antenna inside SHAPE, and its currents."""
    if sensitivity and out is None:
        raise InputError("The sensitivity map is written to files. Add --out DIR.")
    if sensitivity and (ground or antenna or directivity):
        raise InputError(
            "There is no sensitivity map with --ground, --antenna or --directivity. Leave out one or the other."
        )
    with working(out, shape):
        import qopt

        result = qopt.minimum_q(
            o.surface_from(shape, region),
            ka,
            frequency=frequency,
            unit=unit,
            currents=currents,
            radiation=radiation,
            axis=axis,
            tol=tol,
            as_meshed=as_meshed,
            order=order,
            quadrature=quadrature,
            antenna=antenna,
            ground=ground,
            directivity=directivity,
            direction=direction,
            polarization=polarization,
            surface_resistance=surface_resistance,
            conductivity=conductivity,
            envelope=envelope,
        )
        mapped = qopt.sensitivity(result) if sensitivity else None
    _report(result, as_json, out, mapped)


def gain(
    shape: o.Shape,
    direction: o.Direction,
    polarization: o.Polarization = None,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    currents: o.Currents = "auto",
    radiation: o.Radiation = "any",
    axis: o.Axis = None,
    tol: o.Tol = None,
    as_meshed: o.AsMeshed = False,
    order: o.Order = None,
    quadrature: o.Quadrature = 4,
    region: o.Region = None,
    envelope: o.Envelope = "auto",
    antenna: o.Antenna = None,
    ground: o.Ground = False,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """The highest G/Q of any antenna inside SHAPE, toward a direction."""
    with working(out, shape):
        import qopt

        size: dict[str, Any] = {"ka": ka, "frequency": frequency, "unit": unit}
        mesh: dict[str, Any] = {"tol": tol, "as_meshed": as_meshed, "order": order, "quadrature": quadrature}
        kind: dict[str, Any] = {
            "currents": currents,
            "radiation": radiation,
            "axis": axis,
            "antenna": antenna,
            "ground": ground,
        }
        result = qopt.maximum_gain_over_q(
            o.surface_from(shape, region),
            direction=direction,
            polarization=polarization,
            envelope=envelope,
            **size,
            **mesh,
            **kind,
        )
    _report(result, as_json, out)


def tradeoff(
    shape: o.Shape,
    surface_resistance: o.SurfaceResistance = None,
    conductivity: o.Conductivity = None,
    points: Annotated[int, Option("--points", help="The most points to put on the curve.")] = 12,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    radiation: o.Radiation = "any",
    axis: o.Axis = None,
    tol: o.Tol = None,
    as_meshed: o.AsMeshed = False,
    order: o.Order = None,
    region: o.Region = None,
    envelope: o.Envelope = "auto",
    antenna: o.Antenna = None,
    ground: o.Ground = False,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """The lowest Q at each radiation efficiency, on lossy metal."""
    with working(out, shape):
        import qopt

        metal: dict[str, Any] = {"surface_resistance": surface_resistance, "conductivity": conductivity}
        kind: dict[str, Any] = {"radiation": radiation, "axis": axis, "antenna": antenna, "ground": ground}
        curve = qopt.efficiency_tradeoff(
            o.surface_from(shape, region),
            ka,
            frequency=frequency,
            unit=unit,
            points=points,
            tol=tol,
            as_meshed=as_meshed,
            order=order,
            envelope=envelope,
            **metal,
            **kind,
        )
    finish(as_json, curve.to_dict(), curve.title, curve.table(), curve.warnings, heading=True)
    if out is not None:
        from qopt.output.reports import save_tradeoff

        wrote(save_tradeoff(curve, out))
