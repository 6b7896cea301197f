"""The names, units and damaged cells of tables, as solvers, analyzers and spreadsheets export them."""

import numpy as np
import pytest
from circuits import F, reflection, series, series_q

import qopt
from qopt.errors import FileError, InputError

Z = series(F)
S, Y, MHZ = reflection(Z), 1 / Z, F / 1e6
THROUGH = 0.01 * (1 - S)


def table(header, *columns, between=","):
    rows = [between.join(c if isinstance(c, str) else f"{c:.14g}" for c in row) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows, ""])


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "a.csv").write_text(content, encoding="utf-8")
        return qopt.impedance_q(tmp_path / "a.csv", **options)

    return write_and_read


def assert_is_the_antenna(data, rows=slice(None)):
    np.testing.assert_allclose(data.frequency, F[rows], rtol=1e-12)
    np.testing.assert_allclose(data.resistance + 1j * data.reactance, Z[rows], rtol=1e-7)
    np.testing.assert_allclose(data.q, series_q(F)[rows], rtol=1e-5)


def parts(name, values):
    return table(f"Freq [MHz],re({name}) [],im({name}) []", MHZ, values.real, values.imag)


PORTS = ["({},{})", "t({}_T1,{}_T1)", "(Port {}, Port {})", "({}:1,{}:1)", "[{};{}]", "{},{}", "{}(1),{}(1)"]
PORTS += ["{}-{}", "{}_{}", "_{}{}", "_{{{}{}}}", "dd{}{}", "({}{})", " {}{}", "(1{},1{})", "(f_{}_real,f_{}_real)"]


@pytest.mark.parametrize("form", PORTS)
@pytest.mark.parametrize(("kind", "values"), [("S", S), ("Z", Z), ("Y", Y)])
def test_a_port_to_itself_is_read_and_a_transmission_is_refused(read, form, kind, values):
    assert_is_the_antenna(read(parts(kind + form.format(1, 1), values)))
    for ports in (2, 1), (1, 0):
        with pytest.raises(FileError, match="give a transmission"):
            read(parts(kind + form.format(*ports), values))


@pytest.mark.parametrize("name", ["Scd11", "S(1:2,1:1)", "S1(2),1(1)", "SZmax(1),Zmin(1)", "S(out,in)"])
def test_other_modes_and_names_are_other_ports(read, name):
    with pytest.raises(FileError, match="give a transmission"):
        read(parts(name, S))


@pytest.mark.parametrize(("first", "second"), [("0", "1"), ("wifi", "gps"), ("Port1", "Port2")])
def test_ports_are_chosen_from_1_and_named_as_in_the_file(read, first, second):
    names = [f"{part}(S({port},{port}))" for port in (first, second) for part in ("re", "im")]
    content = table(",".join(["MHz", *names]), MHZ, THROUGH.real, THROUGH.imag, S.real, S.imag)
    with pytest.raises(InputError, match=rf"2 \(the file's '{second}'\)"):
        read(content)
    assert_is_the_antenna(read(content, port=2))


def test_a_whole_impedance_matrix_gets_its_loads_and_a_part_of_one_says_that_it_does_not(read):
    entries = {"11": Z + 6 * 4 / (10 + 50), "12": 6 + 0 * Z, "21": 4 + 0 * Z, "22": 10 + 0 * Z}
    header = ",".join(["MHz", *(f"re(Z{ports}),im(Z{ports})" for ports in entries)])
    assert_is_the_antenna(read(table(header, MHZ, *(part for z in entries.values() for part in (z.real, z.imag)))))
    data = read(table("MHz,re(Z11),im(Z11),re(Z21),im(Z21)", MHZ, Z.real, Z.imag, S.real, S.imag))
    assert_is_the_antenna(data)
    assert "other ports are open" in data.warnings


OHMS = {"kΩ": 1e3, "k\u2126": 1e3, "KOHM": 1e3, "k ohms": 1e3, "kilohm": 1e3, "Kilo-Ohm": 1e3, "k?": 1e3, "k": 1e3}
OHMS |= {"mOhm": 1e-3, "mΩ": 1e-3, "milliohms": 1e-3, "MΩ": 1e6, "Mohm": 1e6, "megohm": 1e6, "µΩ": 1e-6, "GOhm": 1e9}


@pytest.mark.parametrize("unit", OHMS)
def test_prefixes_on_ohms(read, unit):
    z = Z / OHMS[unit]
    for content in (
        table(f"Freq (MHz),R (ohm),X ({unit})", MHZ, Z.real, z.imag),
        table(f"Freq,R,X\nMHz,{unit},Ω", MHZ, z.real, Z.imag),
        table(f"Freq (MHz),R,X\n,{unit},{unit}", MHZ, z.real, z.imag),
        table(f"Freq [MHz],mag(Z(1,1)) [{unit}],ang_rad(Z(1,1)) [deg]", MHZ, abs(z), np.angle(z, deg=True)),
    ):
        data = read(content)
        assert_is_the_antenna(data)
        assert not data.warnings


