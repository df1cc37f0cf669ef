"""A scene flattened to the arrays that kernels read."""

from .world import SceneTables

__all__ = ["SceneTables"]
