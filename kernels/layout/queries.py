"""The inputs and outputs of the query kernels."""

from enum import IntEnum
from typing import Annotated

from ..lang import Buffer, Double, Long, Record, Table
from .world import World


class Column(Record):
    """The caller's numbers, read in place: row i starts at `i * stride`, so a stride of 0 repeats one row."""

    singles: Table[float]
    doubles: Table[Double]
    stride: int
    is_double: int


class Rays(Record):
    origins: Column
    directions: Column
    t_min: Column
    t_max: Column
    center_x: Double  # Where root space has its origin.
    center_y: Double
    center_z: Double


class Wanted(IntEnum):
    """A bit for each of `HitColumns`. From `POINT` on, they need the surface."""

    T = 1
    HIT = 2
    OBJECT_ID = 4
    INSTANCE_ID = 8
    FACE_ID = 16
    BARYCENTRIC = 32
    NODE_ID = 64
    ALBEDO = 128  # A kernel of its own writes it.
    POINT = 256
    NORMAL = 512
    SHADING_NORMAL = 1024
    FRONT_FACE = 2048
    UV = 4096
    MATERIAL_ID = 8192


class HitColumns(Record):
    """The output arrays. Only those whose bit is set in `wanted` are allocated."""

    t: Buffer[float]
    object_id: Buffer[int]
    instance_id: Buffer[Long]
    face_id: Buffer[int]
    point: Buffer[Double]
    normal: Buffer[float]
    shading_normal: Buffer[float]
    front_face: Buffer[bool]
    uv: Buffer[float]
    barycentric: Buffer[float]
    hit: Buffer[bool]
    node_id: Buffer[int]
    material_id: Buffer[int]
    albedo: Buffer[float]
    wanted: int


class RawHit(Record, align=16):
    """A `Hit` in memory, between the kernel that finds it and the one that describes it."""

    barycentric_x: float
    barycentric_y: float
    barycentric_z: float
    t: float
    instance_id: Long
    object: int
    face: int


class IntersectJob(Record, align=16):
    """It fills `found`. The batched form fills `hits` instead, if they want any field; none may need the surface."""

    world: World
    rays: Rays
    found: Buffer[RawHit]
    hits: HitColumns


class DescribeJob(Record, align=16):
    """Hit i belongs to ray i, or with `has_ray_id` to ray `ray_id[i] - first_ray`."""

    world: World
    rays: Rays
    found: Table[RawHit]
    hits: HitColumns
    ray_id: Table[Long]
    first_ray: Long
    has_ray_id: int


class OccludedJob(Record, align=16):
    world: World
    rays: Rays
    occluded: Buffer[bool]


class IdColumn(Record):
    """An array of the caller's ids, with a stride as in `Column`."""

    values: Table[Long]
    stride: int


class Ignored(Record):
    """A face for each ray to pass through, if `is_given`."""

    object_id: IdColumn
    instance_id: IdColumn
    face_id: IdColumn
    is_given: int


class IgnoringJob(Record, align=16):
    """With `any_hit` it fills `occluded`, and otherwise `found`."""

    world: World
    rays: Rays
    ignored: Ignored
    found: Buffer[RawHit]
    occluded: Buffer[bool]
    any_hit: int


SCAN_BLOCK = 1024
MAX_LISTED_HITS = 2**29
"""The most hits that one chunk of rays may list. Sums stop here, so they never overflow."""


class ScanJob(Record, align=16):
    """An exclusive prefix sum within each block of `values`, and each block's total."""

    values: Table[int]
    before: Buffer[int]
    totals: Buffer[int]
    length: int


class CrossingsJob(Record, align=16):
    """Without `lists`, count each ray's hits into `counts`. With it, write them to `found` and `ray_id`."""

    world: World
    rays: Rays
    ignored: Ignored
    counts: Buffer[int]
    starts: Table[int]  # Within the ray's block of `SCAN_BLOCK`.
    block_starts: Table[int]
    found: Buffer[RawHit]
    ray_id: Buffer[Long]
    first_ray: Long
    lists: int


class Closedness(IntEnum):
    """How an object's surface bounds a volume."""

    NONE = 0
    WOUND = 1  # Closed, and neighbouring triangles agree on which side is the front.
    CLOSED = 2
    OPEN = 3  # A mesh with a border, which other such meshes may close.


class NearestJob(Record, align=16):
    """The points are the rays' origins, and `t_max` limits the distance. `found` is filled for the albedo only."""

    world: World
    rays: Rays
    hits: HitColumns
    found: Buffer[RawHit]


MAX_AXES = 12


class Element(IntEnum):
    FLOAT32 = 0
    FLOAT64 = 1
    INT32 = 2
    INT64 = 3


class GatherJob(Record, align=16):
    """Copy a strided array's elements from `first` on, in C order, to `to_longs` if `as_longs`, else `to_doubles`.

    The four sources are one address, and `element` says which to read. Strides count elements.
    """

    singles: Table[float]
    doubles: Table[Double]
    ints: Table[int]
    longs: Table[Long]
    to_doubles: Buffer[Double]
    to_longs: Buffer[Long]
    lengths: Annotated[Table[Long], MAX_AXES]
    strides: Annotated[Table[Long], MAX_AXES]
    first: Long
    axes: int
    element: int
    as_longs: int
