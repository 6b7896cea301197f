"""Running on JAX: array types, tracing, threads and stored programs."""
