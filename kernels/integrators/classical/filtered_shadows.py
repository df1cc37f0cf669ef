"""Shadow rays that go straight through transparent surfaces, and take their colour."""

from typing import NamedTuple

from ...lang import INF, U32, Vec3, bits_of, device, device_options, float_from_bits
from ...layout.shading import MaterialKind, Trait
from ...layout.world import World
from ...media.absorption import medium_before, medium_beyond, transmittance
from ...rays import MISS, Hit, Ray, precedes
from ...sampling.sobol import hash_pair, to_unit
from ...shading.shading_point import shading_at
from ...shading.surfaces import surface_at
from ...traversal.filters import FilterContext, accept_visible
from ...traversal.trace import trace
from ...vectors import ONE, ZERO, length, max_component, normalize
from .branches import surface_transmittance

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
def shadow_transmittance(world: World, ray: Ray, medium: int, key: U32) -> Vec3:
    """The fraction of light that passes along a shadow ray, which starts in `medium`.

    One any-hit query settles most rays. Only if it finds a transparent surface are the hits visited in order.
    """
    kept, passed, speed, outgoing = ONE, BEFORE_ALL, length(ray.direction), -normalize(ray.direction)
    for crossing in range(MAX_CROSSINGS + 2):
        hit = trace_past(world, ray, crossing == 0, FilterContext(key, False, ray.direction), passed)
        if hit.object < 0:
            return kept * transmittance(world, medium, (ray.t_max - passed.t) * speed if ray.t_max < INF else 0.0)
        shape = world.objects[hit.object]
        if shape.faces >= 0 and shape.material >= 0 and not _may_transmit(world, shape.material):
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
