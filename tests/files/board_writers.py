"""Small boards in the formats of KiCad and Gerber. The board covers x = 0 to 40 and, with y up, y = -20 to 0."""

import zipfile

from qopt.files.boards import read_board

EDGE = '(gr_rect (start 0 0) (end 40 20) (layer "Edge.Cuts") (width 0.05))'
TWO = '(0 "F.Cu" signal) (31 "B.Cu" signal)'
FOUR = '(0 "F.Cu" signal) (1 "In1.Cu" power) (2 "In2.Cu" signal) (31 "B.Cu" signal)'
TRACK = '(segment (start 5 5) (end 15 5) (width 0.5) (layer "F.Cu"))'


def kicad(items=TRACK, version=20221018, edge=EDGE, layers=TWO, setup="", general="(thickness 1.6)"):
    table = f'(layers {layers} (44 "Edge.Cuts" user))'
    return f"(kicad_pcb (version {version})\n(general {general})\n{table}\n(setup {setup})\n{edge}\n{items}\n)\n"


def pts(*corners):
    return "(pts " + " ".join(f"(xy {x} {y})" for x, y in corners) + ")"


def square(x, y, side):
    return pts((x, y), (x + side, y), (x + side, y + side), (x, y + side))


def footprint(items, at="10 10", reference="U1", layer="F.Cu"):
    texts = f'(property "Reference" "{reference}") (property "Value" "2.2nH (5%)")'
    return f'(footprint "lib:part" (layer "{layer}") (at {at}) {texts} {items})'


def xy(x, y):
    return f"X{round(x * 1e6)}Y{round(y * 1e6)}"


def flash(x, y):
    return f"{xy(x, y)}D03*\n"


def path(*points):
    return "".join(f"{xy(*point)}D0{1 if i else 2}*\n" for i, point in enumerate(points))


def region(x, y, side):
    return "G36*\n" + path((x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y)) + "G37*\n"


def gerber(body, function=""):
    attribute = f"%TF.FileFunction,{function}*%\n" if function else ""
    return f"{attribute}%FSLAX46Y46*%\n%MOMM*%\nG75*\n%ADD10C,1*%\n%ADD99C,0.1*%\nD10*\n{body}M02*\n"


def drill(body, header="METRIC\n;TYPE=PLATED\nT1C0.4"):
    return f"M48\n{header}\n%\nT1\n{body}\nM30\n"


RIM = "D99*\n" + path((0, 0), (40, 0), (40, -20), (0, -20), (0, 0))
VIA = flash(30, -15)


def gerbers(top="", **others):
    """A board with one via. In the names of `others`, __ stands for a dot, and None takes a file away."""
    files = {"F_Cu.gbr": gerber(VIA + top), "B_Cu.gbr": gerber(VIA), "Edge_Cuts.gbr": gerber(RIM)}
    files |= {"holes.drl": drill("X30.0Y-15.0")} | {name.replace("__", "."): text for name, text in others.items()}
    return {name: text for name, text in files.items() if text is not None}


def written(folder, board):
    """The path of a KiCad text, or of a zip of named texts."""
    if isinstance(board, str):
        (folder / "board.kicad_pcb").write_text(board, encoding="utf-8")
        return folder / "board.kicad_pcb"
    with zipfile.ZipFile(folder / "board.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in board.items():
            archive.writestr(name, text)
    return folder / "board.zip"


def read(folder, board):
    return read_board(written(folder, board))
