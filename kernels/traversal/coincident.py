"""Which of several coincident surfaces a render sees, such as a lamp that is flush with a ceiling.

Rounding decides which of them is nearest, differently from ray to ray. So a render's traversal marks a hit as `TIED`
if there is another close to it. The hits around it are then collected by a second, short traversal, and those that
are within their rounding error of the nearest are ranked. docs/reference/integrators.md states the rule for users.

The next ray must start clear of all of them. Otherwise it could start between two, and light would leak through a wall.
"""

from typing import Any, NamedTuple

from ..flags import GROUPS
from ..lang import U32, Buffer, Long, Record, Vec3, device, device_options, opaque, scratch, sqrt
from ..layout.shading import Trait
from ..layout.world import World
from ..maths import ROUNDING
from ..rays import MISS, Hit, Ray, SourcePrimitive, is_same_face, precedes
from ..shading.instance_transforms import instance_transform
from ..shading.shading_point import emits_toward, is_front
from ..shading.surfaces import Surface, surface_at
from ..vectors import ZERO, dot
from .search import TIED, Accept, narrowed
from .trace import new_costs, trace, trace_from

MAX_LAYERS = 8
"""The most hits that are ranked. The nearest are kept."""
_PARALLEL = 0.99
"""Surfaces whose normals have a smaller cosine meet at a crease, where the nearer is seen."""
_SAME_SIZE = 1.001
_OVERLAP = 1.0 - 2.0**-8
"""The second traversal starts a little early, since a grazing hit's t may lie outside its own box."""


class Contact(NamedTuple):
    """What the other surfaces at a hit change in it.

    `margin` is added to the ray offset. `outer_ior` is the index of a solid that the ray leaves at the same place.
    """

    margin: float
    outer_ior: float


NO_CONTACT = Contact(0.0, 1.0)


class _Layer(Record, align=16):
    """A collected hit."""

    barycentrics: Vec3
    t: float
    instance_id: Long
    object: int
    face: int


class _Collector(NamedTuple):
    """Unless it `is_open`, `_collect` is just the render's own filter."""

    is_open: bool
    context: Any
    accept: Accept
    layers: Buffer[_Layer]
    filled: Buffer[int]


class _Rank(NamedTuple):
    """The greater is seen. The fields are compared in order."""

    kind: int
    smallness: float
    material: U32


_new_layers, _new_count = scratch(_Layer, MAX_LAYERS), scratch(int, 1)


@device
def _read(layer: _Layer) -> Hit:
    return Hit(layer.t, layer.object, layer.instance_id if GROUPS else Long(0), layer.face, layer.barycentrics)


@device
def _write(layer: _Layer, hit: Hit) -> None:
    layer.t, layer.object, layer.instance_id = hit.t, hit.object, hit.instance_id
    layer.face, layer.barycentrics = hit.face, hit.barycentrics


@device
def _collect(world: World, collector: _Collector, hit: Hit) -> bool:
    """A filter that lets the ray go on. It inserts each hit that the render's own filter accepts, in order and once."""
    if not collector.accept(world, collector.context, hit):
        return False
    if not collector.is_open:
        return True
    layers, filled, place = collector.layers, collector.filled[0], 0
    for row in range(filled):
        other = _read(layers[row])
        if is_same_face(other, hit) & (other.t == hit.t):
            return False
        place += int(precedes(other, hit))
    if place == MAX_LAYERS:
        return False
    last = min(filled, MAX_LAYERS - 1)
    collector.filled[0] = last + 1
    while last > place:
        _write(layers[last], _read(layers[last - 1]))
        last -= 1
    _write(layers[place], hit)
    return False


@device
def _rank(world: World, hit: Hit, surface: Surface, outgoing: Vec3) -> _Rank:
    """A smaller object lies on a larger one, on the side that it faces. So from behind, the larger is seen."""
    shape, material, front = world.objects[hit.object], world.materials[surface.material], is_front(surface, outgoing)
    is_opaque = (material.traits & Trait.TRANSMITS) == 0
    shines = (material.traits & Trait.EMITS) != 0 and emits_toward(world, surface, outgoing)
    linear = instance_transform(world, shape, hit.instance_id).linear
    size = shape.size * sqrt(dot(linear.x, linear.x) + dot(linear.y, linear.y) + dot(linear.z, linear.z))
    return _Rank(4 * int(shines) + 2 * int(is_opaque) + int(front), 1.0 / size if front else size, material.digest)


