"""Simple shapes that stand in for a detailed one: its convex hull, a wrap, or the sheet of thin copper."""
