"""The `antenna` command."""

from typing import Annotated, Any

from typer import Option

from qopt.cli import options as o
from qopt.cli.sweep import frequencies_from
from qopt.cli.terminal import finish, working, wrote
from qopt.inputs.options import OF_ANTENNA


@o.with_flags(*OF_ANTENNA)
def antenna(
    shape: o.Shape,
    frequency: Annotated[
        str, Option("--frequency", metavar="VALUES", help="One, a list, or FIRST:LAST:COUNT such as 700MHz:960MHz:14.")
    ],
    feed: Annotated[
        str | None,
        Option(
            "--feed",
            metavar="TAG|BOX",
            help="Across a whole conductor, or over a gap between two: a tag, a box like x=-1:1, or a scene's port.",
        ),
    ] = None,
    feed_axis: Annotated[
        str | None,
        Option(
            "--feed-axis",
            metavar="x|y|z|A,B,C",
            help="The direction of the feed's current.  [default: from one terminal to the other]",
        ),
    ] = None,
    unit: o.Unit = None,
    within: Annotated[
        str | None,
        Option(
            "--within",
            metavar="SHAPE",
            help="Set Q over the bound of this shape.  [default: the room of --antenna, or else the convex hull]",
        ),
    ] = None,
    currents: Annotated[
        str,
        Option(
            "--currents",
            metavar="KIND",
            help="Of that bound, as for qopt bound. With a material, electric gives the best pattern on the bodies.",
        ),
    ] = "auto",
    no_bound: Annotated[bool, Option("--no-bound", help="Compute no bound.")] = False,
    region: o.Region = None,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """The impedance and the Q of SHAPE as a fed antenna, over its bound."""
    frequencies = frequencies_from(frequency)
    with working(out, shape):
        import qopt
        from qopt.plotting.antenna import antenna_rows, antenna_title

        result = qopt.antenna(
            o.surface_from(shape, region),
            frequencies,
            feed=feed,
            feed_axis=feed_axis,
            unit=unit,
            within=None if within is None else o.surface_from(within),
            currents=currents,
            bound=not no_bound,
            **options,
        )
    title = antenna_title(result) + (f"; the bound is that of {result.bound_of}" if result.bound_of else "")
    finish(as_json, result.to_dict(), title, antenna_rows(result), result.warnings, heading=True)
    if out is not None:
        wrote(qopt.save_antenna(result, out))
