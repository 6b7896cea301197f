"""Temporary files: those of killed writers go, and those of running ones stay."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from qopt.disk import atomic
from qopt.disk.atomic import replacing

WRITER = """
import sys
from qopt.disk.atomic import replacing
with replacing(sys.argv[1]) as temporary:
    temporary.write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


def write(path, text="whole"):
    with replacing(path) as temporary:
        temporary.write_text(text)


def test_a_temporary_stays_while_its_writer_runs_and_goes_once_that_is_killed(tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path / "a.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        write(tmp_path / "a.csv")
        assert [path.read_text() for path in tmp_path.glob(".*.csv")] == ["half"]
        writer.kill()
    write(tmp_path / "b.json")
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "b.json"]


def test_a_temporary_without_a_lock_goes_with_its_target_and_other_hidden_files_stay(tmp_path):
    others = [".a-notes.csv", ".b-0123abcd.csv", ".gitignore"]
    for name in [".a-0123abcd.csv", *others]:
        (tmp_path / name).touch()
    write(tmp_path / "a.csv")
    assert sorted(os.listdir(tmp_path)) == [*others, "a.csv"]


@pytest.mark.skipif(os.name != "posix", reason="Windows needs no locks")
def test_without_locks_only_old_temporaries_go(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_take", lambda lock: None)
    new, old = ([f".{stem}-0123abcd.csv", f".{stem}-0123abcd.csv.qopt-lock"] for stem in ("new", "old"))
    for name in new + old:
        (tmp_path / name).touch()
    os.utime(tmp_path / old[1], (1e9, 1e9))
    write(tmp_path / "a.csv")
    assert sorted(os.listdir(tmp_path)) == [*new, "a.csv"]


def test_writers_side_by_side_leave_each_other_alone(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, [tmp_path / "a.csv"] * 100))
    assert os.listdir(tmp_path) == ["a.csv"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write(tmp_path / "a.csv", "old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
