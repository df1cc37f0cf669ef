"""Where one copy of an object stands: the placements from the root down to it, composed."""

from typing import NamedTuple

from .lang import Long, Vec3, device
from .layout.geometry import Object, Placement
from .layout.world import World
from .vectors import UNIT_X, UNIT_Y, UNIT_Z, ZERO, Frame, Point, from_frame

DEFAULT_MATERIAL = 0


class Pose(NamedTuple):
    """root = linear * local + origin. `reach` bounds the translations that were summed into `origin.low`."""

    linear: Frame
    origin: Point
    reach: Vec3
    material: int
    placed: bool


@device
def absolute(frame: Frame) -> Frame:
    return Frame(abs(frame.x), abs(frame.y), abs(frame.z))


@device
def _compose(pose: Pose, inner: Placement) -> Pose:
    material = inner.material if inner.material >= 0 else pose.material
    if not pose.placed:
        return Pose(Frame(inner.x, inner.y, inner.z), Point(inner.high, inner.low), abs(inner.low), material, True)
    outer, shift = pose.linear, inner.high + inner.low
    linear = Frame(from_frame(outer, inner.x), from_frame(outer, inner.y), from_frame(outer, inner.z))
    origin = Point(pose.origin.high, pose.origin.low + from_frame(outer, shift))
    return Pose(linear, origin, pose.reach + from_frame(absolute(outer), abs(shift)), material, True)


@device
def pose_of(world: World, shape: Object, copy: Long) -> Pose:
    """`copy` is the sum of the groups' `copy_offset`, so at each level the last group that it reaches holds it."""
    pose = Pose(Frame(UNIT_X, UNIT_Y, UNIT_Z), Point(ZERO, ZERO), ZERO, DEFAULT_MATERIAL, False)
    first, count = 0, world.group_count
    while copy > 0:
        while count > 1:
            half = count >> 1
            if world.placements[first + half].copy_offset <= copy:
                first += half
            count -= half
        group = world.placements[first]
        pose = _compose(pose, group)
        first, count, copy = group.first_group, group.group_count, copy - group.copy_offset
    if shape.placement >= 0:
        pose = _compose(pose, world.placements[shape.placement])
    return pose._replace(material=shape.material) if shape.material >= 0 else pose
