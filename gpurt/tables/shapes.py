"""Exact shapes as kernels read them. Importing a module of encoders registers them with `encode_shape`."""

from . import clouds, csg, iso_surfaces, primitives  # noqa: F401
from .contents import Content, ShapeWriter, encode_shape

__all__ = ["Content", "ShapeWriter", "encode_shape"]
