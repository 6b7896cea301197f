"""Gerber, Excellon and job files, against areas and places worked out from their dimensions."""

import json
from math import pi, sqrt

import pytest
from files.board_writers import RIM, VIA, drill, flash, gerber, gerbers, path, read, region, xy
from pytest import approx

from qopt.errors import FileError
from qopt.files.boards import gerber_plotter, read_board

HERE = flash(10, -10)
NO_NAMES = {"F_Cu__gbr": None, "B_Cu__gbr": None, "Edge_Cuts__gbr": None}


def aperture(definition, macro=""):
    return (f"%AMM*\n{macro}*%\n" if macro else "") + f"%ADD11{definition}*%\nD11*\n"


@pytest.mark.parametrize(
    "body, area, bounds",
    [
        (aperture("C,4X2") + HERE, 3 * pi, (8, -12, 12, -8)),
        (aperture("R,4X2") + HERE, 8, (8, -11, 12, -9)),
        (aperture("O,2X4") + HERE, 4 + pi, (9, -12, 11, -8)),
        (aperture("P,4X6X90") + HERE, 6 * sqrt(3), (10 - sqrt(3), -12, 10 + sqrt(3), -8)),
        (aperture("M,1X3", "0 a comment, $1*$3=($1+$2)/2x-1*21,1,-$3-1+3,2,3,0,90") + HERE, 8, (9, -9, 11, -5)),
        (aperture("M", "22,1,4,4,0,0,0*1,0,2,2,2*20,1,1,0,2,4,2,0") + HERE, 16 - 1.228, (10, -10, 14, -6)),
        (aperture("M", "4,1,3,0,0,4,0,0,2,0,0,180") + HERE, 4, (6, -12, 10, -10)),
        (aperture("M", "5,1,4,0,0,4,45") + HERE, 8, (8.586, -11.414, 11.414, -8.586)),
        (aperture("M", "7,0,0,4,2,0.2,45") + HERE, 3 * pi - 0.8, (8, -12, 12, -8)),
        (aperture("M", "6,0,0,4,0.5,0.5,2,0,0,0") + HERE, 2.5 * pi, (8, -12, 12, -8)),
        (aperture("M", "22,1,2,1,0,0,0") + "%LMX*%%LR90*%%LS2*%" + HERE, 8, (8, -14, 10, -10)),
        (aperture("R,1X1") + path((5, -9), (8, -5)), 8, (4.5, -9.5, 8.5, -4.5)),
        (path((5, -5), (15, -5)), 10 + pi / 4, (4.5, -5.5, 15.5, -4.5)),
        (f"{xy(5, -10)}D02*G02*{xy(15, -10)}I5000000J0D01*", 5.25 * pi, (4.5, -10.5, 15.5, -4.5)),
        (f"{xy(5, -10)}D02*G03I5000000D01*", 10 * pi, (4.5, -15.5, 15.5, -4.5)),
        (f"G74*{xy(15, -10)}D02*G03{xy(10, -5)}I5000000J0D01*", 2.75 * pi, (9.5, -10.5, 15.5, -4.5)),
        (region(2, -12, 10) + "%LPC*%" + region(4, -10, 6) + "%LPD*%" + region(5, -9, 2), 68, (2, -12, 12, -2)),
        (f"%SRX3Y2I4J5*%{region(2, -12, 1)}%SR*%", 6, (2, -12, 11, -6)),
        (f"%ABD12*%{region(0, 0, 4)}%LPC*%{region(1, 1, 1)}%AB*%%LPD*%D12*{HERE}", 15, (10, -10, 14, -6)),
    ],
    ids=lambda value: "",
)
def test_copper_has_the_area_and_the_place_of_its_drawing(tmp_path, body, area, bounds):
    top, bottom = read(tmp_path, gerbers(body)).layers
    assert (top.copper - bottom.copper).area == approx(area, rel=3e-3)
    assert (top.copper - bottom.copper).bounds == approx(bounds, abs=0.01)


def test_inches_without_trailing_zeros_and_in_steps(tmp_path):
    old = "%FSTIX24Y24*MOIN*%\n%ADD10R,0.1X0.1*%\nG54D10*\nX005Y-005D03*\nX002*\nM02*"
    top = read(tmp_path, gerbers(F_Cu__gbr=old, holes__drl=None)).layers[0]
    assert top.copper.bounds == approx((11.43, -13.97, 19.05, -11.43))


