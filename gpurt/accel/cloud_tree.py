"""The BVH inside a cloud of balls or segments, which `kernels/shapes/cloud.py` traverses."""

from __future__ import annotations

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..kernels.lang import Buffer, Kernel, Record, Table, device, maximum, minimum, scratch
from ..kernels.layout.geometry import Block
from ..kernels.shapes.cloud import MAX_CLOUD_DEPTH, CloudNode
from .binary import Box
from .sah import Leaves, build_sah
from .triangles import padding

_LEAVES = Leaves(4, 2, 1.0)
_waiting = scratch(int, MAX_CLOUD_DEPTH + 2)


class _BoxJob(Record):
    points: Table[Block]
    faces: Table[int]
    items: Buffer[Box]
    has_segments: int


@device
def _box_element(job: _BoxJob, item: int) -> None:
    face, box = job.faces[item], job.items[item]
    one, two = job.points[face], job.points[face + job.has_segments]
    lower, upper = minimum(one.xyz - one.w, two.xyz - two.w), maximum(one.xyz + one.w, two.xyz + two.w)
    margin = 4.0 * padding(lower, upper)
    box.lower, box.first, box.minus_upper, box.count = lower - margin, face, -upper - margin, 0


class _PackJob(Record):
    branches: Table[Box]
    nodes: Buffer[CloudNode]
    node_count: Buffer[int]


@device
def _copy(job: _PackJob, branch: int, row: int) -> None:
    box, node = job.branches[branch], job.nodes[row]
    node.lower, node.first, node.upper, node.count = box.lower, box.first, -box.minus_upper, box.count


@device
def _pack(job: _PackJob, _: int) -> None:
    """Copies the rows that the tree uses, depth first. Until a node is visited, its `first` is still a branch's."""
    waiting, top, free = _waiting(), 1, 2
    waiting[0] = 0
    _copy(job, 0, 0)
    _copy(job, 0, 1)
    while top > 0:
        node, top = job.nodes[waiting[top - 1]], top - 1
        if node.count == 0:
            _copy(job, node.first, free)
            _copy(job, node.first + 1, free + 1)
            node.first, waiting[top], waiting[top + 1] = free, free + 1, free
            top, free = top + 2, free + 2
    job.node_count[0] = free


BOX_ELEMENTS = Kernel("cloud-boxes", _box_element, _BoxJob)
PACK = Kernel("cloud-pack", _pack, _PackJob)


def build_cloud_tree(cpu: CpuBackend, points: Array, faces: Array, has_segments: bool) -> tuple[Array, Array]:
    """The `CloudNode`s over these faces, and the faces in the order of the leaves. There is at least one."""
    count, node_count = len(faces), np.zeros(1, np.int32)
    items = cpu.empty(Box, count).owner
    cpu.run(BOX_ELEMENTS, count, count > 32768, points=points, faces=faces, items=items, has_segments=has_segments)
    branches, nodes = build_sah(cpu, items, _LEAVES, MAX_CLOUD_DEPTH), cpu.empty(CloudNode, 2 * count).owner
    cpu.run(PACK, 1, False, branches=branches, nodes=nodes, node_count=node_count)
    return nodes[: node_count[0]], items["first"]
