"""The kinds of entry in `warnings`."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from files.solids import cube
from files.test_solids import hollow

import qopt
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.steps import repair
from qopt.messages.text import InnerFaces, Note, Routine, SmallHoles, United, remark, restored


def joined(one, other):
    return Mesh(np.vstack([one.nodes, other.nodes]), np.vstack([one.faces, other.faces + len(one.nodes)]))


def test_a_kind_outlasts_pickling_and_is_written_as_plain_text():
    entries = [Note("Done."), United("United 2 solids."), "Dropped on the floor."]
    copies = pickle.loads(pickle.dumps(entries))
    assert json.dumps(copies) == '["Note: Done.", "United 2 solids.", "Dropped on the floor."]'
    assert [remark(text)[0] for text in copies] == ["note", "note", "warning"]


@pytest.mark.parametrize(
    ("mesh", "kind"),
    [
        (Mesh(cube(1, 0).nodes, np.vstack([cube(1, 0).faces, cube(1, 0).faces[:1]])), Routine),
        (Mesh(cube(1, 0).nodes, cube(1, 0).faces[1:]), SmallHoles),
        (joined(cube(2, 0), cube(2, 1)), United),
        (hollow(), InnerFaces),
    ],
)
def test_the_stored_words_of_a_repair_give_its_kind_back(mesh, kind):
    warnings = repair(mesh, uniting=True)[1]
    assert kind in map(type, warnings)
    assert [type(restored(str(text))) for text in warnings] == [*map(type, warnings)]


def test_a_stored_result_shows_its_notes_as_notes(tmp_path, monkeypatch):
    monkeypatch.setattr("qopt.disk.folder.Picture.__call__", lambda self, path: path.touch())
    result = qopt.minimum_q(qopt.shapes.plate(divisions=1), ka=0.5, as_meshed=True)
    qopt.save_result(replace(result, warnings=["Note: Done.", "Dropped 2 duplicate faces.", "Take care."]), tmp_path)
    rows = [line.split(maxsplit=1) for line in repr(qopt.load_result(tmp_path)).splitlines()[-3:]]
    assert rows == [["note", "Done."], ["note", "Dropped 2 duplicate faces."], ["warning", "Take care."]]
