import os
import subprocess
import sys
from pathlib import Path

# Test processes run side by side, so each takes one BLAS thread, and all share compiled code.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

# Most of the time goes into compiling, which XLA's older code generator does in half of it. An XLA that does not
# know the flag would abort, so it is tried first. The notebooks and the wheel are checked without it.
if "XLA_FLAGS" not in os.environ:
    quick = {"XLA_FLAGS": "--xla_cpu_use_fusion_emitters=false"}
    trial = [sys.executable, "-c", "import jax; jax.numpy.zeros(1)"]
    works = subprocess.run(trial, env=os.environ | quick, capture_output=True).returncode == 0
    os.environ.update(quick if works else {"XLA_FLAGS": ""})

import jax

jax.config.update("jax_enable_x64", True)