@device
def _outranks(first: _Rank, second: _Rank) -> bool:
    if first.kind != second.kind:
        return first.kind > second.kind
    if max(first.smallness, second.smallness) > _SAME_SIZE * min(first.smallness, second.smallness):
        return first.smallness > second.smallness
    return first.material > second.material


@device
def _is_solid(world: World, surface: Surface) -> bool:
    """Whether light refracts into it."""
    return (world.materials[surface.material].traits & (Trait.TRANSMITS | Trait.THIN)) == Trait.TRANSMITS


@device
def _around(world: World, ray: Ray, t_max: float) -> Ray:
    """The part of a ray in which to collect, given the t of a `TIED` hit, which is still widened."""
    return ray._replace(t_min=max(ray.t_min, (t_max - world.tie_distance) * _OVERLAP), t_max=min(ray.t_max, t_max))


@device_options(inline=False)
def _choose(world: World, ray: Ray, layers: Buffer[_Layer], count: int) -> tuple[Hit, Contact]:
    """Which of the collected hits is seen."""
    if count == 0:
        return MISS, NO_CONTACT
    seen, best, outgoing = 0, _Rank(-1, 0.0, U32(0)), -ray.direction
    normal, clearance, margin, left_ior, enters = ZERO, 0.0, 0.0, 1.0, False
    for place in range(count):
        hit = _read(layers[place])
        surface = surface_at(world, ray, hit, False)
        if place == 0:
            normal, clearance = surface.normal, surface.clearance
        gap = (hit.t - layers[0].t) * abs(dot(outgoing, normal))
        tolerance = 2.0 * (clearance + surface.clearance) + 8.0 * ROUNDING * hit.t + world.input_rounding
        if gap > tolerance or abs(dot(normal, surface.normal)) < _PARALLEL:
            continue
        if place > 0:
            margin = max(margin, 2.0 * (clearance + surface.clearance) + world.input_rounding)
        rank, is_entry = _rank(world, hit, surface, outgoing), False
        if _is_solid(world, surface):
            is_entry = is_front(surface, outgoing)
            left_ior = left_ior if is_entry else world.materials[surface.material].ior
        if _outranks(rank, best):
            seen, best, enters = place, rank, is_entry
    return _read(layers[seen]), Contact(margin, left_ior if enters else 1.0)


@device_options(inline=False)
def resolve_tie(world: World, ray: Ray, t_max: float, accept: Accept, context: Any) -> tuple[Hit, Contact]:
    """The hit that is seen, given the t of a `TIED` one."""
    layers, count = _new_layers(), _new_count()
    count[0] = 0
    trace(world, _around(world, ray, t_max), False, _collect, _Collector(True, context, accept, layers, count))
    return _choose(world, ray, layers, count[0])


@device_options(inline=False)
def trace_visible(world: World, ray: Ray, source: SourcePrimitive, accept: Accept, context: Any) -> tuple[Hit, Contact]:
    """The surface that a render sees along a ray, whose direction has unit length.

    A tie takes a second turn of the loop, so that the traversal is compiled once.
    """
    part, collector = ray, _Collector(False, context, accept, _new_layers(), _new_count())
    while True:
        hit = trace_from(world, part, source, False, True, _collect, collector, new_costs())
        if collector.is_open:
            return _choose(world, ray, collector.layers, collector.filled[0])
        if hit.face != TIED:
            return hit._replace(t=narrowed(world, hit.t)), NO_CONTACT
        collector.filled[0] = 0
        part, collector = _around(world, ray, hit.t), collector._replace(is_open=opaque(1) != 0)


@device
def visible_surface(world: World, ray: Ray, hit: Hit, contact: Contact) -> Surface:
    surface = surface_at(world, ray, hit, False)
    return surface._replace(clearance=surface.clearance + contact.margin, outer_ior=contact.outer_ior)
