"""The `inspect` command."""

from typing import Annotated, Any

from typer import Option

from qopt.cli import options as o
from qopt.cli.terminal import finish, working, wrote
from qopt.disk import folder
from qopt.errors import InputError
from qopt.inputs.options import DEFAULTS, OF_BOARD


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    from qopt.refinement.cost import duration

    def numbers(values: list[float], joint: str) -> str:
        return joint.join(f"{round(value / facts['radius'], 9) * facts['radius'] + 0:.5g}" for value in values)

    def cost(job: dict[str, Any]) -> str:
        return f"{job['unknowns']:,} unknowns, {job['memory_gb']:,.1f} GB, {duration(job['seconds'])}"

    unit = f" {facts['unit']}" if facts["unit"] else ""
    kind = (
        f"{'closed' if facts['closed'] else 'open'}, {facts['bodies']} {'body' if facts['bodies'] == 1 else 'bodies'}"
    )
    edges = ", ".join(f"{facts[f'{name}_edges']:,} {name}" for name in ("sharp", "rim", "junction"))
    rows = [
        ("surface", f"{kind}, {facts['faces']:,} {'curved' if facts['curved'] else 'flat'} faces"),
        (
            "read as",
            facts["format"] + "".join(f", {count:,} {cell}" for cell, count in facts["cells"].items()),
        ),
        ("extent", numbers(facts["extent"], " × ") + unit),
        ("sphere", f"radius {facts['radius']:.6g}{unit} about ({numbers(facts['center'], ', ')})"),
        (
            "size",
            f"area {facts['area']:.5g}" + (f", volume {facts['volume']:.5g}" if facts["volume"] else ""),
        ),
        ("edges", f"{edges}; faces up to {facts['aspect_ratio']:,.0f} times as long as high"),
    ]
    rows += [("ka", f"{facts['ka']:.4g}")] if facts["ka"] else []
    rows += (
        [("regions", ", ".join(f"{name} ({count:,})" for name, count in facts["regions"].items()))]
        if facts["regions"]
        else []
    )
    rows += [("currents", facts["currents"]), ("as meshed", cost(facts))]
    shape = {"none": "the shape itself", "wrap": "a wrap", "hull": "the convex hull"}[facts["envelope"]]
    rows += [("a bound", f"on {shape}, from about {cost(facts['refined'])} in all")] if facts["refined"] else []
    return [*rows, ("available", f"{facts['memory_available_gb']:.1f} GB")]


_OF_MEDIA = "antenna", "antenna_volume", "ground", "permittivity", "permeability", "loss_tangent", "metal"
_OF_SCENE = *_OF_MEDIA, *OF_BOARD


@o.with_flags("envelope", *_OF_SCENE)
def inspect(
    shape: o.Shape,
    ka: o.Ka = None,
    frequency: o.Frequency = None,
    unit: o.Unit = None,
    region: o.Region = None,
    feed: Annotated[
        list[str] | None,
        Option("--feed", metavar="FEED", help="Show this feed: on a circuit board a part, a pad such as L1.1, or x,y."),
    ] = None,
    as_json: o.Json = False,
    out: o.Out = None,
    **options: Any,
) -> None:
    """What was read and repaired, what is what, and what a bound will need, in memory and time.

    For a circuit board: its stack-up, its likely feeds and clearances, and with --feed the parts on the antenna's path.

    With --out, scene.png shows the metal, the dielectrics, the antenna's room and the ports, or a board's layers.
    """
    with working(out, shape):
        from qopt.files.boards import is_board
        from qopt.files.load import read_surface
        from qopt.scene import scene_of
        from qopt.scene.file import is_scene_file
        from qopt.scene.summary import summary
        from qopt.scene.typed_shapes import built_in

        is_mesh_file = not built_in(shape) and not is_scene_file(shape) and not is_board(shape)
        given, reading = read_surface(shape, region) if is_mesh_file else (o.surface_from(shape, region), None)
        of_scene: dict[str, Any] = {name: options.pop(name) for name in _OF_SCENE} | {"feed": feed or None}
        scene = scene_of(given, **of_scene)
        if scene.board is not None:
            from qopt.scene.boards.survey import board_rows, survey_of
            from qopt.studies.board_inspection import facts_about_board

            if options["envelope"] != DEFAULTS["envelope"]:
                raise InputError("A circuit board has no envelope. Leave out --envelope.")
            survey = survey_of(scene)
            facts = facts_about_board(scene, survey, ka, frequency, unit)
            rows = board_rows(scene, survey) + ([("ka", f"{facts['ka']:.4g}")] if facts["ka"] else [])
        else:
            from qopt.studies.inspection import facts_about

            facts = facts_about(scene, reading, ka, frequency, unit, **options)
            rows = [*(summary(scene) if is_scene_file(shape) or any(of_scene.values()) else []), *_rows(facts)]
    finish(as_json, facts, scene.name, rows, facts["warnings"])
    if out is not None:
        writers = {"inspection.json": folder.as_json("inspection", facts), "scene.png": folder.as_png(scene.plot)}
        wrote(folder.write_all(out, writers))
