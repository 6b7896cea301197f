"""What a user is told while waiting, and afterwards."""

import json
import logging
import threading

import parts
import pytest
from samples import coarse_box, potato, write_obj
from typer.testing import CliRunner

import qopt
from qopt import shapes
from qopt.cli import terminal
from qopt.cli.app import app
from qopt.messages import progress
from qopt.refinement import cost


def test_a_log_shows_a_phase_that_reports_nothing_more(monkeypatch):
    lines, shown = [], threading.Event()
    monkeypatch.setattr(terminal, "print", lambda line, **_: (lines.append(line), shown.set()), raising=False)
    monkeypatch.setattr(terminal, "_FILE_QUIET", 0.0)
    with terminal.working(shape=__file__):
        progress.report("Meshing")
        assert shown.wait(60)
    assert lines[0].endswith(" s] Meshing")


@pytest.mark.parametrize(("options", "remedy"), [({"as_meshed": True}, "--as-meshed"), ({}, "--envelope wrap")])
def test_long_work_is_announced_before_it_begins(options, remedy, monkeypatch, caplog):
    monkeypatch.setattr(cost, "_LONG", 0.0)
    with caplog.at_level(logging.INFO, "qopt"):
        qopt.minimum_q(potato(), 0.3, **options)
    messages = [record.getMessage() for record in caplog.records if record.name == "qopt"]
    announced = next(i for i, text in enumerate(messages) if "unknowns will take about" in text)
    assert remedy in messages[announced]
    assert not any("Factorising" in text for text in messages[:announced])
    assert any("Factorising" in text for text in messages[announced:])


def test_routine_notes_are_not_printed_as_warnings(tmp_path):
    box = coarse_box()
    path = write_obj(tmp_path / "box.obj", box)
    path.write_text(path.read_text() + "f {} {} {}\n".format(*(box.faces[0] + 1)))
    done = CliRunner().invoke(app, ["bound", str(path), "--ka", "0.9", "--as-meshed"])
    assert [line.split(":")[0] for line in done.stderr.splitlines() if line[0] != "["] == ["note", "warning"]
    assert "note: Dropped 1 duplicate face" in done.stderr and "warning: Q is below 10 ka" in done.stderr


def test_no_dipole_is_said_to_be_asked_for_unless_one_was():
    board = shapes.plate(100, 50, divisions=1)
    result = qopt.minimum_q(board, frequency="2.44GHz", unit="mm", antenna="x=40:50", as_meshed=True)
    assert result.power_shares["higher_modes"] > 0.5
    assert "higher multipoles" in repr(result) and "asked for" not in repr(result)


@pytest.mark.parametrize("option", ["--ka", "--tol"])
def test_a_decimal_comma_is_named(option):
    done = CliRunner().invoke(app, ["bound", "sphere", option, "0,5"])
    assert done.exit_code and "the decimal mark is a point, as in 0.5" in f"{done.exception} {done.stderr}"


def test_inspect_forecasts_the_envelope_and_the_time(tmp_path):
    def facts(solid, *options):
        path = parts.write_stl(tmp_path / "part.stl", parts.triangles(solid))
        return json.loads(CliRunner().invoke(app, ["inspect", str(path), "--json", *options]).stdout)

    detailed = parts.housing(ribs=6, bosses=True, vents=12)
    plain, wrapped, literal = facts(parts.block(60, 40, 20)), facts(detailed), facts(detailed, "--envelope", "none")
    assert [found["envelope"] for found in (plain, wrapped, literal)] == ["none", "wrap", "none"]
    assert plain["refined"]["seconds"] < wrapped["refined"]["seconds"] < 60 < literal["refined"]["seconds"]
