"""The minimum of Q on one mesh: Section IV with optax, the subspace search, and the certificate."""
