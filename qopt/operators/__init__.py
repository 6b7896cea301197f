"""The integral operators of the paper's Table II, as matrices."""