@pytest.mark.parametrize(("unit", "size"), [("S", 1), ("mS", 1e-3), ("µS", 1e-6), ("mSie", 1e-3), ("mmho", 1e-3)])
@pytest.mark.parametrize("names", [("G", "B"), ("re(Y(1,1))", "im(Y(1,1))"), ("Conductance", "Susceptance")])
def test_prefixes_on_siemens(read, names, unit, size):
    header = f"MHz,{names[0]} [{unit}],{names[1]} [{unit}]"
    assert_is_the_antenna(read(table(header, MHZ, Y.real / size, Y.imag / size)))


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("R (MOHM),X (MOHM)", "in doubt"),
        ("R (M Ohm),X (M Ohm)", "in doubt"),
        ("R (ohm),X (x1000 ohm)", "in doubt"),
        ("R (kohm),X", "only one of two"),
    ],
)
def test_a_scale_in_doubt_is_refused(read, names, words):
    with pytest.raises(FileError, match=words):
        read(table(f"MHz,{names}", MHZ, Z.real, Z.imag))


CST = '#Parameters = {freq=2; r=1; x=2}\n#"Frequency / MHz"\t"S1,1 (3) [Re]"\t"S1,1 (3) [Im]"\n#-----'
EXPORTS = {
    "commas under semicolons": table("#Frequency(MHz);R;X", MHZ, Z.real, Z.imag),
    "semicolons under commas": table("MHz,R,X", MHZ, Z.real, Z.imag, between=";").replace(".", ","),
    "commas under blanks": table("% MHz R X", MHZ, Z.real, Z.imag, between=", "),
    "blanks under tabs": table("MHz\tR\tX", MHZ, Z.real, Z.imag, between="  "),
    "variables in names": table("Freq [MHz],re(S11) [] - R='5ohm',im(S11) [] - R='5ohm'", MHZ, S.real, S.imag),
    "a variable called f": table("f [mm],Freq [MHz],re(S11),im(S11)", 0 * F + 3, MHZ, S.real, S.imag),
    "variables above": table(CST, MHZ, S.real, S.imag, between="\t"),
    "fixed widths": table(
        "   Frequency / MHz     S1,1/abs,dB     S1,1/arg,degrees\n-----",
        *(MHZ, 20 * np.log10(abs(S)), np.angle(S, deg=True)),
        between="    ",
    ),
    "units in cells": table(
        "freq\treal(S(1,1))\timag(S(1,1))", [f"{f:g} MHz" for f in MHZ], S.real, S.imag, between="\t"
    ),
    "system impedance": table("MHz,S11 Real (50 ohm),S11 Imag (50 ohm)", MHZ, S.real, S.imag),
    "functions of f": table("f (MHz),R(f) [ohm],X(f)", MHZ, Z.real, Z.imag),
    "G for gamma": table("MHz,Re(G),Im(G)", MHZ, S.real, S.imag),
    "words apart": table("Freq (K Hz),S11 (D B),Phase (Deg)", F / 1e3, 20 * np.log10(abs(S)), np.angle(S, deg=True)),
    "wide brackets": table("MHz,re\uff08Z\uff08a,a\uff09\uff09,im(Z(a,a))", MHZ, Z.real, Z.imag),
    "milliunits": table("MHz,S11 Real (mU),S11 Imag (U)", MHZ, 1e3 * S.real, S.imag),
    "milliradians": table("MHz,|S11|,arg S11 [mrad]", MHZ, abs(S), 1e3 * np.angle(S)),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(read, name):
    data = read(EXPORTS[name])
    assert_is_the_antenna(data)
    assert not data.warnings


@pytest.mark.parametrize(
    ("header", "values", "words"),
    [
        ("MHz,re(b2/a1),im(b2/a1)", S, "taken for a reflection"),
        ("! Trace: S21\nMHz,Real,Imag", S, "name a transmission"),
        ("MHz,Re(Z) [ohm],Im(Z) [arb]", Z, "taken to be in ohms"),
    ],
)
def test_a_guess_is_told(read, header, values, words):
    assert words in read(table(header, MHZ, values.real, values.imag)).warnings


def test_a_second_curve_under_a_comment_is_refused(read):
    second = table(CST.replace("S1,1", "S2,1"), MHZ + 500, THROUGH.real, THROUGH.imag, between="\t")
    with pytest.raises(FileError, match="line 46 starts a second table"):
        read(EXPORTS["variables above"] + second)


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#NAME?", "#####", "#¡VALOR!", "#Н/Д", "#WERT!", "Err:502", ""])
def test_an_error_in_any_cell_costs_at_most_its_row_and_is_told(read, error):
    random = np.random.default_rng(len(error))
    names, columns = ["MHz", "R", "X", "Note"], [MHZ, Z.real, Z.imag, ["in the lab"] * len(F)]
    for column, row in zip(range(4), random.permutation([0, 5, 20, len(F) - 1]), strict=True):
        damaged = [list(values) for values in columns]
        damaged[column][row] = error
        order = np.roll(range(4), -column) if random.random() < 0.7 else random.permutation(4)
        data = read(table(",".join(names[i] for i in order), *(damaged[i] for i in order)))
        if names[column] == "Note":
            assert_is_the_antenna(data)
        else:
            assert_is_the_antenna(data, np.arange(len(F)) != row)
            assert f"in line {row + 2}." in data.warnings


@pytest.mark.parametrize("row", ["#N/A,#N/A,#N/A,#N/A", "#810,1,2,bad", "! 810,1,2,bad"])
def test_no_row_passes_for_a_comment_in_silence(read, row):
    lines = table("MHz,R,X,Note", MHZ, Z.real, Z.imag, ["good"] * len(F)).split("\n")
    data = read("\n".join([*lines[:4], row, *lines[4:]]))
    assert_is_the_antenna(data)
    assert "in line 5." in data.warnings
