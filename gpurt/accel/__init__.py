"""Acceleration structures: boxes in, flat arrays out. The builders are written in the kernel dialect, for the CPU."""

from __future__ import annotations

from ..backends import CpuBackend
from ..errors import GpurtError
from .forest import Forest, Tree, Triangles

ACCELERATORS = (
    "bvh",
    "bvh-median",
    "bvh-insertion",
    "grid",
    "nested-grid",
    "octree",
    "kdtree",
    "kdtree-restart",
    "kdtree-backtrack",
    "bsp",
    "none",
)

__all__ = ["ACCELERATORS", "Forest", "Tree", "Triangles", "open_forest"]


def open_forest(accel: str, cpu: CpuBackend, wide_nodes: bool, slack: int) -> Forest:
    if not isinstance(accel, str) or accel not in ACCELERATORS:
        raise GpurtError(f"there is no accel {accel!r}; choose from {', '.join(ACCELERATORS)}")
    if accel == "bvh":
        return Forest(cpu, wide_nodes, slack)
    from .others import open_other_forest  # The default does not pay for importing the others.

    return open_other_forest(accel, cpu, wide_nodes, slack)
