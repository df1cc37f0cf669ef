"""Pre-splitting: large and long triangles get several references with tighter boxes before the build, to cut overlap.

After Karras and Aila, "Fast Parallel Construction of High-Quality Bounding Volume Hierarchies": a box is split at the
coarsest plane of a regular grid that crosses it, which is where the tree is likely to split too. Unlike there, the
number of splits follows from the box's area relative to the mean, so an evenly tessellated mesh gets none.
"""

from __future__ import annotations

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..kernels.lang import (
    Buffer,
    Kernel,
    Record,
    Table,
    Vec3,
    device,
    floor,
    highest_bit,
    real,
    scratch,
    select,
)
from ..kernels.maths import clamp
from .binary import Box
from .clipping import clip_reference
from .triangles import Source, corners_of, name_triangle

MAX_EXTRA_REFERENCES = 0.5
"""The most references that pre-splitting or spatial splits may add, as a fraction of the number of triangles."""
MIN_PRESPLIT_TRIANGLES = 1000
"""A mesh with fewer triangles is not worth pre-splitting."""
_LARGE = 4.0
"""A box gets one split for each multiple of this many mean box areas."""
_WALL = 0.01
"""A box with more than this fraction of the total area, such as a wall's, is split only for its wasted area."""
_MOST_CUTS, _GRID = 255, 1 << 20


class _Job(Record, align=16):
    source: Source
    items: Buffer[Box]
    chosen: Table[int]
    # Chosen item i keeps one reference in its own row, and puts the rest from starts[i] to starts[i + 1].
    starts: Table[int]
    grid_origin: Vec3
    cell: float


_pending = scratch(Box, _MOST_CUTS + 1)


@device
def _coarsest_plane(job: _Job, lower: Vec3, upper: Vec3) -> tuple[int, float]:
    """Returns the axis and position of the split.

    Grid planes in the outer tenth at either end of the box do not count.
    """
    extent, best_axis, best_rank = upper - lower, 0, -1.0
    plane = 0.5 * (lower.x + upper.x)
    for axis in range(3):
        start, margin = lower[axis] - job.grid_origin[axis], 0.1 * extent[axis]
        first = int(clamp((start + margin) / job.cell, 0.0, real(_GRID)))
        last = int(clamp((start + extent[axis] - margin) / job.cell, 0.0, real(_GRID)))
        level = highest_bit((first ^ last) | 1)
        rank = real(1 << level) * extent[axis]
        if rank > best_rank:
            on_grid = job.grid_origin[axis] + real(last >> level << level) * job.cell
            best_axis, best_rank, plane = axis, rank, select(first == last, 0.5 * (lower[axis] + upper[axis]), on_grid)
    return best_axis, plane


@device
def _presplit(job: _Job, index: int) -> None:
    item, pending = job.items[job.chosen[index]], _pending()
    number, row, top = item.first, job.starts[index], 1
    owner, face = name_triangle(job.source, number)
    a, b, c = corners_of(job.source, owner, face)
    pending[0].lower, pending[0].minus_upper, pending[0].count = (
        item.lower,
        item.minus_upper,
        job.starts[index + 1] - row,
    )
    while top > 0:
        reference = pending[top - 1]
        lower, upper, cuts = reference.lower, -reference.minus_upper, reference.count
        if cuts == 0:
            done = job.items[select(top == 1, job.chosen[index], row)]
            done.lower, done.first, done.minus_upper, done.count = lower, number, -upper, 0
            row, top = row + 1, top - 1
            continue
        axis, plane = _coarsest_plane(job, lower, upper)
        below = clip_reference(reference, lower, upper, a, b, c, axis, plane, -1.0)
        above = clip_reference(pending[top], lower, upper, a, b, c, axis, plane, 1.0)
        reference.count = int(clamp(floor(real(cuts - 1) * below / (below + above) + 0.5), 0.0, real(cuts - 1)))
        pending[top].count, top = cuts - 1 - reference.count, top + 1


PRESPLIT = Kernel("triangle-pieces", _presplit, _Job)


def presplit_triangles(cpu: CpuBackend, source: Array, rows: Array, count: int, areas: Array, wastes: Array) -> Array:
    """Splits the largest of the first `count` of `rows`, and returns all the references.

    `rows` has room for the new ones.
    """
    # A room's few walls already sit at the top of the tree, where cutting them would only make it deeper.
    sizes = np.where(areas < _WALL * float(areas.sum(dtype=np.float64)), areas, wastes)
    least = _LARGE * float(areas.mean(dtype=np.float64))
    chosen = np.flatnonzero(sizes > least).astype(np.int32)
    shares = np.minimum(sizes[chosen] / least, _MOST_CUTS)
    cuts = (shares * min(1.0, (len(rows) - count) / (float(shares.sum(dtype=np.float64)) + 1.0) * 0.999)).astype(
        np.int32
    )
    if not cuts.any():
        return rows[:count]
    starts = np.concatenate([[count], count + np.cumsum(cuts)]).astype(np.int32)
    lower, upper = rows["lower"][chosen].min(axis=0), -rows["minus_upper"][chosen].min(axis=0)
    grid = {"grid_origin": lower, "cell": max(float((upper - lower).max()) / _GRID, 1e-30)}
    cpu.run(
        PRESPLIT,
        len(chosen),
        parallel=len(chosen) > 256,
        source=source,
        items=rows,
        chosen=chosen,
        starts=starts,
        **grid,
    )
    return rows[: starts[-1]]
