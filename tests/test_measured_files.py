"""Touchstone and CSV files as specifications allow them and as people save them."""

import pickle

import numpy as np
import pytest
import skrf
from circuits import F, reflection, series, series_q, write

import qopt
from qopt.errors import FileError, InputError

Z = series(F)
S = reflection(Z)
DB, DEGREES = 20 * np.log10(abs(S)), np.angle(S, deg=True)


def rows(*columns, between=" "):
    return [between.join(f"{value:.12f}" for value in row) for row in zip(*columns, strict=True)]


def text(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


RI = rows(F / 1e6, S.real, S.imag)
PLAIN = text("# MHz S RI R 50", RI)
TWO_PORT = [f"{row} 0 0 0 0 0 0" for row in RI]
NOISE = ["800 1.5 0.3 40 0.2", "900 1.6 0.3 45 0.2"]
VERSION_2 = ["[Version] 2.0", "# MHz S RI R 50", "[Number of Ports] 1", "[Number of Frequencies] 41"]


@pytest.fixture
def read(tmp_path):
    def write_and_read(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return qopt.impedance_q(tmp_path / name, **options)

    return write_and_read


def assert_is_the_antenna(data):
    np.testing.assert_allclose(data.frequency, F, rtol=1e-14)
    np.testing.assert_allclose(data.resistance + 1j * data.reactance, Z, rtol=1e-8)
    np.testing.assert_allclose(data.q, series_q(F), rtol=1e-6)


def table(header, *columns, between=","):
    return text(header, rows(*columns, between=between))


SAVED = {
    "reordered.s1p": text("# S RI R 50 MHz", RI),
    "short.s1p": text("#mhz ri", RI),
    "defaults.s1p": text("#", rows(F / 1e9, abs(S), DEGREES)),
    "glued.s1p": text("# MHz S RI R50,0 Ohm ! remark", RI),
    "remarks.s1p": text("! Port impedance 75 0", "! Gamma of the dipole", PLAIN, "! Port Impedance: 75+j0"),
    "remark in the rows.s1p": text("# MHz S RI", RI[:5], "! Port impedance 75 0", "# second half", RI[5:]),
    "information.ts": text(
        VERSION_2, "[Begin Information]", "[Maker] 1 2 3", "# x", "[End Information]", "[Network Data]", RI, "[End]"
    ),
    "wrapped.ts": text(VERSION_2, "[Network Data]", " ".join(RI).split(), "[End]"),
    "decimal commas.s1p": PLAIN.replace(".", ","),
    "commas.s1p": text("# MHz S RI R 50", rows(F / 1e6, S.real, S.imag, between=", ")),
    "semicolons.s1p": text("# MHz S RI R 50;;", rows(F / 1e6, S.real, S.imag, between=";")).replace(".", ","),
    "wide.s1p": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "wide without mark.s1p": PLAIN.encode("utf-16-be"),
    "marked.s1p": PLAIN.encode("utf-8-sig"),
    "latin.s1p": text("! 23 °C", PLAIN).replace("\n", "\r").encode("latin-1"),
    "no last line end.s1p": PLAIN.rstrip(),
    "renamed.s1p.txt": PLAIN,
    "renamed.txt": PLAIN,
    "falling.s1p": text("# MHz S RI", RI[::-1]),
    "parts.csv": table("Freq (MHz),re(S11),im(S11)", F / 1e6, S.real, S.imag),
    "swapped.csv": table("Imag,Real,Frequency_kHz", S.imag, S.real, F / 1e3),
    "polar.csv": table("Frequency [GHz],S11 (dB),Phase (°)", F / 1e9, DB, DEGREES).encode("cp1252"),
    "radians.csv": table("f/Hz,|S11|,arg S11 (rad)", F, abs(S), np.angle(S)),
    "loss.csv": table("Frequency(Hz),Return Loss(dB),Phase(deg),SWR", F, -DB, DEGREES, F),
    "apart.csv": table("Frequency(Hz),Return Loss(dB),VSWR,Phase(deg)", F, DB, F, DEGREES),
    "joined.csv": table("FreqHz,Zreal,ImZ", F, Z.real, Z.imag),
    "ohms.csv": table("MHz,SWR,R,X,|Z|", F / 1e6, F, Z.real, Z.imag, abs(Z)),
    "solver.csv": table('"Freq [GHz]","dB(S(1,1)) []","ang_deg(S(1,1)) [deg]"', F / 1e9, DB, DEGREES),
    "locale.csv": table("freq[Hz];re:Trc1_S11;im:Trc1_S11;", F, S.real, S.imag, between=";").replace(".", ","),
    "block.csv": text(
        "!Frequency sweep, log mag", "BEGIN CH1_DATA", table("Freq(Hz),S11(DB),S11(DEG)", F, DB, DEGREES), "END"
    ),
    "units below.txt": table("Frequency\tS11\tS11\nMHz\tdB\tdeg", F / 1e6, DB, DEGREES, between="\t"),
    "blanks.dat": table("# Freq (MHz)  Re(Z) [Ohm]  Im(Z) [Ohm]", F / 1e6, Z.real, Z.imag, between="  "),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(read, name):
    data = read(name, SAVED[name])
    assert_is_the_antenna(data)
    assert not data.warnings


@pytest.mark.parametrize(
    ("body", "note"),
    [
        (TWO_PORT[::-1], "Took port 1"),
        (TWO_PORT[20:] + TWO_PORT[:20], "Took port 1"),
        (TWO_PORT[:22] + TWO_PORT[19:], "Averaged the rows at 3 of 41"),
        (TWO_PORT + NOISE, "2 rows of noise"),
        (TWO_PORT[::-1] + NOISE[1:], "1 rows of noise"),
        ([line for row in RI for line in (f"{row} 0 0", "0 0 0 0")], "Took port 1"),
        (["0 1 0 0 0 0 0 0 0", *TWO_PORT], "frequency 0"),
    ],
)
def test_no_row_of_two_ports_is_lost_unreported(read, body, note):
    data = read("a.s2p", text("# MHz S RI R 50", body))
    assert_is_the_antenna(data)
    assert note in data.warnings


@pytest.mark.parametrize("name", ["reordered.s1p", "parts.csv"])
@pytest.mark.parametrize("cell", ["#VALUE!", "#####", "#N/A"])
def test_a_spreadsheets_error_does_not_pass_for_a_comment(read, name, cell):
    data = read(name, SAVED[name].replace("810.000000000000", cell))
    assert len(data.q) == 40 and "the first in line 3" in data.warnings


def test_an_unmeasured_port_is_refused(read):
    with pytest.raises(InputError, match=r"Port 2 of a\.s2p was not measured"):
        read("a.s2p", text("# MHz S RI", TWO_PORT), port=2)
    assert_is_the_antenna(read("b.csv", table("Freq (Hz),re(S22),im(S22)", F, S.real, S.imag)))


def test_a_number_that_is_cut_short_is_not_used(read):
    data = read("a.s1p", PLAIN[:-12])
    np.testing.assert_allclose(data.q, series_q(F[:-1]), rtol=1e-6)
    assert "Line 42 seems to be cut" in data.warnings


@pytest.mark.parametrize("layout", ["Full", "Lower", "Upper"])
def test_matrix_formats_and_references_of_version_2(read, layout):
    matrix = np.full((len(F), 3, 3), 0.01j)
    matrix[:, 1, 1] = reflection(Z, 75)
    kept = {"Full": np.ones, "Lower": lambda shape: np.tri(3), "Upper": lambda shape: np.tri(3).T}[layout]((3, 3)) > 0
    values = np.ascontiguousarray(matrix[:, kept]).view(float)
    head = ["[Version] 2.0", "# Hz S RI", "[Number of Ports] 3", "[Reference] 50", "75 ! antenna", "25"]
    content = text(head, f"[Matrix Format] {layout}", "[Network Data]", rows(F, *values.T), "[End]")
    assert_is_the_antenna(read("a.ts", content, port=2))


@pytest.mark.parametrize("parameter", "zygh")
@pytest.mark.parametrize("version", [1, 2])
def test_other_parameters_of_two_ports(read, parameter, version):
    # Port 2 ends in 50 ohms, which takes z12 z21 / (z22 + 50) from z11.
    z11, z12, z21, z22 = Z + 6 * 4 / (10 + 50), 6 + 0 * Z, 4 + 0 * Z, 10 + 0 * Z
    z = np.array([[z11, z12], [z21, z22]]).transpose(2, 0, 1) / (50 if version == 1 else 1)
    h = np.array([[np.linalg.det(z), z[:, 0, 1]], [-z[:, 1, 0], 1 + 0 * Z]]).transpose(2, 0, 1) / z[:, 1:, 1:]
    matrix = {"z": z, "y": np.linalg.inv(z), "h": h, "g": np.linalg.inv(h)}[parameter]
    head = [f"# Hz {parameter} RI R 50"]
    if version == 2:
        head = ["[Version] 2.0", *head, "[Number of Ports] 2", "[Two-Port Data Order] 12_21", "[Network Data]"]
    values = (matrix if version == 2 else matrix.transpose(0, 2, 1)).reshape(-1, 4).copy().view(float)
    body = [" ".join(map(repr, row)) for row in np.c_[F, values].tolist()]
    assert_is_the_antenna(read("a.s2p", text(head, body), port=1))


def test_port_impedances_after_each_frequency_are_honored(read):
    port = 30 + F / 1e8 - 2j
    s = reflection(Z, port)
    comments = [f"! Gamma  ! 0 20.9\n! Port Impedance{row}" for row in rows(port.real, port.imag)]
    body = [line for pair in zip(rows(F, s.real, s.imag), comments, strict=True) for line in pair]
    assert_is_the_antenna(read("a.s1p", text("# Hz S RI", body)))
    with pytest.raises(FileError, match="line 122 lacks the port impedance"):
        read("a.s1p", text("# Hz S RI", body[:-1]))


REFUSED = {
    "word.s1p": (text("# MHz S RI", RI[:3], "830 0.1 O.2", RI[3:]), "line 5 has 'O.2' where a number"),
    "short row.s1p": (text("# MHz S RI", RI[:3], "830 0.1", RI[3:]), "line 5 starts a row of 2 numbers"),
    "one port.s2p": (text("# MHz S RI", RI[:39]), "line 2 starts a row of 3 numbers, where a 2-port file has 9"),
    "option.s1p": (text("! by hand", "# MHz S RE R 50", RI), "line 2 has the unknown option 're'"),
    "two units.s1p": (text("# MHz GHz S RI", RI), "second option 'ghz'"),
    "no ohms.s1p": (text("# MHz S RI R 0", RI), "resistance above zero"),
    "joined.s1p": (text(PLAIN, "# GHz S RI R 50", RI), "line 44 changes the options"),
    "not polar.s1p": (text("# MHz S R 50", RI), "negative magnitude"),
    "thousands.s1p": (text("# MHz S RI", RI[:3], "1,000 0.1 0.2"), "line 5 has a comma within a number"),
    "count.ts": (text(VERSION_2, "[Network Data]", RI[:-1]), "announces 41 frequencies and holds 40"),
    "keyword.ts": (text(VERSION_2, "[Binary] 64-bit", RI), "line 5 has the unknown keyword"),
    "bare.csv": (text(RI), "no line says what its columns are"),
    "no phase.csv": (table("Freq (Hz),S11 (dB)", F, DB), "Q needs both parts"),
    "no sign.csv": (table("Freq (Hz),R,|X|", F, Z.real, abs(Z.imag)), "Q needs both parts"),
    "through.csv": (table("Freq (Hz),S21 (dB),Phase (deg)", F, DB, DEGREES), "Q needs both parts"),
    "no unit.csv": (table("Freq,re,im", F / 1e6, S.real, S.imag), "unit of the frequency"),
    "which angle.csv": (table("Freq (Hz),dB,phase", F, DB, np.angle(S)), "degrees or radians"),
    "ohms.csv": (table("Freq (Hz),re,im", F, Z.real, Z.imag), "If they are ohms"),
    "traces.csv": (table("Hz,re S11,im S11,re S11,im S11", F, S.real, S.imag, S.real, S.imag), "several traces"),
    "commas.csv": (table("Hz,re,im", F, S.real, S.imag).replace(".", ","), "line 2 has 6 cells"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_line_and_the_cause(read, name):
    content, message = REFUSED[name]
    with pytest.raises(FileError, match=message):
        read(name, content)


def test_every_form_of_touchstone_gives_the_same_impedance(tmp_path):
    z, s = series(F), reflection(series(F), 75)
    version_2 = "[Version] 2.0\n# Hz Y RI R 50\n[Number of Ports] 1\n[Number of Frequencies] 41\n[Network Data]"
    reference = 30 + 10j
    for measurement in [
        write(tmp_path / "a.s1p", F / 1e6, s, header="! comment\n# MHz S RI R 75"),
        write(tmp_path / "b.S1P", F / 1e9, 20 * np.log10(abs(s)) + 1j * np.angle(s, True), header="# GHz S DB R 75"),
        write(tmp_path / "c.s1p", F, z / 50, header="# Hz Z RI R 50"),
        write(tmp_path / "d.s1p", F, 50 / z, header="# Hz Y RI R 50"),
        write(tmp_path / "e.ts", F, 1 / z, header=version_2),
        write(tmp_path / "f.s1p", np.r_[F[:9], F[8:]], reflection(np.r_[z[:9], z[8:]])),
        *(
            skrf.Network(f=F, f_unit="Hz", z=z[:, None, None], z0=reference, s_def=kind)
            for kind in ("power", "pseudo", "traveling")
        ),
    ]:
        data = qopt.impedance_q(measurement)
        np.testing.assert_allclose(data.resistance + 1j * data.reactance, z, rtol=1e-8)
        np.testing.assert_allclose(data.q, series_q(F), rtol=1e-6)


def test_a_port_must_be_chosen(tmp_path):
    leak = np.full(len(F), 0.1)
    path = write(tmp_path / "two.s2p", F, reflection(series(F)), leak, leak, reflection(series(F, 12)))
    data = qopt.impedance_q(path, port=2)
    np.testing.assert_allclose(data.q, series_q(F, 12), rtol=1e-6)
    assert "other ports" in data.warnings
    for port in (None, 0, 3):
        with pytest.raises(InputError, match="from 1 to 2"):
            qopt.impedance_q(path, port=port)


def test_bad_files_are_refused(tmp_path):
    good = write(tmp_path / "good.s1p", F, reflection(series(F))).read_bytes()
    contents = {
        "empty.s1p": b"",
        "short.s1p": b"\n".join(good.splitlines()[:4]),
        "cut.s1p": good[:-30],
        "twice.s1p": good + good,
        "ports.s2p": good,
        "unit.s1p": good.replace(b"Hz", b"rpm"),
        "noise.s1p": np.random.default_rng(0).bytes(999),
        "pickled.s1p": pickle.dumps(skrf.Network(f=F, f_unit="Hz", s=reflection(series(F)))),
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    for name in [*contents, "missing.s1p", "."]:
        with pytest.raises(FileError):
            qopt.impedance_q(tmp_path / name)
