"""The model of a labelled mesh: its matrices in each medium, Table I, the boundary conditions and the ports."""
