"""Lower bounds on Q: the optimiser, its certificate, and their derivative and refinement."""
