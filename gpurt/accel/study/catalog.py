"""The classical structures that the default BVH is compared with."""

from __future__ import annotations

from ...backends import CpuBackend
from ...kernels.lang import Flag
from ...kernels.layout.structures import Accelerator
from ..scene_bvh import SceneBvh
from .grids import build_grid, build_nested_grid, build_octree
from .insertion import InsertionBvh
from .median import MedianBvh
from .planes import build_bsp_tree, build_kd_tree, build_linked_kd_tree
from .spatial import Method, SpatialSubdivision

_HIERARCHIES: dict[str, type[SceneBvh]] = {"bvh-median": MedianBvh, "bvh-insertion": InsertionBvh}
_DIVISIONS = {
    "grid": Method(Accelerator.GRID, build_grid),
    "nested-grid": Method(Accelerator.GRID, build_nested_grid),
    "octree": Method(Accelerator.OCTREE, build_octree),
    "kdtree": Method(Accelerator.KD_STACK, build_kd_tree),
    "kdtree-restart": Method(Accelerator.KD_RESTART, build_kd_tree),
    "kdtree-backtrack": Method(Accelerator.KD_BACKTRACK, build_linked_kd_tree),
    "bsp": Method(Accelerator.BSP, build_bsp_tree),
    "none": Method(Accelerator.NONE, None),
}


def open_study_accelerator(accel: str, cpu: CpuBackend, node_layout: Flag, slack: int) -> SceneBvh:
    if accel in _HIERARCHIES:
        return _HIERARCHIES[accel](cpu, node_layout, slack)
    return SpatialSubdivision(cpu, _DIVISIONS[accel])
