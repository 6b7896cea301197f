"""The integrals over pairs of faces: which rule each pair gets, and the rules."""
