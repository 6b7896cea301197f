"""The `compare` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qopt.cli import options as o
from qopt.cli.antenna import ComponentQ, Match
from qopt.cli.sweep import frequencies_from
from qopt.cli.terminal import finish, remark_on, show, working, wrote
from qopt.errors import InputError
from qopt.inputs.options import BEAM, LOSS, all_but
from qopt.inputs.units import format_frequency


def _band(text: str) -> list[float]:
    if text.count(":") != 1 or "," in text:
        raise InputError(f"Cannot read the band {text!r}. Write LOW:HIGH, such as 700MHz:960MHz.")
    return frequencies_from(text.replace(":", ","))


def _rows(points: list[dict[str, Any]]) -> list[list[str]]:
    """The frequencies at which the bound was solved, and that of the best match."""
    impedances = [complex(point["resistance"], point["reactance"]) for point in points]
    matched = min(range(len(points)), key=lambda i: abs((impedances[i] - 50) / (impedances[i] + 50)))
    bound = "bound as meshed" if points[0]["bound_error"] is None else "bound"
    rows = [["frequency", "ka", "impedance (ohm)", "antenna Q", "error", bound, "ratio", ""]]
    for index, (point, z) in enumerate(zip(points, impedances, strict=True)):
        if point["solved"] or index == matched:
            rows.append(
                [
                    format_frequency(point["frequency"]),
                    f"{point['ka']:.3g}",
                    f"{z.real:.3g} {'-' if z.imag < 0 else '+'} j{abs(z.imag):.1f}",
                    f"{point['q']:.4g}",
                    "unknown" if point["error_estimate"] is None else f"{max(point['error_estimate'], 1e-3):.1%}",
                    f"{point['q_bound']:.4g}",
                    f"{point['ratio']:.3g}",
                    "best match to 50 ohm" if index == matched else "",
                ]
            )
    return rows


@o.with_flags(*all_but(*BEAM, *LOSS))
def compare(
    touchstone: Annotated[Path, Argument(metavar="TOUCHSTONE", help="The antenna's Touchstone (.s1p) or CSV file.")],
    shape: o.Shape,
    unit: o.Unit = None,
    efficiency: Annotated[
        float, Option("--efficiency", help="The antenna's radiation efficiency, up to 1. Loss lowers Q.")
    ] = 1.0,
    band: Annotated[
        list[str] | None,
        Option(
            "--band",
            metavar="LOW:HIGH",
            help="Such as 700MHz:960MHz. Can be repeated.  [default: wherever a bound exists]",
        ),
    ] = None,
    match: Match = None,
    component_q: ComponentQ = None,
    port: Annotated[int | None, Option("--port", help="The antenna's port, from 1, in a file with several.")] = None,
    window: Annotated[
        int | None, Option("--window", help="Samples in each local fit.  [default: follows the noise]")
    ] = None,
    delay: Annotated[
        str | None,
        Option("--delay", metavar="TIME", help="Remove a line in front of the feed: its one-way delay, such as 1.6ns."),
    ] = None,
    region: o.Region = None,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """The Q of a measured antenna, over the bound of its shape, and its matching network."""
    bands = [_band(text) for text in band or ()]
    with working(out):
        from qopt.plotting.matching import match_rows
        from qopt.studies.measured import compare_antenna
        from qopt.studies.tables import paths_of, to_dict

        dataset = compare_antenna(
            touchstone,
            o.surface_from(shape, region),
            unit=unit,
            efficiency=efficiency,
            band=bands[0] if len(bands) == 1 else bands or None,
            match=match,
            component_q=component_q,
            port=port,
            window=window,
            delay=delay,
            out=out,
            progress=False,
            **options,
        )
    data = to_dict(dataset)
    title = f"{data['measurement']} in {data['shape']}"
    if efficiency < 1:
        title += f", at {100 * efficiency:.3g}% efficiency"
    if data.get("delay"):
        title += f", less {1e9 * data['delay']:.4g} ns of line"
    finish(as_json, data, title, _rows(data["points"]), [], heading=True)
    if match is not None and not as_json:
        print()
        show("matched to 50 ohm", match_rows(data["match"], data["bands"]))
    remark_on(data["warnings"])
    if out is not None:
        wrote(paths_of(out, "comparison"))
