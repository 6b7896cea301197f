"""`jax.jit` whose compiled programs are kept on disk, so that a new process neither traces nor compiles them.

`compiled` makes and runs a program, `key` says what it depends on, `home` finds a safe folder, and `store` keeps the
files. Whatever goes wrong with the folder costs only the time to compile.
"""

from qopt.runtime.programs.compiled import QUICKLY, program

__all__ = ["QUICKLY", "program"]
