"""From the artwork of a circuit board to its antenna, its ports and its parts."""
