"""Metal with homogeneous bodies: the surface equations, and Table I on either side of each surface."""