@pytest.mark.parametrize(
    "names",
    [
        "top-F_Cu.gbr top-In1_Cu.gbr top-In2_Cu.gbr top-B_Cu.gbr top-Edge_Cuts.gbr top-F_Mask.gbr",
        "a-F.Cu.gtl a-In1.Cu.g2 a-In2.Cu.g3 a-B.Cu.gbl a-Edge.Cuts.gm1 a-F.SilkS.gto",
        "mask.GTL mask.G2 mask.G10 mask.GBL mask.GKO mask.GPT",
        "copper_top.gbr copper_l2.gbr copper_l15.gbr copper_bottom.gbr profile.gbr soldermask_top.gbr",
        "a.cmp a.ly2 a.ly15 a.sol a.dim a.stc",
        "TopLayer.ger InnerLayer1.ger InnerLayer2.ger BottomLayer.ger BoardOutline.ger TopSolderMaskLayer.ger",
    ],
)
def test_layers_are_told_by_their_usual_names(tmp_path, names):
    bodies = [*(VIA + region(2, -12, side) for side in (1, 2, 3, 4)), RIM, region(2, -12, 9)]
    files = {f"../up/{name}": gerber(body) for name, body in zip(names.split(), bodies, strict=True)}
    board = read(tmp_path, gerbers(**NO_NAMES) | files)
    assert [layer.copper.area - pi / 4 for layer in board.layers] == approx([1, 4, 9, 16])
    assert (board.outline.area, board.vias, board.warnings) == (800, ((30, -15, 0.4, 0, 3),), ())
    assert board.assumed == {"thickness", "permittivity", "loss_tangent", "copper", "mask", "spacing"}
    assert [file.name for file in tmp_path.iterdir()] == ["board.zip"] and not (tmp_path.parent / "up").exists()


