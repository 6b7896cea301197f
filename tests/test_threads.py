"""Cores, BLAS threads, and callbacks that run on other threads."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from qopt import NoBoundError
from qopt.runtime import threads, tracing


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/job/step", {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000"}, 1.5),
        ("0::/hidden/by/a/container", {"cpu.max": "400000 100000"}, 4),
        ("3:cpu,cpuacct:/a", {"cpu,cpuacct/a/cpu.cfs_quota_us": "200", "cpu,cpuacct/a/cpu.cfs_period_us": "100"}, 2),
        ("3:cpu:/\n2:memory:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, math.inf),
        ("nonsense", {}, math.inf),
    ],
)
def test_the_tightest_quota_of_nested_cgroups_holds(tmp_path, membership, files, quota):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads.cpu_quota(tmp_path / "membership", tmp_path) == quota


@pytest.mark.parametrize(("allowed", "quota", "cores"), [(3, math.inf, 3), (8, 1.5, 2), (8, 0.1, 1)])
def test_cores_are_those_of_the_affinity_and_the_quota(monkeypatch, allowed, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(allowed)), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    assert threads.cores.__wrapped__() == cores


def test_limits_that_overlap_leave_blas_as_it_was():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threads.threads_for(0):
        pass  # which loads the libraries
    with threadpool_limits(2, user_api="blas"):
        before, first, second = counts(), threads.threads_for(0), threads.threads_for(0)
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_a_callback_keeps_every_bit_on_a_thread_in_single_precision(monkeypatch):
    def elsewhere(call, *arguments, **options):
        def in_single_precision(words):
            with jax.enable_x64(False):
                return jax.device_get(jax.device_put(call(jax.device_put(words))))

        def on_another_thread(words):
            with ThreadPoolExecutor(1) as pool:
                return pool.submit(in_single_precision, jax.device_get(words)).result()

        return pure_callback(on_another_thread, *arguments, **options)

    pure_callback = jax.pure_callback
    monkeypatch.setattr(jax, "pure_callback", elsewhere)
    given = np.float64(np.pi), np.array([[1e300 + 1j / 3, 2]]), np.array([2**40 + 1]), np.True_, np.zeros((0, 2))
    returned = jax.jit(lambda *arrays: tracing.on_host(lambda *values: values, given, *arrays))(*given)
    for before, after in zip(given, returned, strict=True):
        np.testing.assert_array_equal(after, before, strict=True)


def test_our_error_under_jit_is_logged_as_one_line_and_ends_that_of_jax(caplog):
    def check(x):
        raise NoBoundError(f"{x:g}% is too much.")

    with pytest.raises((jax.errors.JaxRuntimeError, ValueError)) as raised:
        jax.jit(lambda x: tracing.checked(x, check, x))(5.0).block_until_ready()
    assert str(raised.value).strip().endswith("NoBoundError: 5% is too much.")
    (line,) = caplog.text.splitlines()
    assert line.endswith("qopt.NoBoundError inside compiled code: 5% is too much.")
