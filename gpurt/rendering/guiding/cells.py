"""Groups photons into cells, by splitting boxes of voxels in half for as long as the halves hold enough photons."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...backends import CpuBackend
from ...backends.base import Array
from ...kernels.lang import Buffer, Kernel, Record, Table, device, scratch, select
from ...kernels.layout.guiding import AXIS_BITS, SIDES, VOXELS

ENOUGH = 600
"""Half of a box is split off if it holds this many photons."""
LEAST = 48
"""No cell has fewer photons."""
_SIDE_SIZE = VOXELS // SIDES


class PhotonCells(NamedTuple):
    """Cell i has the photons `order[spans[i, 0] : spans[i, 1]]`. Cell 0 has none."""

    order: Array
    spans: Array
    cell_of_voxel: Array


class _Box(Record):
    """`size` voxels from `first`."""

    first: int
    size: int


class _Job(Record):
    voxels: Table[int]
    starts: Buffer[int]
    order: Buffer[int]
    spans: Buffer[int]
    cell_of_voxel: Buffer[int]
    cell_count: Buffer[int]
    row_count: int


_boxes = scratch(_Box, 3 * AXIS_BITS + 2)


@device
def _sort(job: _Job) -> None:
    """A counting sort by voxel.

    Afterwards voxel i's photons are those from `starts[i]` to `starts[i + 1]` of `order`.
    """
    voxels, starts, order = job.voxels, job.starts, job.order
    for row in range(job.row_count):
        starts[voxels[row] + 2] += int(voxels[row] >= 0)
    for voxel in range(VOXELS):
        starts[voxel + 2] += starts[voxel + 1]
    for row in range(job.row_count):
        if voxels[row] >= 0:
            order[starts[voxels[row] + 1]] = row
            starts[voxels[row] + 1] += 1


@device
def _count(job: _Job, first: int, size: int) -> int:
    return job.starts[first + size] - job.starts[first]


@device
def _is_apart(count: int, whole: int) -> bool:
    """Whether a half with `count` of its box's `whole` photons is split off.

    A half much darker than the other needs fewer, or it would be guided by the bright half's photons.
    """
    return count >= ENOUGH or LEAST <= count <= whole >> 3


@device
def _assign_cells(job: _Job, _: int) -> None:
    _sort(job)
    boxes, cells = _boxes(), 1
    for side in range(SIDES):
        boxes[0].first, boxes[0].size, top = side * _SIDE_SIZE, _SIDE_SIZE, 1
        while top > 0:
            top -= 1
            first, size = boxes[top].first, boxes[top].size
            half, is_own = size >> 1, _count(job, first, size) >= LEAST
            low, high = _count(job, first, half), _count(job, first + half, half)
            for part in range(2):
                if half > 0 and _is_apart(select(part == 0, low, high), low + high):
                    boxes[top].first, boxes[top].size, top = first + part * half, half, top + 1
                    continue
                for voxel in range(first + part * half, first + (size if part else half)):
                    job.cell_of_voxel[voxel] = cells * int(is_own)
            if is_own and not (half > 0 and _is_apart(low, low + high) and _is_apart(high, low + high)):
                job.spans[2 * cells], job.spans[2 * cells + 1] = job.starts[first], job.starts[first + size]
                cells += 1
    job.cell_count[0] = cells


ASSIGN_CELLS = Kernel("guide-cells", _assign_cells, _Job)


def assign_cells(cpu: CpuBackend, voxels: Array) -> PhotonCells:
    """`voxels` has each photon's voxel, or -1."""
    most_cells = 1 + min(2 * VOXELS, (3 * AXIS_BITS + 1) * (len(voxels) // LEAST))
    photon_cells = PhotonCells(
        np.empty(len(voxels), np.int32), np.zeros((most_cells, 2), np.int32), np.empty(VOXELS, np.int32)
    )
    starts, cells = np.zeros(VOXELS + 2, np.int32), np.zeros(1, np.int32)
    fields = {"voxels": voxels, "row_count": len(voxels), "starts": starts, "cell_count": cells}
    cpu.run(ASSIGN_CELLS, 1, parallel=False, **fields, **photon_cells._asdict())
    return photon_cells._replace(spans=photon_cells.spans[: cells[0]])