def test_attributes_and_the_job_file_go_before_names(tmp_path):
    pads = f"%TO.P,L1,1*%%TO.N,a\\u002Cb*%{HERE}G04 #@! TO.P,L1,2*{flash(12, -10)}%TD*%{flash(14, -10)}"
    stack = [{"Type": "Copper", "Thickness": 0.018}, {"Type": "Dielectric", "Thickness": 0.8, "LossTangent": "0.003"}]
    job = {
        "Header": {},
        "FilesAttributes": [{"Path": "x.gbr", "FileFunction": "Copper,L2,Bot", "FilePolarity": "Negative"}],
        "MaterialStackup": [*stack, stack[0]],
        "DesignRules": [{"MinLineWidth": 0.2, "TrackToTrack": 0.15}],
    }
    files = {"B_Cu.gbr": gerber(VIA + pads, "Copper,L1,Top"), "x.gbr": gerber(HERE), "y.gbr": gerber(RIM, "Profile,NP")}
    for name, text in (files | {"a.gbrjob": json.dumps(job), "below/a.txt": drill("X30.0Y-15.0")}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8-sig", newline="\r\n")
    board = read_board(tmp_path)
    assert [layer.copper.area for layer in board.layers] == approx([pi, 800 - pi / 4])
    assert (board.thickness, board.loss_tangent, board.least_feature, len(board.vias)) == (0.8, 0.003, 0.15, 1)
    assert board.assumed == {"permittivity"}
    (part,) = board.components
    found = [(part.reference, pad.number, pad.net, round(pad.shape.centroid.x)) for pad in part.pads]
    assert found == [("L1", "1", "a,b", 10), ("L1", "2", "a,b", 12)]


@pytest.mark.parametrize(
    "header, body",
    [
        ("INCH\nT1C0.01575", "X1.1811Y-0.59055"),
        (";FILE_FORMAT=4:4\nMETRIC,LZ\nT1F00S00C0.4", "X003Y-0015"),
        ("METRIC,TZ,000.000\nT01C0.4", "X30000Y-15000"),
        ("METRIC\nT1C0.4", "X3000000Y-1500000"),
        ("INCH\nT1C0.01575", "X011811Y-005906"),
        ("METRIC\nICI,ON\nT1C0.4", "G00X10.0Y-15.0\nG05\nX20.0"),
    ],
)
def test_formats_of_drill_files(tmp_path, header, body):
    (via,) = read(tmp_path, gerbers(holes__drl=drill(body, header))).vias
    assert via == approx((30, -15, 0.4, 0, 1), abs=2e-3)


def test_slots_bare_holes_and_blind_vias(tmp_path):
    land = region(5, -15, 10)
    slots = "X30.0Y-15.0\nX6.0Y-6.0G85X7.0Y-6.0\nG00X6.0Y-9.0\nM15\nG01Y-9.5\nM16\nG05\nX10.0Y-10.0\nR2X1.0"
    files = gerbers(land, holes__drl=drill(slots), In1_Cu__gbr=gerber(land), In2_Cu__gbr=gerber(land))
    files |= {"a-NPTH.drl": drill("X20.0Y-5.0", "METRIC\nT1C2.0"), "a-in1-in2.drl": drill("X14.0Y-14.0")}
    board = read(tmp_path, files)
    places = {(30, -15), (6, -6), (6.5, -6), (7, -6), (6, -9), (6, -9.5), (10, -10), (11, -10), (12, -10)}
    assert set(board.vias) == {(*place, 0.4, 0, 3) for place in places} | {(14, -14, 0.4, 1, 2)}
    assert board.outline.area == approx(800 - pi)


def test_an_outline_that_is_plotted_on_the_copper_makes_no_loop(tmp_path):
    board = read(tmp_path, gerbers(RIM, Edge_Cuts__gbr=gerber(RIM + VIA)))
    assert (board.layers[0].copper.area, board.outline.area) == approx((pi / 4, 800))


@pytest.mark.parametrize(
    "files, warning",
    [
        (gerbers(B_Cu__gbr=gerber(VIA, "Copper,L4,Bot")), "4 copper layers, but there are files for only 2"),
        (gerbers(B_Cu__gbr=None), "bottom copper, so that side is taken as bare"),
        (gerbers(B_Cu__gbr=gerber(HERE), holes__drl=None), "no drill file"),
        (gerbers(a__gbrjob=""), "a.gbrjob, which is empty"),
        (gerbers(art7__gbr=gerber(HERE)), "art7.gbr, whose layer cannot be told"),
        (gerbers(f"%SRX1Y2I0J5*%{''.join(region(3 * i, -9, 1 + i / 9) for i in range(9))}%SR*%"), "as on a panel"),
    ],
)
def test_warnings(tmp_path, files, warning):
    assert [warning in text for text in read(tmp_path, files).warnings] == [True]


@pytest.mark.parametrize(
    "files, message",
    [
        (gerbers(holes__drl=None), "no drill file for its plated holes"),
        (gerbers(holes__drl=drill("X130.0Y85.0")), "holes.drl miss the board's pads"),
        (gerbers(holes__drl=drill("T2\nX30.0Y-15.0")), "in holes.drl, .*size of its tool T2"),
        (gerbers(holes__drl=drill("X30.0Y-15.0")[:-4]), "in holes.drl, .*truncated"),
        (gerbers(holes__drl=drill("X30.0Y-15.0\nR999999999X0.1")), "holes, and the limit"),
        (gerbers(a__TX1=drill("X30.0Y-15.0")), "which layers its holes join"),
        (gerbers(Edge_Cuts__gbr=None), "none of its files is named as an outline"),
        (gerbers(Edge_Cuts__gbr=gerber(path((0, 0), (40, 0), (40, -20)))), "Edge_Cuts.gbr, its outline is open"),
        (gerbers(B_Cu__gbr=None, art2__gbr=gerber(VIA)), "layer of art2.gbr cannot be told"),
        (gerbers(other__gtl=gerber(HERE)), "same layer"),
        (gerbers("%TF.Part,Array*%"), "panel"),
        (gerbers(F_Cu__gbr=gerber(VIA)[:-5]), "in F_Cu.gbr, .*truncated"),
        (gerbers(B_Cu__gbr=""), "in B_Cu.gbr, .*truncated"),
        (gerbers("D55*"), "aperture D55"),
        (gerbers("%MIA1B0*%"), "obsolete command"),
        (gerbers(f"%SRX99999Y99999I1J1*%{HERE}%SR*%"), "step and repeat, and the limit"),
        (gerbers(aperture("M", f"1,1,{'(' * 99}1{')' * 99},0,0")), "nested deeper"),
        (gerbers() | {f"{i}.txt": "" for i in range(1000)}, "1,004 files, and the limit"),
        ({"a/b.kicad_pcb": "(kicad_pcb)"}, "Unpack it, and give a/b.kicad_pcb"),
    ],
)
def test_refusals(tmp_path, files, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, files)


def test_blocks_of_blocks_stop_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(gerber_plotter, "MOST_CORNERS", 20_000)
    with pytest.raises(FileError, match="the limit is 20,000"):
        read(tmp_path, gerbers("".join(f"%ABD{i + 1}*%D{i}*{HERE * 30}%AB*%" for i in range(10, 20))))
