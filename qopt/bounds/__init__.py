"""The bounds of a shape, their gradient, and characteristic modes."""
