"""The `modes` command."""

from typing import Annotated, Any

from typer import Option

from qopt.cli import options as o
from qopt.cli.terminal import finish, working, wrote
from qopt.inputs.options import MESH


@o.with_flags(*MESH)
def modes(
    shape: o.Shape,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    count: Annotated[int, Option("--count", help="How many modes, nearest to resonance first.")] = 6,
    region: o.Region = None,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """The characteristic numbers of SHAPE, and the Q of each mode."""
    with working(out, shape):
        import qopt

        surface = o.surface_from(shape, region)
        found = qopt.characteristic_modes(surface, ka, frequency=frequency, unit=unit, count=count, **options)
    title = f"{found.shape}, ka = {found.ka:.4g}, on a mesh of {found.unknowns:,} unknowns"
    finish(as_json, found.to_dict(), title, found.table(), found.warnings, heading=True)
    if out is not None:
        from qopt.output.reports import save_modes

        wrote(save_modes(found, out))
