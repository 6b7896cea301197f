"""The `band` command."""

from typing import Annotated, Any

from typer import Option

from qopt.cli import options as o
from qopt.cli.terminal import finish, remark_on, show, working, wrote
from qopt.inputs.options import ALL
from qopt.messages.text import plain


@o.with_flags(*ALL)
def band(
    shape: o.Shape,
    bands: Annotated[
        list[str],
        Option("--band", metavar="LOW:HIGH", help="Such as 824MHz:960MHz. Can be repeated: each is judged alone."),
    ],
    unit: o.Unit = None,
    return_loss: Annotated[
        float | None, o.number("--return-loss", help="The target over the whole band, in dB; 6 unless given.")
    ] = None,
    vswr: Annotated[float | None, o.number("--vswr", help="The target as a VSWR, in place of a return loss.")] = None,
    component_q: Annotated[
        float | None,
        o.number("--component-q", help="With loss: the Q of a tuning coil or capacitor; 50 unless given."),
    ] = None,
    region: o.Region = None,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """Whether an antenna inside SHAPE can cover a band, and how small it can be."""
    with working(out, shape):
        import qopt
        from qopt.plotting.band import band_rows, band_tables, band_title, study_title

        surface = o.surface_from(shape, region)
        study = qopt.band(
            surface, bands, unit=unit, return_loss=return_loss, vswr=vswr, component_q=component_q, **options
        )
    if as_json:
        finish(True, study.to_dict(), "", [], study.warnings)
    else:
        print(plain(study_title(study)))
        for answer in study.bands:
            print()
            show(band_title(answer), band_rows(answer))
            for title, table in band_tables(answer):
                print()
                show(title, table, heading=True)
        remark_on(study.warnings)
    if out is not None:
        from qopt.output.reports import save_band

        wrote(save_band(study, out))
