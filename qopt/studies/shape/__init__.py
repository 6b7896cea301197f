"""Shape studies: the optimiser, and the shape gradient as a density."""
