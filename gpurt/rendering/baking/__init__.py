"""Baking: a light meter's readings over a mesh, for each vertex, each face or each texel."""

from .placement import Target, placed_mesh
from .surface import Surface
from .targets import Meter, bake_faces, bake_texture, bake_vertices

__all__ = ["Meter", "Surface", "Target", "bake_faces", "bake_texture", "bake_vertices", "placed_mesh"]
