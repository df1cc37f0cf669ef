"""The voxel of a surface point. Voxels are numbered by the side that the normal faces, then in Morton order."""

from ..lang import Vec3, device, real, select
from ..layout.guiding import AXIS_BITS, Region
from ..maths import clamp, sign
from ..vectors import major_axis

INNER = 0.75
"""The share of each axis's voxels that lie within the region's cube. The others grow without bound."""


@device
def _morton_bits(x: float) -> int:
    """One axis's bits of a Morton code: the voxel coordinate, with two zeros between bits. The cube spans -1 to 1."""
    squeezed = select(abs(x) > 1.0, sign(x) * (1.0 - (1.0 - INNER) / max(1.0, abs(x))), INNER * x)
    place = int(clamp(0.5 + 0.5 * squeezed, 0.0, 0.999) * real(1 << AXIS_BITS))
    place = (place | place << 8) & 0x00F00F
    place = (place | place << 4) & 0x0C30C3
    return (place | place << 2) & 0x249249


@device
def voxel_of(region: Region, point: Vec3, normal: Vec3) -> int:
    axis, local = major_axis(normal), (point - region.center) * (1.0 / region.radius)
    side = 2 * axis + int(normal[axis] < 0.0)
    place = _morton_bits(local.x) << 2 | _morton_bits(local.z) << 1 | _morton_bits(local.y)
    return side << 3 * AXIS_BITS | place
