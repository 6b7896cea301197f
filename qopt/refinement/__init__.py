"""From a surface to the meshes that are solved, and from their values to that of the shape."""
