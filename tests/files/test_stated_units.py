"""The unit that a file states, and the warning where another is given."""

import numpy as np
import pytest
from files.solids import plate
from files.step_writer import Step, iges_plate

import qopt
from qopt.bounds.size import size_of
from qopt.errors import FileError, NoBoundError
from qopt.files.formats.cad_units import iges_lengths, step_lengths
from qopt.geometry.surface import Origin, wrap
from qopt.studies.inspection import facts_about


def assembly(top, bought):
    """A cube of side 1 in the unit of a bought part, which the file defines first, at x = 100 beside a board."""
    step = Step(bought)
    part = step.part("bought", step.box(1))
    step.set_unit(top)
    board = step.part("board", step.box([40, 20, 1]))
    step.assembly("product", (part, step.frame([100, 0, 0])), (board, step.frame()))
    return step.text()


@pytest.mark.parametrize("mesher", ["auto", "facets"])
def test_step_is_in_the_unit_of_its_top_assembly(mesher, read):
    mesh, reading = read("a.step", assembly("mm", "in"), mesher=mesher)
    assert reading.unit == "mm"
    assert np.ptp(mesh.nodes, axis=0) == pytest.approx([125.4, 25.4, 25.4])
    assert "top assembly" in reading.warnings[0]


@pytest.mark.parametrize(("top", "bought"), [("in", "mm"), ("m", "in"), ("mm", "m"), ("in", "in")])
def test_names_comments_and_line_breaks_do_not_hide_the_unit(top, bought):
    text = assembly(top, bought).replace("'INCH'", "'Zoll;#1'").replace(",#", ", /* it's #2; */\n #")
    lengths = step_lengths(text.upper())
    assert (lengths.unit, len(lengths.warnings)) == (top, top != bought)


@pytest.mark.parametrize("mesher", ["auto", "facets"])
def test_iges_is_brought_to_its_real_size(mesher, read):
    mesh, reading = read("a.igs", iges_plate("in", scale="0.125"), mesher=mesher)
    assert (reading.unit, *np.ptp(mesh.nodes, axis=0)) == ("in", *map(pytest.approx, (24, 16, 0)))
    assert "multiplied by 8" in reading.warnings[0]


@pytest.mark.parametrize(
    ("section", "unit", "scale"),
    [
        (",,3Ha,b,,,,,,,,,,2.D0,2,2HMM,1;", "mm", 2),
        ("1H//1H#/3Ha/b//////////.5/3/2HCM/1#", "cm", 0.5),
        (",,,,,,,,,,,,,,,1;", "in", 1),
    ],
)
def test_the_global_section_of_iges(section, unit, scale):
    assert (iges_lengths(section).unit, iges_lengths(section).scale) == (unit, scale)


def test_a_negative_scale_is_refused(read):
    with pytest.raises(FileError, match="model space scale"):
        read("a.igs", iges_plate("mm", scale="-1."))


def drawn_in(unit):
    return wrap(plate(10, 1, (100, 4), [-50, -2, 0]), Origin("strip.step", unit=unit))


@pytest.mark.parametrize(
    ("stated", "given", "words"),
    [
        ("cm", "mm", "10 times smaller"),
        ("mm", "in", "25.4 times larger"),
        ("mm", "Millimetres", None),
        ("mm", None, None),
        (None, "mm", None),
    ],
)
def test_another_unit_than_the_file_states_gets_a_warning(stated, given, words):
    surface = drawn_in(stated)
    lists = [size_of(surface, 50, *size, given).warnings for size in ((0.5, None), (None, 1e8))]
    for warnings in (*lists, facts_about(surface, None, unit=given)["warnings"]):
        assert [words in text for text in warnings if "than drawn" in text] == [True] * bool(words)


def test_a_size_that_is_refused_names_the_stated_unit():
    with pytest.raises(NoBoundError, match="are in mm"):
        qopt.minimum_q(drawn_in("mm"), frequency="1GHz", unit="m")


def test_a_fed_antenna_warns_of_the_unit():
    dipole = qopt.antenna(drawn_in("cm"), "1.4GHz", feed="x=-10:10", unit="mm", bound=False, as_meshed=True)
    assert sum("10 times smaller" in text for text in dipole.warnings) == 1
