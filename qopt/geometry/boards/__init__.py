"""From the artwork of a circuit board to few faces: its copper is simplified, the more the farther from the antenna."""
