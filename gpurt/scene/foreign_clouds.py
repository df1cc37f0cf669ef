"""The point clouds of trimesh and Open3D, and any with the same attributes."""

from __future__ import annotations

from typing import Any

import numpy as np

from .clouds import Points
from .fields import Checked
from .foreign_meshes import is_foreign_mesh, linear_rgba, rows_of

_OF_OTHER_KINDS = ("entities", "lines", "cells", "voxels")
"""What paths, line sets and grids have beside their points."""


def is_foreign_cloud(value: Any) -> bool:
    if isinstance(value, Checked | type) or is_foreign_mesh(value) or any(hasattr(value, n) for n in _OF_OTHER_KINDS):
        return False
    if hasattr(value, "to_legacy"):
        return hasattr(value, "point") and not hasattr(value, "line")
    return hasattr(value, "colors") and (hasattr(value, "vertices") or hasattr(value, "points"))


def cloud_of(foreign: Any) -> Points:
    """Its colours are read as sRGB."""
    foreign = foreign.to_legacy() if hasattr(foreign, "to_legacy") else foreign
    positions = rows_of(foreign, "vertices" if hasattr(foreign, "vertices") else "points")
    colors = rows_of(foreign, "colors")
    return Points(
        np.empty((0, 3)) if positions is None else positions,
        colors=None if colors is None else linear_rgba(colors, "colors"),
    )
