"""Studies built on the bounds: sweeps, shape optimisation, loss, and measured antennas."""
