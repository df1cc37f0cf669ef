"""Acceleration structures: boxes in, flat arrays out. The builders are written in the kernel dialect, for the CPU."""

from __future__ import annotations

from ..backends import CpuBackend
from ..errors import GpurtError
from ..kernels.lang import Flag
from .scene_bvh import SceneBvh, Tree, Triangles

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

__all__ = ["ACCELERATORS", "SceneBvh", "Tree", "Triangles", "open_accelerator"]


def open_accelerator(accel: str, cpu: CpuBackend, node_layout: Flag, slack: int, thorough: bool = False) -> SceneBvh:
    """`thorough` applies to the default accelerator alone."""
    if not isinstance(accel, str) or accel not in ACCELERATORS:
        raise GpurtError(f"there is no accel {accel!r}; choose from {', '.join(ACCELERATORS)}")
    if accel == "bvh":
        return SceneBvh(cpu, node_layout, slack, thorough)
    from .study.catalog import open_study_accelerator  # The default does not pay for importing the others.

    return open_study_accelerator(accel, cpu, node_layout, slack)
