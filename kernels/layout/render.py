"""The inputs and outputs of the render kernels."""

from enum import IntEnum

from ..lang import U32, Buffer, Long, Record, Table, Vec3
from .geometry import Block
from .world import World

TILE_WIDTH, TILE_HEIGHT = 8, 4
"""Consecutive indices fill tiles of this size, so a warp's 32 rays leave the camera together."""


class Projection(IntEnum):
    PERSPECTIVE = 0
    ORTHOGRAPHIC = 1
    PANORAMIC = 2
    FISHEYE = 3


class Filter(IntEnum):
    BOX = 0
    TENT = 1
    GAUSSIAN = 2


class Lens(Record):
    """A radial gain of (1 + n1 r^2 + ...) / (1 + d1 r^2 + ...), and OpenCV's tangential terms."""

    n1: float
    n2: float
    n3: float
    n4: float
    d1: float
    d2: float
    d3: float
    p1: float
    p2: float
    squared_range: float  # The r^2 up to which the model holds. It is 0 for a camera that needs no `DISTORTION`.


class View(Record, align=16):
    """A camera in root space, and the image it fills."""

    high: Vec3
    projection: int
    low: Vec3
    filter: int
    right: Vec3
    width: int
    up: Vec3
    height: int
    forward: Vec3
    aperture_radius: float
    to_x: Vec3  # (pixel x, pixel y, 1) to the image plane, or to turns of longitude and latitude.
    focus_distance: float
    to_y: Vec3
    near: float
    far: float
    lens: Lens
    depth_axis: Vec3  # A hit's depth is its offset along this axis. If the axis is zero, depth is the distance.


class SensorKind(IntEnum):
    """Where the samples of a job's pixels start."""

    CAMERA = 0
    VIEWS = 1  # The image is the pictures of several cameras, one below another.
    RAYS = 2  # Each pixel is a ray.
    POINTS = 3  # Each pixel is a point and its normal, which see light as a surface of the default material does.


class SensorRay(Record, align=16):
    """One of the caller's rays in root space, with a unit direction. All is zero if it cannot be traced."""

    high: Vec3
    t_min: float
    low: Vec3
    t_max: float
    direction: Vec3


class Sensor(Record, align=16):
    """The cameras, rays or points of a `SensorKind`. `first_row` is how many rays came before these."""

    rays: Table[SensorRay]
    views: Table[View]
    first_row: int


class Layer(IntEnum):
    """Which camera hits a render takes. A path from any other ends at once, as if it had hit nothing."""

    ALL = 0
    OBJECTS = 1
    CATCHERS = 2


class Pixel(Record, align=16):
    """The sum of a pixel's samples, as `color + color_low`."""

    color: Vec3
    samples: int
    color_low: Vec3
    covered: int  # How many camera rays hit something.


class AuxSums(Record, align=16):
    """A pixel's sums for the albedo and normal AOVs and for its variance. They are kept only on request."""

    albedo: Vec3
    normal: Vec3
    squares: Vec3
    squares_low: Vec3


class Count(IntEnum):
    CAMERA = 0
    CAMERA_HITS = 1
    REFLECTION = 2
    REFRACTION = 3
    SHADOW = 4
    DROPPED = 5


COUNT_STRIDE, COUNT_ROWS = 8, 256
"""The statistics have many rows of counters, a cache line each, so that threads' atomic adds seldom contend."""


class RenderJob(Record, align=16):
    """Add samples `first_sample` to `stop_sample` to each pixel."""

    world: World
    view: View
    pixels: Buffer[Pixel]
    aux: Buffer[AuxSums]
    counts: Buffer[Long]
    chosen: Table[int]  # With `has_chosen`, the pixel of each index, as y * width + x.
    options: Table[Block]  # An integrator's own record.
    sensor: Table[Sensor]
    sensor_kind: int
    layer: int
    has_aux: int
    has_chosen: int
    seed: U32
    first_sample: int
    stop_sample: int
    max_bounces: int
    roulette_after: int
    clamp: float
    hides_background: int  # Whether camera rays see the background as black.
