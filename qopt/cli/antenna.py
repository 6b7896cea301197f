"""The `antenna` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from qopt.cli import options as o
from qopt.cli.sweep import frequencies_from
from qopt.cli.terminal import finish, remark_on, show, working, wrote
from qopt.errors import InputError
from qopt.inputs.options import OF_ANTENNA

Match = Annotated[
    int | None,
    Option(
        "--match",
        metavar="N",
        help="Find the ladder of at most N standard coils and capacitors, up to 5, with the best worst-case total "
        "efficiency over each --band.",
    ),
]
ComponentQ = Annotated[float | None, o.number("--component-q", help="The Q of those parts; 50 unless given.")]

_INTERRUPTED = 130
"""The status with which a command ends after Ctrl-C."""


@o.with_flags(*OF_ANTENNA)
def antenna(
    shape: o.Shape,
    frequency: Annotated[
        str | None,
        Option("--frequency", metavar="VALUES", help="One, a list, or FIRST:LAST:COUNT such as 2GHz:3GHz:201."),
    ] = None,
    band: Annotated[
        list[str] | None,
        Option(
            "--band",
            metavar="LOW:HIGH",
            help="A band to cover, such as 2.4GHz:2.48GHz, with --frequency or in its place. Can be repeated.",
        ),
    ] = None,
    feed: Annotated[
        list[str] | None,
        Option(
            "--feed",
            metavar="TAG|BOX",
            help="Across a whole conductor, or over a gap between two: a tag, a box like x=-1:1, or a scene's port. "
            "On a circuit board: a part like P1, a pad like L1.1, or a point X,Y. Repeat it for several ports.",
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
    match: Match = None,
    component_q: ComponentQ = None,
    measured: Annotated[
        Path | None, Option("--measured", metavar="FILE", help="A Touchstone or CSV file to set beside the result.")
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
    """The match, the efficiency and the Q of SHAPE as a fed antenna, over its bound."""
    if frequency is None and not band:
        raise InputError("Give --frequency, such as 2GHz:3GHz:201, or --band, such as 2.4GHz:2.48GHz.")
    frequencies = None if frequency is None else frequencies_from(frequency)
    with working(out, shape):
        import qopt
        from qopt.plotting.antenna_summary import antenna_rows, antenna_summary, antenna_title, table_title

        result = qopt.antenna(
            o.surface_from(shape, region),
            frequencies,
            feed=feed or None,
            feed_axis=feed_axis,
            unit=unit,
            within=None if within is None else o.surface_from(within),
            currents=currents,
            bound=not no_bound,
            band=band or None,
            match=match,
            component_q=component_q,
            measured=measured,
            **options,
        )
    if as_json:
        finish(True, result.to_dict(), "", [], result.warnings)
    else:
        show(antenna_title(result), antenna_summary(result))
        rows = antenna_rows(result)
        print()
        show(table_title(result, rows), rows, heading=True)
        remark_on(result.warnings)
    if out is not None:
        wrote(qopt.save_antenna(result, out))
    if result.interrupted:
        raise Exit(_INTERRUPTED)
