"""What a ray query is given, and what it fills."""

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


class HitColumns(Record):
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


class RawHit(Record, align=16):
    """A `Hit` in memory, between the kernel that finds it and the one that describes it."""

    where_x: float
    where_y: float
    where_z: float
    t: float
    copy: Long
    object: int
    face: int


class IntersectJob(Record, align=16):
    world: World
    rays: Rays
    found: Buffer[RawHit]


class DescribeJob(Record, align=16):
    world: World
    rays: Rays
    found: Table[RawHit]
    hits: HitColumns


class OccludedJob(Record, align=16):
    world: World
    rays: Rays
    occluded: Buffer[bool]
