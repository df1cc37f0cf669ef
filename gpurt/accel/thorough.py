"""The thorough build of a BLAS, for geometry that stays still: spatial splits, and then reinsertion."""

from __future__ import annotations

from ..backends import CpuBackend
from ..backends.base import Array
from .packing import pack_tree
from .reinsertion import reinsert
from .sah import Leaves
from .spatial_splits import build_spatial

__all__ = ["build_thorough", "reinsert"]


def build_thorough(cpu: CpuBackend, source: Array, items: Array, leaves: Leaves, depth: int) -> tuple[Array, Array]:
    """Returns the branches of a tree over triangles, at most `depth` deep, and the references that its leaves hold.

    `items` has one box for each triangle of `source`, and is left as it is. `depth` must be at least log2 of their
    count. Several leaves may list one triangle.
    """
    branches, references = build_spatial(cpu, source, items, leaves, depth)
    reinsert(cpu, branches, depth)
    return pack_tree(cpu, branches, references, leaves)
