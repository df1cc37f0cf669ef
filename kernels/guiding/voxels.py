"""Which voxel a point of a surface is in. They are numbered side by side, and within a side in Morton's order."""

from ..lang import Vec3, device, real, select
from ..layout.guiding import AXIS_BITS, Region
from ..maths import clamp, sign
from ..vectors import major_axis

INNER = 0.75
"""The share of each axis's voxels that lie within the region's cube. The others grow without bound."""


@device
def _spread_place(x: float) -> int:
    """A voxel's place along one axis, with two zeros after each of its bits. The cube reaches from -1 to 1."""
    squeezed = select(abs(x) > 1.0, sign(x) * (1.0 - (1.0 - INNER) / max(1.0, abs(x))), INNER * x)
    place = int(clamp(0.5 + 0.5 * squeezed, 0.0, 0.999) * real(1 << AXIS_BITS))
    place = (place | place << 8) & 0x00F00F
    place = (place | place << 4) & 0x0C30C3
    return (place | place << 2) & 0x249249


@device
def voxel_of(region: Region, point: Vec3, normal: Vec3) -> int:
    axis, local = major_axis(normal), (point - region.center) * (1.0 / region.radius)
    side = 2 * axis + int(normal[axis] < 0.0)
    place = _spread_place(local.x) << 2 | _spread_place(local.z) << 1 | _spread_place(local.y)
    return side << 3 * AXIS_BITS | place
