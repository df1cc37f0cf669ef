"""Shapes: where a ray crosses each, and the surface there. All work in the shape's own space."""
