"""Shadow rays that go straight through transparent surfaces, and take their colour."""

from typing import NamedTuple

from ...flags import ALL_SHAPES, SPECULAR
from ...lang import INF, U32, Vec3, bits_of, device, device_options, float_from_bits
from ...layout.shading import MaterialKind, Trait
from ...layout.world import World
from ...media.absorption import medium_before, medium_beyond, transmittance
from ...rays import MISS, Hit, Ray, precedes
from ...sampling.sobol import hash_pair, to_unit
from ...shading.shading_point import shading_at
from ...shading.surfaces import surface_at
from ...shapes.dispatch import ShapeKind
from ...traversal.filters import FilterContext, accept_visible
from ...traversal.trace import trace
from ...vectors import ONE, ZERO, length, max_component, normalize
from .branches import surface_transmittance
from .stages import Shadow

MAX_CROSSINGS = 256
"""A shadow ray that meets more transparent surfaces than this counts as blocked."""
BEFORE_ALL = MISS._replace(t=0.0)


class _Progress(NamedTuple):
    filter_context: FilterContext
    passed: Hit


@device
def _accept_next(world: World, progress: _Progress, hit: Hit) -> bool:
    return precedes(progress.passed, hit) and accept_visible(world, progress.filter_context, hit)


@device_options(inline=False)
def trace_past(world: World, ray: Ray, any_hit: bool, filter_context: FilterContext, passed: Hit) -> Hit:
    """The next hit after `passed`, even at the same t. Otherwise a glass on a table would hide the table."""
    t_min = max(ray.t_min, float_from_bits(max(0, bits_of(passed.t) - 1)))
    return trace(world, ray._replace(t_min=t_min), any_hit, _accept_next, _Progress(filter_context, passed))


@device
def _may_transmit(world: World, row: int) -> bool:
    return (world.materials[row].traits & Trait.TRANSMITS) != 0 or world.materials[row].kind == MaterialKind.BLEND


@device
def _is_opaque(world: World, blocker: int) -> bool:
    """Whether an object lets no light through, as far as can be told without knowing where it was hit."""
    if world.has_transmitters == 0:
        return True
    shape = world.objects[blocker]
    if ALL_SHAPES and shape.faces < 0 and world.instances[shape.instance].kind == ShapeKind.CSG:
        return False  # Its parts may have materials of their own.
    return shape.material >= 0 and not _may_transmit(world, shape.material)


@device
def _rest_of_way(world: World, ray: Ray, medium: int, passed_t: float) -> Vec3:
    """The transmittance from the last surface that a ray passed to its end."""
    return transmittance(world, medium, (ray.t_max - passed_t) * length(ray.direction) if ray.t_max < INF else 0.0)


@device_options(by_lane=True)
def shadow_transmittance(world: World, shadow: Shadow) -> Vec3:
    """The fraction of light that passes along a shadow ray.

    One any-hit query settles most rays. Only if it finds a transparent surface are the hits visited in order.
    """
    ray, medium, key = shadow.ray, shadow.medium, shadow.key
    kept, passed, speed, outgoing = ONE, BEFORE_ALL, length(ray.direction), -normalize(ray.direction)
    for crossing in range(MAX_CROSSINGS + 2):
        hit = trace_past(world, ray, crossing == 0, FilterContext(key, False, ray.direction), passed)
        if hit.object < 0:
            return kept * _rest_of_way(world, ray, medium, passed.t)
        if _is_opaque(world, hit.object):
            break
        surface = surface_at(world, ray, hit, False)
        if not _may_transmit(world, surface.material):
            break
        if crossing > 0:
            shading, _ = shading_at(world, surface, outgoing, to_unit(hash_pair(key, U32(crossing))))
            medium = medium_before(world, surface, outgoing, medium)
            kept *= transmittance(world, medium, (hit.t - passed.t) * speed)
            kept *= surface_transmittance(world, shading.bsdf, shading.outgoing.z)
            medium, passed = medium_beyond(shading, medium), hit
            if not max_component(kept) > 0.0:
                break
    return ZERO


@device
def transmittance_past(world: World, shadow: Shadow, blocker: int) -> Vec3:
    """`shadow_transmittance`, given any object that the ray hits, or -1."""
    if blocker < 0:
        return _rest_of_way(world, shadow.ray, shadow.medium, 0.0)
    if SPECULAR and not _is_opaque(world, blocker):
        return shadow_transmittance(world, shadow)
    return ZERO
