"""Stored programs, on a small package of their own."""

import hashlib
import importlib
import os
import pickle
import py_compile
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qopt
from qopt.model import dense
from qopt.operators.kernels import ONE_THREAD
from qopt.runtime import sources
from qopt.runtime.programs import QUICKLY, home, key, program, store

SOURCE = """
from typing import NamedTuple
import jax
import jax.numpy as jnp
from qopt.runtime.programs import program
from toy import constants

traces = []

class Pair(NamedTuple):
    first: object
    second: object

@program(static_argnums=0)
def scaled(power, pair):
    traces.append(power)
    return Pair(constants.FACTOR * pair.first**power, None)

@program(static_argnums=0)
def applied(function, x):
    return function(x)

@program(donate_argnums=0)
def doubled(x):
    return 2 * x

@program
def root(matrix):
    traces.append(0)
    return jnp.exp(jnp.linalg.cholesky(matrix))

@program
def called_back(x):
    return jax.pure_callback(abs, x, x)
"""
INIT = "from qopt.runtime import sources; sources.record(__name__, __path__)"
X = np.arange(3.0)


class Toy:
    def __init__(self, root):
        self.root, self.cache = root, root / "cache" / "qopt"
        (root / "toy").mkdir()
        for name, text in {"__init__": INIT, "main": SOURCE, "constants": "FACTOR = 2", "other": ""}.items():
            self.write(name, text)

    def write(self, name, text):
        path = self.root / "toy" / f"{name}.py"
        path.write_text(text)
        os.utime(path, (1e9, 1e9))

    def fresh(self):
        """The module as a new process would find it."""
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        for name in [name for name in sources._recorded if name.partition(".")[0] == "toy"]:
            del sources._recorded[name]
        importlib.invalidate_caches()
        return importlib.import_module("toy.main")

    def run(self, power=2, x=X):
        """The last value, and whether it had to be traced."""
        main = self.fresh()
        return float(main.scaled(power, main.Pair(x, None)).first[-1]), bool(main.traces)

    def entries(self):
        return sorted(self.cache.glob("*.program"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("QOPT_CACHE", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "cache"))
    yield Toy(tmp_path)
    jax.config.update("jax_compilation_cache_dir", before)


def test_arrays_from_a_stored_program_have_the_types_of_any_other(toy):
    toy.run()
    main = toy.fresh()
    stored = main.scaled(2, main.Pair(X, None)).first
    assert not main.traces
    assert jax.typeof(stored) == jax.typeof(jnp.asarray(X))
    assert jax.lax.while_loop(lambda x: x[-1] < 9, lambda x: x + 1, stored)[-1] == 9


def test_a_program_is_traced_again_only_when_what_it_depends_on_changes(toy):
    assert [toy.run(), toy.run()] == [(8, True), (8, False)]
    assert toy.run(power=3) == (16, True)
    assert toy.run(x=np.arange(4.0)) == (18, True)
    with jax.enable_x64(False):
        assert toy.run() == (8, True)
    toy.write("other", "UNUSED = 1")
    assert toy.run() == (8, False)
    toy.write("constants", "FACTOR = 3")
    assert toy.run() == (12, True)


@pytest.mark.parametrize(
    ("name", "value"),
    [("jax_disable_most_optimizations", True), ("jax_optimization_level", "O0"), ("jax_memory_fitting_level", "O3")],
)
def test_programs_of_other_optimisation_settings_are_kept_apart(toy, name, value):
    main, before = toy.fresh(), jax.config.values[name]
    main.scaled(2, main.Pair(X, None))
    jax.config.update(name, value)
    try:
        main.scaled(2, main.Pair(X, None))
    finally:
        jax.config.update(name, before)
    assert len(main.traces) == len(toy.entries()) == 2


def test_a_library_counts_with_the_version_that_runs(toy, monkeypatch):
    toy.run()
    monkeypatch.setattr(key, "_installed_version", lambda name: "upgraded on disk")
    assert key._version("numpy") == np.__version__
    monkeypatch.setattr(np, "__version__", "99")
    assert toy.run() == (8, True)


def test_code_that_was_edited_after_its_import_is_not_stored(toy):
    main = toy.fresh()
    toy.write("constants", "FACTOR = 3")  # of the same length and date
    assert main.scaled(2, main.Pair(X, None)).first[-1] == 8
    assert not toy.entries()
    assert toy.run() == (12, True)


def test_code_whose_folder_was_replaced_after_its_import_is_not_stored(toy):
    (toy.root / "next").mkdir()
    newer = Toy(toy.root / "next")
    newer.write("constants", "FACTOR = 3")
    main = toy.fresh()
    (toy.root / "toy").rename(toy.root / "old")
    (newer.root / "toy").rename(toy.root / "toy")
    assert main.scaled(2, main.Pair(X, None)).first[-1] == 8
    assert toy.run() == (12, True)


def test_stale_bytecode_is_not_stored_for_the_new_source(toy):
    mode = py_compile.PycInvalidationMode.TIMESTAMP
    bytecode = py_compile.compile(toy.root / "toy" / "constants.py", invalidation_mode=mode)
    toy.write("constants", "FACTOR = 3")
    assert toy.run() == (8, True)
    os.remove(bytecode)
    assert toy.run() == (12, True)


def test_the_source_of_qopt_itself_can_be_stored():
    reached = sources.reached_from(["qopt.model.dense"])
    assert {"qopt.runtime.tracing", "qopt.runtime.programs.store"} < {source.module for source in reached}
    assert all(source.matches_bytecode for source in reached)


def test_an_entry_without_this_users_signature_is_not_unpickled(toy):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(toy.root / "unpickled"),)

    toy.run()
    (entry,) = toy.entries()
    body = pickle.dumps(Marker())
    entry.write_bytes(hashlib.sha256(entry.name.encode() + body).digest() + body)
    assert toy.run() == (8, True)
    assert not (toy.root / "unpickled").exists()
    (toy.root / "state" / "qopt" / "secret").unlink()  # as if the folder came from another account
    assert [toy.run(), toy.run()] == [(8, True), (8, False)]


