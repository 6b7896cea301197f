import gc
import os
import subprocess
import sys
from pathlib import Path

# Test processes run side by side, so each takes one BLAS thread, and all share compiled code.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

# Most of the time goes into compiling, which these flags shorten. An XLA that does not know one would abort, so they
# are tried first. The notebooks and the wheel are checked without them.
if "XLA_FLAGS" not in os.environ:
    flags = [
        "--xla_cpu_use_fusion_emitters=false",
        "--xla_cpu_parallel_codegen_split_count=1",
        "--xla_llvm_disable_expensive_passes=true",
        "--xla_backend_optimization_level=1",
    ]
    quick = {"XLA_FLAGS": " ".join(flags)}
    trial = [sys.executable, "-c", "import jax; jax.numpy.zeros(1)"]
    works = subprocess.run(trial, env=os.environ | quick, capture_output=True).returncode == 0
    os.environ.update(quick if works else {"XLA_FLAGS": ""})

import jax

jax.config.update("jax_enable_x64", True)

# Tracing makes millions of objects, which the collector would otherwise keep searching.
gc.set_threshold(100_000)
