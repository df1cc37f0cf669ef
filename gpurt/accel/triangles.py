"""The builders' access to triangles: their boxes as input, and their ids and corners for the leaves."""

from ..kernels.lang import Buffer, Kernel, Record, Table, Vec3, device, maximum, minimum
from ..kernels.layout.geometry import Block, Face, Object
from ..kernels.maths import ROUNDING
from ..kernels.vectors import ONE, cross, dot, max_component
from .binary import Box


class Source(Record):
    """A range of rows in the scene's `faces`. Item i is row `first_face + i`.

    With `merged`, the range spans several meshes and `owners` has each item's object. Otherwise it is a single mesh,
    and `owner` is any object that uses it.
    """

    vertices: Table[Block]
    faces: Table[Face]
    objects: Table[Object]
    owners: Table[int]
    first_face: int
    owner: int
    merged: int


@device
def name_triangle(source: Source, item: int) -> tuple[int, int]:
    """The object and the face that a leaf holds for an item."""
    if source.merged == 0:
        return -1, item
    owner = source.owners[item]
    return owner, source.first_face + item - source.objects[owner].faces


@device
def corners_of(source: Source, owner: int, face: int) -> tuple[Vec3, Vec3, Vec3]:
    mesh = source.objects[owner if owner >= 0 else source.owner]
    corners, first, vertices = source.faces[mesh.faces + face], mesh.positions, source.vertices
    return vertices[first + corners.a].xyz, vertices[first + corners.b].xyz, vertices[first + corners.c].xyz


@device
def padding(lower: Vec3, upper: Vec3) -> float:
    return max_component(maximum(-lower, upper)) * (8.0 * ROUNDING) + 1e-30


@device
def padded_bounds(a: Vec3, b: Vec3, c: Vec3) -> tuple[Vec3, Vec3]:
    """A triangle's bounds, padded to hold every hit that the triangle test may report despite its rounding error."""
    lower, upper = minimum(minimum(a, b), c), maximum(maximum(a, b), c)
    return lower - padding(lower, upper), upper + padding(lower, upper)


class _BoxJob(Record):
    source: Source
    items: Buffer[Box]
    areas: Buffer[float]
    wastes: Buffer[float]  # The area of a box that pre-splitting its triangle very finely would save.


@device
def _box_triangle(job: _BoxJob, item: int) -> None:
    owner, face = name_triangle(job.source, item)
    a, b, c = corners_of(job.source, owner, face)
    lower, upper = padded_bounds(a, b, c)
    box = job.items[item]
    box.lower, box.first, box.minus_upper, box.count = lower, item, -upper, 0
    size = upper - lower
    job.areas[item] = size.x * (size.y + size.z) + size.y * size.z
    job.wastes[item] = job.areas[item] - dot(abs(cross(b - a, c - a)), ONE)


BOX_TRIANGLES = Kernel("triangle-boxes", _box_triangle, _BoxJob)
