"""A node's eight quantised boxes: the slab test against them all, and their planes one at a time."""

from typing import NamedTuple

from ...lang import U32, Vec3, bits_of, device, float_from_bits, fma, permute_bytes, select
from ...layout.geometry import CwbvhNode
from ..search import NEAR_SLACK


class _Planes(NamedTuple):
    """One axis of four children, with a byte each in `near` and `far`. A plane is at t = `_unit` * scale + shift."""

    near: U32
    far: U32
    scale: float
    shift: float


@device
def _grid_size(grid: U32) -> float:
    """The S of `CwbvhNode`."""
    return float_from_bits(grid << 23)


@device
def _unit(planes: U32, child: int) -> float:
    """1 + q / 32768 for the byte q of one of four children. On a GPU, this is one instruction.

    The constant goes first. Otherwise ptxas makes it the one immediate operand, and loads each selector anew.
    """
    return float_from_bits(permute_bytes(bits_of(1.0), planes, 0x3240 + (child << 4)))


@device
def _axis(
    grid: U32, lower: U32, more_lower: U32, upper: U32, more_upper: U32, origin: float, scale: float
) -> tuple[_Planes, _Planes]:
    size, shift, falls = _grid_size(grid) * scale, (float_from_bits(grid) - origin) * scale, scale < 0.0
    return (
        _Planes(select(falls, upper, lower), select(falls, lower, upper), size, shift),
        _Planes(select(falls, more_upper, more_lower), select(falls, more_lower, more_upper), size, shift),
    )


@device
def _add_miss(misses: U32, x: _Planes, y: _Planes, z: _Planes, child: int, t_min: float, t_max: float) -> U32:
    """The slab test of one child. It shifts a bit into `misses`, which is set if the ray misses."""
    near_x, far_x = fma(_unit(x.near, child), x.scale, x.shift), fma(_unit(x.far, child), x.scale, x.shift)
    near_y, far_y = fma(_unit(y.near, child), y.scale, y.shift), fma(_unit(y.far, child), y.scale, y.shift)
    near_z, far_z = fma(_unit(z.near, child), z.scale, z.shift), fma(_unit(z.far, child), z.scale, z.shift)
    length = fma(max(t_min, near_x, near_y, near_z), -NEAR_SLACK, min(t_max, far_x, far_y, far_z))
    return misses << 1 | U32(bits_of(length)) >> 31


@device
def _add_misses(misses: U32, x: _Planes, y: _Planes, z: _Planes, t_min: float, t_max: float) -> U32:
    misses = _add_miss(_add_miss(misses, x, y, z, 3, t_min, t_max), x, y, z, 2, t_min, t_max)
    return _add_miss(_add_miss(misses, x, y, z, 1, t_min, t_max), x, y, z, 0, t_min, t_max)


@device
def missed_slots(node: CwbvhNode, origin: Vec3, scale: Vec3, t_min: float, t_max: float) -> U32:
    """A bit for each child that a ray misses. `scale` is the reciprocal of its direction."""
    x, more_x = _axis(node.grid_x, node.lower_x, node.more_lower_x, node.upper_x, node.more_upper_x, origin.x, scale.x)
    y, more_y = _axis(node.grid_y, node.lower_y, node.more_lower_y, node.upper_y, node.more_upper_y, origin.y, scale.y)
    z, more_z = _axis(node.grid_z, node.lower_z, node.more_lower_z, node.upper_z, node.more_upper_z, origin.z, scale.z)
    return _add_misses(_add_misses(U32(0), more_x, more_y, more_z, t_min, t_max), x, y, z, t_min, t_max)


@device
def _plane(grid: U32, planes: U32, more_planes: U32, slot: int) -> float:
    return fma(_unit(select(slot < 4, planes, more_planes), slot & 3), _grid_size(grid), float_from_bits(grid))


@device
def slot_bounds(node: CwbvhNode, slot: int) -> tuple[Vec3, Vec3]:
    """A child's box. Rounding to nearest cannot take a plane past the float that it was quantised from."""
    lower = Vec3(
        _plane(node.grid_x, node.lower_x, node.more_lower_x, slot),
        _plane(node.grid_y, node.lower_y, node.more_lower_y, slot),
        _plane(node.grid_z, node.lower_z, node.more_lower_z, slot),
    )
    return lower, Vec3(
        _plane(node.grid_x, node.upper_x, node.more_upper_x, slot),
        _plane(node.grid_y, node.upper_y, node.more_upper_y, slot),
        _plane(node.grid_z, node.upper_z, node.more_upper_z, slot),
    )
