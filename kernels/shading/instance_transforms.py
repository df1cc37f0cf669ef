"""Instance transforms: those of all the instances from the root down to an object, composed."""

from typing import NamedTuple

from ..flags import GROUPS
from ..lang import Long, Vec3, device
from ..layout.geometry import Instance, Object
from ..layout.world import World
from ..vectors import UNIT_X, UNIT_Y, UNIT_Z, ZERO, Frame, Point, from_frame

DEFAULT_MATERIAL = 0


class InstanceTransform(NamedTuple):
    """root = linear * local + origin. `translation_bound` bounds the terms summed into `origin.low`."""

    linear: Frame
    origin: Point
    translation_bound: Vec3
    material: int
    is_instanced: bool


@device
def absolute(frame: Frame) -> Frame:
    return Frame(abs(frame.x), abs(frame.y), abs(frame.z))


@device
def _compose(transform: InstanceTransform, inner: Instance) -> InstanceTransform:
    material = inner.material if inner.material >= 0 else transform.material
    if not transform.is_instanced:
        return InstanceTransform(
            Frame(inner.x, inner.y, inner.z), Point(inner.high, inner.low), abs(inner.low), material, True
        )
    outer, shift = transform.linear, inner.high + inner.low
    linear = Frame(from_frame(outer, inner.x), from_frame(outer, inner.y), from_frame(outer, inner.z))
    origin = Point(transform.origin.high, transform.origin.low + from_frame(outer, shift))
    return InstanceTransform(
        linear, origin, transform.translation_bound + from_frame(absolute(outer), abs(shift)), material, True
    )


@device
def instance_transform(world: World, shape: Object, instance_id: Long) -> InstanceTransform:
    """The transform from an object's own space to root space, and the material that it has there.

    `instance_id` is the sum of the `id_offset` of each group on the way down. So at each level, a binary search finds
    the last group whose offset is no greater than what is left of the id.
    """
    transform = InstanceTransform(Frame(UNIT_X, UNIT_Y, UNIT_Z), Point(ZERO, ZERO), ZERO, DEFAULT_MATERIAL, False)
    first, count = 0, world.group_count
    while GROUPS and instance_id > 0:
        while count > 1:
            half = count >> 1
            if world.instances[first + half].id_offset <= instance_id:
                first += half
            count -= half
        group = world.instances[first]
        transform = _compose(transform, group)
        first, count, instance_id = group.first_group, group.group_count, instance_id - group.id_offset
    if shape.instance >= 0:
        transform = _compose(transform, world.instances[shape.instance])
    return transform._replace(material=shape.material) if shape.material >= 0 else transform
