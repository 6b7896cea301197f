"""What holds for boards of either format."""

import cmath
import random
import re

import numpy as np
import pytest
import shapely
from files import board_writers as writers
from files.board_writers import VIA, drill, flash, footprint, gerber, gerbers, kicad, read, square, written

from qopt.errors import FileError
from qopt.files.boards import bundle, is_board, read_board, reading
from qopt.files.boards.shapes import united


def random_board(seed):
    """The same tracks, turned pads, vias and pour, for KiCad and as Gerber."""
    rng = np.random.default_rng(seed)
    fill = f"(filled_areas_thickness no) (filled_polygon {square(2, 2, 9)})"
    items = f'(zone (layer "F.Cu") (polygon {square(2, 2, 9)}) {fill})'
    top, bottom, holes = "%AMBOX*21,1,$1,1,2,0,$2*%\n" + writers.region(2, -11, 9), "", ""
    for i in range(4):
        x, y, u, v, width, angle = rng.uniform([4, 4, 4, 4, 0.2, 0], [36, 16, 36, 16, 1.5, 360]).round(3).tolist()
        middle = complex(x, y) + cmath.rect(2, 1) - 2
        items += f'(segment (start {x} {y}) (end {u} {v}) (width {width}) (layer "F.Cu"))\n'
        items += f"(arc (start {x} {y}) (mid {middle.real} {middle.imag}) (end {x - 4} {y}) (width 1) (layer B.Cu))\n"
        items += f'(via (at {x} {y}) (size 1) (drill 0.4) (layers "F.Cu" "B.Cu"))\n'
        pad = f'(pad "1" smd rect (at 2 0 {angle}) (size {width} 1) (layers "F.Cu") (net 1 "GND"))'
        items += footprint(pad, f"{u} {v} {angle}", f"R{i}")
        top += f"%ADD2{i}C,{width}*%\nD2{i}*\n{writers.path((x, -y), (u, -v))}D10*\n{flash(x, -y)}"
        top += f"%ADD3{i}BOX,{width}X{angle}*%\nD3{i}*\n%TO.P,R{i},1*%\n%TO.N,GND*%\n{flash(u, -v)}%TD*%\n"
        bottom += f"{flash(x, -y)}G02*\n{writers.xy(x - 4, -y)}I-2000000J0D01*\n"
        holes += f"X{x}Y{-y}\n"
    return kicad(items), gerbers(F_Cu__gbr=gerber(top), B_Cu__gbr=gerber(bottom), holes__drl=drill(holes))


@pytest.mark.parametrize("seed", range(5))
def test_the_two_formats_agree(tmp_path, seed):
    first, second = (read(tmp_path, board) for board in random_board(seed))
    assert first.outline.equals(second.outline) and first.vias == second.vias
    for one, other in zip(first.layers, second.layers, strict=True):
        assert (one.copper ^ other.copper).area < 1e-3 * one.copper.area
    for one, other in zip(first.components, second.components, strict=True):
        assert (one.reference, one.pads[0].net) == (other.reference, other.pads[0].net)
        assert (one.pads[0].shape ^ other.pads[0].shape).area < 1e-9


def damaged(text, rng):
    words = re.findall(r"[-\d.]+|[A-Za-z_]+|.", text, re.DOTALL)
    for _ in range(rng.randint(1, 3)):
        i = rng.randrange(len(words))
        odd = ["", "0", "-1", "1e999", "nan", "9" * 30, "99999", "1e-300", *'()"%*$,;\0\n', "()", "(xy 1)", "é"]
        words[i : i + rng.choice([0, 1, 1, 1, 9])] = [rng.choice(rng.choice([odd, words]))]
    return "".join(words)


def check_damaged(folder, board, rng):
    if isinstance(board, str):
        board = damaged(board, rng)
    else:
        name = rng.choice(list(board))
        board = board | {name: damaged(board[name], rng)}
    try:
        found = read(folder, board)
    except FileError as error:
        assert str(error).isprintable()
        return False
    assert found.outline.is_valid and found.thickness > 0 and all(layer.copper.is_valid for layer in found.layers)
    assert np.isfinite([layer.copper.area for layer in found.layers]).all() and np.isfinite(found.vias).all()
    return True


@pytest.mark.parametrize("board", random_board(0), ids=["KiCad", "Gerber"])
def test_a_damaged_board_is_refused_or_gives_valid_shapes(tmp_path, board):
    rng = random.Random(1)
    assert {check_damaged(tmp_path, board, rng) for _ in range(120)} == {True, False}


def test_a_damaged_archive_is_refused_or_read_whole(tmp_path):
    path, rng = written(tmp_path, gerbers()), random.Random(2)
    whole = path.read_bytes()
    for i in rng.sample(range(len(whole)), 60):
        path.write_bytes(whole[:i] + bytes([rng.randrange(256)]) + whole[i + 1 :])
        try:
            board = read_board(path)
        except FileError:
            continue
        assert board.warnings or (len(board.vias), board.outline.area) == (1, 800)


def test_what_is_a_board(tmp_path):
    assert not is_board(tmp_path) and not is_board(tmp_path / "none.zip") and is_board(tmp_path / "A.KICAD_PCB")
    assert not is_board(written(tmp_path, {"3D/3dmodel.model": "<model/>"}))
    assert not is_board(written(tmp_path, {"a.stl": "solid a"}))
    assert is_board(written(tmp_path, gerbers()))
    (tmp_path / "copy.bak").write_text(kicad())
    assert is_board(tmp_path / "copy.bak") and read_board(tmp_path / "copy.bak").outline.area == 800
    written(tmp_path, kicad())
    with pytest.raises(FileError, match=r"Give board\.kicad_pcb itself"):
        read_board(tmp_path)
    with pytest.raises(FileError, match="no such file"):
        read_board(tmp_path / "none.kicad_pcb")


@pytest.mark.parametrize(
    "name, text, remedy",
    [
        ("top.txt", gerber(VIA), "folder or the zip"),
        ("a.drl", drill("X1.0Y1.0"), "folder or the zip"),
        ("a.gbrjob", '{"Header": {}}', "folder or the zip"),
        ("a.kicad_pro", "{}", r"a\.kicad_pcb"),
        ("a.kicad_sch", "(kicad_sch)", r"a\.kicad_pcb"),
    ],
)
def test_a_part_of_a_board_says_what_to_give(tmp_path, name, text, remedy):
    (tmp_path / name).write_text(text)
    assert is_board(tmp_path / name)
    with pytest.raises(FileError, match=remedy):
        read_board(tmp_path / name)


def test_sizes_are_refused_before_anything_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(bundle, "MOST_BYTES", 5000)
    monkeypatch.setattr(reading, "MOST_BYTES", 5000)
    for board in (gerbers("?" * 5000), "?" * 5001):
        with pytest.raises(FileError, match="bytes, and the limit is 5,000"):
            read(tmp_path, board)


def test_pads_that_abut_are_welded():
    pads = [shapely.box(24, 9.75, 33.3, 10.25), shapely.box(33.3 + 1e-14, 2, 34, 10.25)]
    sheet = united(pads)
    assert sheet.geom_type == "Polygon" and sheet.area == pytest.approx(sum(pad.area for pad in pads))
