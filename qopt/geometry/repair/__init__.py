"""Turn a mesh as it was saved into one that can carry currents."""
