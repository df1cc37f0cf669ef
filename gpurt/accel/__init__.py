"""Acceleration structures: boxes in, flat arrays out. The builders are written in the kernel dialect, for the CPU."""

from __future__ import annotations

from ..backends import CpuBackend
from ..errors import GpurtError
from .forest import Forest, Tree, Triangles

ACCELERATORS = ("bvh",)

__all__ = ["ACCELERATORS", "Forest", "Tree", "Triangles", "open_forest"]


def open_forest(accel: str, cpu: CpuBackend, wide_nodes: bool, slack: int) -> Forest:
    if accel not in ACCELERATORS:
        raise GpurtError(f"there is no accel {accel!r}; choose from {', '.join(ACCELERATORS)}")
    return Forest(cpu, wide_nodes, slack)
