import gc
import os
from importlib.metadata import version
from pathlib import Path

# Test processes run side by side, so each takes one BLAS thread, and all share compiled code.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))
os.environ.setdefault("XDG_STATE_HOME", str(Path(__file__).parents[1] / ".pytest_cache" / "state"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


# Most of the time goes into compiling, which these flags shorten. An XLA that does not know one aborts, and names it.
# The notebooks and the wheel are checked without them.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_parallel_codegen_split_count=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_backend_optimization_level=1"
    + (" --xla_cpu_use_fusion_emitters=false" if version("jax").startswith("0.10.") else ""),
)

import jax

jax.config.update("jax_enable_x64", True)

# Tracing makes millions of objects, which the collector would otherwise keep searching.
gc.set_threshold(100_000)
