"""The types of arrays, with their shapes. An axis whose name begins with _ may differ between two arguments."""

from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

Array: TypeAlias = np.ndarray | jax.Array
"""On the host or on a device, or a tracer."""

Real: TypeAlias = float | np.floating | Float[Array, ""]
Count: TypeAlias = int | np.integer | Int[Array, ""]
Flag: TypeAlias = bool | np.bool_ | Bool[Array, ""]

Point: TypeAlias = Float[Array, " 3"]
Nodes: TypeAlias = Float[Array, "nodes 3"]

Matrix: TypeAlias = Float[Array, "unknowns unknowns"]
"""Here and below the unknowns include any padding."""

Mask: TypeAlias = Float[Array, " unknowns"]
"""1 for some coefficients, and 0 for the others."""

Vector: TypeAlias = Inexact[Array, " unknowns"]
"""The coefficients of one current."""

Block: TypeAlias = Inexact[Array, "unknowns _columns"]
"""The coefficients of several currents, one in each column."""

Rows: TypeAlias = Inexact[Array, "_rows _columns"]
"""Likewise, where functions pass from one set of unknowns to another."""

Radiation: TypeAlias = Float[Array, "waves unknowns"]
"""The matrix S, which takes a current to the spherical waves that it radiates."""

Waves: TypeAlias = Inexact[Array, "waves _columns"]
"""The amplitudes of those waves, TM and then TE, for several currents."""