def test_an_account_without_a_home_keeps_its_secret_with_the_programs(toy):
    (toy.root / "state").write_text("a file in the folder's place")
    assert [toy.run(), toy.run()] == [(8, True), (8, False)]


@pytest.mark.skipif(os.name != "posix", reason="needs the modes of POSIX")
def test_a_folder_is_not_used_if_others_can_write_to_a_parent(toy, caplog, monkeypatch):
    toy.run()
    toy.root.chmod(0o777)
    assert toy.run() == (8, True)
    assert f"another user can change {toy.root.resolve()}." in caplog.text
    toy.root.chmod(0o1777)
    assert toy.run() == (8, False)
    toy.root.chmod(0o770)
    for own_group in (True, False):
        monkeypatch.setattr(home, "_is_own_group", lambda _, own=own_group: own)
        assert toy.run() == (8, not own_group)
    of_another_user = os.stat_result((0o40755, 0, 0, 0, os.getuid() + 1, 0, 0, 0, 0, 0))
    assert home._others_can_change(of_another_user, is_parent=True)


def test_this_jax_takes_every_compiler_option_and_the_loss_of_one_is_told():
    lowered = jax.jit(jnp.negative).lower(X)
    assert lowered.compile(QUICKLY | ONE_THREAD)(X)[-1] == -2
    with pytest.warns(RuntimeWarning, match="no compiler option xla_gone"):
        assert program(negated, compiler_options=ONE_THREAD | {"xla_gone": True})(X)[-1] == -2


def negated(x):
    return -x


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-99] + b"?" + b[-98:]])
def test_a_damaged_entry_heals(toy, damage):
    toy.run()
    (entry,) = toy.entries()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [toy.run(), toy.run()] == [(8, True), (8, False)]


