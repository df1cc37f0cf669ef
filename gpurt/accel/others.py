"""The classical structures that the default BVH is compared with."""

from __future__ import annotations

from ..backends import CpuBackend
from ..kernels.layout.structures import Accelerator
from .forest import Forest
from .insertion import InsertionForest
from .median import MedianForest
from .spatial import Method, SpatialForest
from .study.grids import build_grid, build_nested_grid, build_octree
from .study.planes import build_bsp_tree, build_kd_tree, build_linked_kd_tree

_HIERARCHIES: dict[str, type[Forest]] = {"bvh-median": MedianForest, "bvh-insertion": InsertionForest}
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


def open_other_forest(accel: str, cpu: CpuBackend, wide_nodes: bool, slack: int) -> Forest:
    if accel in _HIERARCHIES:
        return _HIERARCHIES[accel](cpu, wide_nodes, slack)
    return SpatialForest(cpu, _DIVISIONS[accel])
