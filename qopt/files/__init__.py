"""Read mesh and CAD files."""
