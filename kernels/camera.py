"""From a pixel to a ray."""

from .flags import DISTORTION, SENSORS
from .lang import U32, Vec3, device, real, sqrt
from .layout.render import TILE_HEIGHT, TILE_WIDTH, Filter, Projection, View
from .lens import undistort
from .maths import TAU, log, sincos_turns
from .rays import Ray
from .sampling.sobol import Sampler, sample_pair
from .sampling.warps import interval_to_tent, square_to_disc
from .vectors import ZERO, Frame, Point, dot, from_frame, length

CAMERA_DIMENSIONS = 2
"""The pairs of random numbers that the camera takes: the first for the pixel, the second for the lens."""
GAUSSIAN_DEVIATION = 0.5


@device
def unravel(index: int, width: int) -> tuple[int, int]:
    """The column and the row of an index that is not negative. Unsigned division takes fewer instructions."""
    row = int(U32(index) // U32(width))
    return index - row * width, row


@device
def pixel_of(view: View, index: int) -> tuple[int, int]:
    """The pixel that a thread renders. It may lie outside the image, as tiles overhang the right and bottom edges."""
    within, tile = unravel(index, TILE_WIDTH * TILE_HEIGHT)
    (x, y), (column, row) = unravel(within, TILE_WIDTH), unravel(tile, (view.width + TILE_WIDTH - 1) // TILE_WIDTH)
    return column * TILE_WIDTH + x, row * TILE_HEIGHT + y


@device
def filter_offset(view: View, u: float, v: float) -> tuple[float, float]:
    """Filter importance sampling: an offset from the pixel's centre, drawn so that every sample has weight 1."""
    if view.filter == Filter.BOX:
        return u - 0.5, v - 0.5
    if view.filter == Filter.TENT:
        return interval_to_tent(u), interval_to_tent(v)
    radius = GAUSSIAN_DEVIATION * sqrt(max(0.0, -2.0 * log(1.0 - u * 0.99966454)))  # Cut off at four deviations.
    sine, cosine = sincos_turns(v)
    return radius * cosine, radius * sine


@device
def _through_lens(view: View, across: float, up: float) -> tuple[bool, Vec3]:
    """Whether a distorting lens shows anything at this place of the image plane, and the heading of that."""
    is_seen, x, down = undistort(view.lens, across, -up)
    if view.projection != Projection.FISHEYE:
        return is_seen, Vec3(x, -down, 1.0)
    angle = sqrt(max(1e-30, x * x + down * down))
    sine, cosine = sincos_turns(angle / TAU)
    return is_seen, Vec3(x * (sine / angle), -down * (sine / angle), cosine)


@device
def is_beyond_lens(ray: Ray) -> bool:
    """Whether this is the empty camera ray of a place outside the lens's image circle, which is black.

    A sensor's ray that cannot be traced is empty too.
    """
    if DISTORTION:
        return ray.t_max == 0.0
    if SENSORS:
        return ray.t_max == 0.0
    return False


@device
def camera_ray(view: View, x: float, y: float, lens_u: float, lens_v: float) -> Ray:
    """The ray through (x, y) in pixels, with a unit direction. (0.5, 0.5) is the centre of the lens."""
    place = Vec3(x, y, 1.0)
    across, up = dot(view.to_x, place), dot(view.to_y, place)
    start, heading, far = ZERO, Vec3(across, up, 1.0), view.far
    if view.projection == Projection.ORTHOGRAPHIC:
        start, heading = Vec3(across, up, 0.0), Vec3(0.0, 0.0, 1.0)
    elif view.projection == Projection.PANORAMIC:
        sin_longitude, cos_longitude = sincos_turns(across)
        sin_latitude, cos_latitude = sincos_turns(up)
        heading = Vec3(sin_longitude * cos_latitude, sin_latitude, cos_longitude * cos_latitude)
    if DISTORTION and view.lens.squared_range > 0.0:
        is_seen, heading = _through_lens(view, across, up)
        far = far if is_seen else 0.0
    if view.aperture_radius > 0.0:
        lens_x, lens_y = square_to_disc(lens_u, lens_v)
        shift = Vec3(lens_x, lens_y, 0.0) * view.aperture_radius
        start, heading = start + shift, heading - shift / view.focus_distance
    frame = Frame(view.right, view.up, view.forward)
    direction = from_frame(frame, heading)
    speed = length(direction)
    origin = Point(view.high, view.low + from_frame(frame, start))
    return Ray(origin, direction * (1.0 / speed), view.near * speed, far * speed)


@device
def sample_camera(view: View, x: int, y: int, sampler: Sampler) -> Ray:
    u, v = sample_pair(sampler, 0)
    across, down = filter_offset(view, u, v)
    lens_u, lens_v = sample_pair(sampler, 1) if view.aperture_radius > 0.0 else (0.5, 0.5)
    return camera_ray(view, real(x) + 0.5 + across, real(y) + 0.5 + down, lens_u, lens_v)
