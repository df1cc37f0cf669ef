"""The inputs and outputs of the kernel for geometric AOVs."""

from ..lang import Buffer, Long, Record, Table, Vec3
from .queries import RawHit
from .render import View
from .world import World


class PixelAovs(Record, align=16):
    """What lies at a pixel's centre. The point is `high + low` in root space."""

    high: Vec3
    depth: float
    low: Vec3
    distance: float
    normal: Vec3
    object_id: int
    shading_normal: Vec3
    face_id: int
    instance_id: Long
    u: float
    v: float
    material_id: int
    nodes: int  # Nodes visited, and shapes tested. They are counted only with the flag `ALL_ACCELERATORS`.
    tests: int
    node_id: int


class AovJob(Record, align=16):
    """Index i is pixel `first + i`, counted along the rows. With `has_places`, it is the place in row i of `places`."""

    world: World
    view: View
    first: int
    aovs: Buffer[PixelAovs]
    places: Table[float]  # Pairs of x and y, in pixels from the image's corner.
    found: Buffer[RawHit]  # With `keeps_hits`, the hits themselves.
    views: Table[View]  # With `has_views`, the image is their pictures, one below another.
    has_views: int
    has_places: int
    keeps_hits: int