def test_nothing_is_stored_without_a_private_folder_or_when_turned_off(toy, monkeypatch):
    toy.cache.parent.mkdir()
    toy.cache.write_text("a file in the folder's place")
    assert toy.run() == (8, True)
    toy.cache.unlink()
    monkeypatch.setenv("QOPT_CACHE", "off")
    assert toy.run() == (8, True)
    assert not toy.cache.exists()
    monkeypatch.delenv("QOPT_CACHE")
    toy.run()
    if os.name == "posix":
        toy.cache.chmod(0o777)
        assert toy.run() == (8, True)


def test_the_folder_loses_its_oldest_programs(toy, monkeypatch):
    toy.run(2)
    (oldest,) = toy.entries()
    os.utime(oldest, (1e9, 1e9))
    monkeypatch.setattr(store, "MOST_BYTES", 2.5 * oldest.stat().st_size)
    toy.run(3), toy.run(4)
    assert len(toy.entries()) == 2
    assert not oldest.exists()


def test_an_entry_that_another_process_took_away_does_not_stop_the_pruning(toy, monkeypatch):
    toy.run(2)
    (oldest,) = toy.entries()
    os.utime(oldest, (1e9, 1e9))
    (toy.cache / "gone.program").symlink_to("nowhere")  # listed, but no longer there
    monkeypatch.setattr(store, "MOST_BYTES", 1.5 * oldest.stat().st_size)
    toy.run(3)
    assert not oldest.exists()


def test_it_behaves_as_jit_does(toy):
    main = toy.fresh()
    assert jax.grad(lambda x: main.scaled(2, main.Pair(x, None)).first)(3.0) == 12
    assert [main.applied(lambda x, n=n: x + n, 1.0) for n in (1, 2)] == [2, 3]
    assert main.called_back(-X)[-1] == 2
    assert not toy.entries()
    for module in (main, toy.fresh()):
        given = jnp.ones(3)
        assert module.doubled(given)[0] == 2
        assert given.is_deleted()


def test_threads_share_one_compilation(toy):
    main = toy.fresh()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda x: main.scaled(2, main.Pair(x, None)).first, [1.0, 2.0, 3.0, 4.0]))
    assert (results, main.traces) == ([2, 8, 18, 32], [2])


def test_a_new_process_runs_a_stored_call_to_lapack_beside_the_cache_of_jax(toy):
    script = "import numpy, toy.main as m; print(round(float(m.root(4 * numpy.eye(2))[0, 0]), 3), len(m.traces))"
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(toy.cache.parent),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "PYTHONPATH": os.pathsep.join([str(toy.root), str(Path(qopt.__file__).parents[1])]),
    }

    def run():
        done = subprocess.run([sys.executable, "-B", "-c", script], env=environment, capture_output=True, text=True)
        return done.stdout.strip(), done.stderr

    assert run() == ("7.389 1", "")
    toy.write("constants", "FACTOR = 3")  # the same computation under a new key, which JAX's own cache could serve
    assert [run(), run()] == [("7.389 1", ""), ("7.389 0", "")]
    assert not list(toy.cache.parent.glob("jit_root*")), "JAX's private setting no longer keeps a copy out of its cache"


def test_the_direct_calls_of_lapack_agree_with_the_public_ones():
    """They go through `jaxlib.lapack` and the names of XLA's targets, which JAX does not promise to keep."""
    square = np.random.default_rng(0).normal(size=(5, 5))
    for direct, public in zip(jax.jit(dense._lu_in_place)(square), dense._lu_anywhere(square), strict=True):
        np.testing.assert_allclose(direct, public, atol=1e-13)
    factor, definite = jax.jit(dense._cholesky_in_place)(square @ square.T)
    np.testing.assert_allclose(np.triu(factor), dense._cholesky_anywhere(square @ square.T)[0], atol=1e-13)
    assert definite and not jax.jit(dense._cholesky_in_place)(-np.eye(5))[1]
