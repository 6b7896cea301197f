import json
import os
import subprocess
import sys

import exact
import jax
import pytest
import typer
from samples import coarse_box, leaf, write_obj

import qopt
from qopt.cli import main
from qopt.cli.app import app

SMALL = "sphere:divisions=2"


@pytest.fixture
def run(capsys, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["qopt", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_main_job_in_a_process_of_its_own():
    done = subprocess.run(
        [sys.executable, "-m", "qopt", "bound", "sphere", "--ka", "0.5", "--json"],
        capture_output=True,
        text=True,
        check=True,
    )
    data = json.loads(done.stdout)
    assert abs(data["q"] / exact.sphere_q(0.5) - 1) < data["error_estimate"] < 0.005
    assert data["q_lower"] <= data["q_mesh"] == pytest.approx(max(data["q_e"], data["q_m"]))
    assert (data["ka"], data["radius"], data["currents"], data["warnings"]) == (0.5, 1, "equivalent", [])
    assert "error" not in done.stderr.lower()


def test_help_and_import_stay_light_and_change_nothing():
    script = (
        "import sys, qopt.cli\nsys.argv = ['qopt', '--help']\n"
        "try: qopt.cli.main()\nexcept SystemExit: assert 'jax' not in sys.modules and 'numpy' not in sys.modules\n"
        "import qopt, jax\nfor name in qopt.__all__: getattr(qopt, name)\nassert not jax.config.jax_enable_x64"
    )
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    assert "bound" in done.stdout


def test_a_file_with_a_frequency_and_an_output_folder(run, tmp_path):
    path = write_obj(tmp_path / "[red]leaf.OBJ", leaf())
    code, out, err = run(
        "bound",
        path,
        "--frequency",
        "10 ghz",
        "--unit",
        "mm",
        "--as-meshed",
        "--out",
        tmp_path / "out",
        "--sensitivity",
    )
    result = qopt.load_result(tmp_path / "out")
    assert code == 0 and "wrote" in err
    for words in ("[red]leaf.OBJ", f"{result.q:.6g}", "Chu", "eq. 20", "VSWR 2", "the surface is open", "certificate"):
        assert words in out
    assert result.bandwidth == pytest.approx(2**-0.5 / result.q)
    assert {"currents.vtu", "currents.png", "sensitivity.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_modes_gain_and_tradeoff(run, tmp_path):
    common = SMALL, "--ka", "0.1", "--as-meshed", "--json"
    modes = json.loads(run("modes", *common, "--count", 1, "--out", tmp_path)[1])
    assert modes["modes"][0]["eigenvalue"] == pytest.approx(exact.sphere_eigenvalues(0.1)[0], rel=1e-2)
    gain = json.loads(run("gain", *common, "--direction", "-x", "--polarisation", "z")[1])
    assert gain["gain_over_q"] == pytest.approx(3 / exact.sphere_q(0.1), rel=2e-2)
    curve = json.loads(run("tradeoff", *common, "--surface-resistance", 1, "--points", 2, "--out", tmp_path)[1])
    assert curve["q"] == pytest.approx(
        [exact.sphere_q(0.1, "electric", r) for r in ("any", "electric-dipole")], rel=1e-2
    )
    assert {"modes.png", "mode-1.vtu", "tradeoff.csv", "tradeoff.png"} <= {path.name for path in tmp_path.iterdir()}


def test_inspect(run, tmp_path):
    path = write_obj(tmp_path / "box.obj", coarse_box(1, 2, 2))
    facts = json.loads(run("inspect", path, "--json")[1])
    assert (facts["closed"], facts["bodies"], facts["unknowns"]) == (True, 1, 72)
    assert (facts["radius"], facts["volume"]) == pytest.approx((1.5, 4))
    assert "closed, 1 body, 48 flat faces" in run("inspect", path)[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.stl --ka 0.5", "no such file"),
        ("spere --ka 0.5", "built-in"),
        ("cylinder:height=2 --ka 0.5", "length=2"),
        ("box:x=-1 --ka 0.5", "x must be"),
        ("torus:major=1,minor=2 --ka 0.5", "minor < major"),
        ("sphere --ka -1", "above zero"),
        ("sphere --ka inf", "finite"),
        ("sphere", "size once"),
        ("sphere --frequency 1GHz", "unit"),
        ("sphere --frequency 2,4GHz --unit mm", "comma"),
        ("sphere:radius=20 --frequency 1GHz --unit m", "is the unit mm"),
        ("plate --ka 0.5 --currents equivalent", "closed"),
        (f"{SMALL} --ka 1.6 --as-meshed", "no positive bound"),
        (f"sphere --ka 0.5 --out {os.devnull}/x", "Cannot write"),
    ],
)
def test_errors_are_one_paragraph_on_stderr(run, arguments, words):
    code, out, err = run("bound", *arguments.split(), "--json")
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert err.startswith("error: ") and words in err


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_no_option_drops_a_repeated_value(run, name):
    command = typer.main.get_command(app).commands[name]
    options = [option for option in command.params if option.param_type_name == "option"]
    assert options
    for option in options:
        first, last = option.opts[0], option.opts[-1]
        if option.is_flag:
            assert not option.secondary_opts  # of --this and --no-this, only the last would count
        elif option.multiple:
            context = command.make_context(name, [first, "1", f"{last}=2"], resilient_parsing=True)
            assert list(context.params[option.name]) == ["1", "2"]
        else:
            code, out, err = run(name, "sphere", first, "1", f"{last}=2")
            assert (code, out) == (1, "") and err.startswith(f"error: {first} is given 2 times.")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("antenna plate --feed x=0:1,x=1:2 --frequency 1GHz --unit mm", "x more than once"),
        ("bound plate --ka 0.5 --json --json --antenna x=1:2,y=0:,x=3:4", "x more than once"),
        ("bound plate --ka 0.5 --antenna-volume x=1:2,z=0:1,z=0:2", "z more than once"),
        ("bound box --ka 0.5 --permittivity 2 --metal z=0:,z=:0", "z more than once"),
        ("bound box --ka 0.5 --permittivity 2 --permittivity 3", "one real number"),
        ("bound box --ka 0.5 --permittivity a=2,a=3", "one for each tag"),
        ("bound sphere:radius=1,radius=2 --ka 0.5", "radius is given twice"),
        ("sweep sphere --ka 0.1 --ka 0.2", "commas"),
        ("sweep sphere --ka 0.5 --vary radius=1,2 --vary radius=3,4", "radius is given twice"),
        ("sweep sphere:radius=1 --ka 0.5 --vary radius=3,4", "radius is given twice"),
        ("sweep plate --ka 0.5 --vary h=1,2 --antenna-volume x=0:1,z=0:h,z=0:1", "z more than once"),
    ],
)
def test_what_is_given_twice_is_refused(run, arguments, words):
    code, out, err = run(*arguments.split())
    assert (code, out) == (1, "") and words in err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not apply these limits")
@pytest.mark.parametrize("limit", ["-v 3000000", "-d 2000000"])
def test_a_mesh_that_is_too_large_for_a_ulimit_is_refused(limit):
    command = [sys.executable, "-m", "qopt", "bound", "sphere:divisions=14,degree=1", "--ka", "0.5", "--as-meshed"]
    environment = {name: value for name, value in os.environ.items() if name != "QOPT_MEMORY_GB"}
    limited = ["sh", "-c", f'ulimit {limit} && exec "$@"', "sh", *command]
    done = subprocess.run(limited, capture_output=True, text=True, env=environment)
    assert done.returncode == 1 and "error: 5,880 unknowns need about 2.76 GB of memory" in done.stderr


def test_an_allocation_that_fails_in_xla_is_no_unexpected_failure(run, monkeypatch):
    monkeypatch.setattr(qopt, "minimum_q", lambda *_, **__: jax.numpy.zeros(2**55).block_until_ready())
    code, _, err = run("bound", SMALL, "--ka", 0.5)
    assert code == 1 and err.startswith("error: Out of memory.")
