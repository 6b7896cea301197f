"""The `modes` command."""

from typing import Annotated

from typer import Option

from qopt.cli import options as o
from qopt.cli.terminal import finish, working, wrote


def modes(
    shape: o.Shape,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    count: Annotated[int, Option("--count", help="How many modes, nearest to resonance first.")] = 6,
    as_meshed: o.AsMeshed = False,
    order: o.Order = None,
    quadrature: o.Quadrature = 4,
    region: o.Region = None,
    envelope: o.Envelope = "auto",
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """The characteristic numbers of SHAPE, and the Q of each mode."""
    with working(out, shape):
        import qopt

        surface = o.surface_from(shape, region)
        found = qopt.characteristic_modes(
            surface,
            ka,
            frequency=frequency,
            unit=unit,
            count=count,
            as_meshed=as_meshed,
            order=order,
            quadrature=quadrature,
            envelope=envelope,
        )
    title = f"{found.shape}, ka = {found.ka:.4g}, on a mesh of {found.unknowns:,} unknowns"
    finish(as_json, found.to_dict(), title, found.table(), found.warnings, heading=True)
    if out is not None:
        from qopt.output.reports import save_modes

        wrote(save_modes(found, out))
