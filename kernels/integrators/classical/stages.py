"""The stages that `whitted`, `ao` and `raycast` are made of. Nothing here traces a ray.

A sample is a tree of rays, walked depth first on a stack; only `whitted` has more than its root. A driver traces a
node's ray and gives the hit to `shade_hit`. The hit then takes light in turns, each of one or more shadow rays.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...camera import is_beyond_lens
from ...lang import INF, U32, Buffer, Record, Vec3, device
from ...layout.render import Count, RenderJob
from ...lights.shadow_rays import light_context_at
from ...lights.tree import LightContext
from ...materials.dispatch import bsdf_albedo
from ...rays import NO_RAY, Hit, Ray
from ...sampling.sobol import Sampler, random_bits, sample_pair
from ...shading.shading_point import Shading, shading_at
from ...shading.surfaces import Surface
from ...traversal.coincident import Contact
from ...traversal.filters import FilterContext
from ...vectors import ONE, ZERO, Point, max_component
from ..sensors import is_in_other_layer, met_surface, pixel_sampler, sensor_ray
from .common import forked, sample_ray

STACK_SIZE, MAX_FORKS = 16, 4096
"""Limits on branching. Once the stack is full or this many rays are traced, a hit sends only one ray.

It picks the reflection or the refraction at random, and scales up that ray's weight so that the mean is unchanged.
"""
_PICKS, _CUT_OUT = 0, 0
"""Each ray has its own sampler. These are the dimensions of its first stratified pair and its first other number."""


class Node(NamedTuple):
    """A ray of the tree, after `depth` surfaces. `medium` is the absorbing material that it is inside, or -1.

    `pdf` and `normal` are for MIS, from the glossy reflection that sent it. Refraction keeps them, since the shadow
    rays that it competes with go through glass too. `kind` is the `Count` that it adds to.
    """

    ray: Ray
    weight: Vec3
    sampler: Sampler
    depth: int
    medium: int
    pdf: float
    normal: Vec3
    kind: int


class StackEntry(Record, align=16):
    """A `Node` on the stack."""

    high: Vec3
    depth: int
    low: Vec3
    medium: int
    direction: Vec3
    pdf: float
    weight: Vec3
    key: U32
    normal: Vec3
    kind: int


class Stack(NamedTuple):
    """The nodes of one tree that are still to be traced, and how many have been."""

    entries: Buffer[StackEntry]
    top: int
    traced: int


class ShadedHit(NamedTuple):
    """What lighting a hit needs. With `shares_gloss` it also sends a glossy ray, so its light samples need MIS."""

    surface: Surface
    shading: Shading
    light_context: LightContext
    sampler: Sampler
    medium: int
    shares_gloss: bool


class Shaded(NamedTuple):
    """A hit adds `weight` times the sum of `radiance` and, if it `takes_light`, what its shadow rays bring."""

    weight: Vec3
    radiance: Vec3
    takes_light: bool
    at: ShadedHit
    top: int


class Turn(NamedTuple):
    """A hit's turn at the light in `row`, which has `expected` turns on average, and takes `samples` shadow rays."""

    number: int
    row: int
    expected: float
    samples: int


class Shadow(NamedTuple):
    """A shadow ray, the radiance that it brings if nothing is in its way, its filter's key, and where it starts."""

    ray: Ray
    radiance: Vec3
    key: U32
    medium: int


NO_SHADOW = Shadow(NO_RAY, ZERO, U32(0), -1)


class Stages(NamedTuple):
    """An integrator. Each stage but the last two takes the job first.

    `transmittance(world, shadow)` traces a shadow ray, for the fraction of light that passes. A driver that has traced
    it itself calls `transmittance_past(world, shadow, object)`, with any object that it hit, or -1.
    """

    miss: Callable[[RenderJob, Node], Vec3]
    shade: Callable[[RenderJob, Node, Hit, ShadedHit, float, Stack], Shaded]
    turn_count: Callable[[RenderJob], int]
    turn: Callable[[RenderJob, ShadedHit, int], Turn]
    shadow: Callable[[RenderJob, ShadedHit, Turn, int], Shadow]
    transmittance: Callable[..., Vec3]
    transmittance_past: Callable[..., Vec3]


@device
def root_node(job: RenderJob, pixel: int, x: int, y: int, sample: int) -> Node:
    sampler = pixel_sampler(job, pixel, sample)
    return Node(
        sensor_ray(job, x, y, sample_ray, sampler, sample), ONE, forked(sampler, 0), 0, -1, 0.0, ZERO, int(Count.CAMERA)
    )


@device
def may_fork(stack: Stack) -> bool:
    return stack.top + 2 <= STACK_SIZE and stack.traced < MAX_FORKS


@device
def store_node(entry: StackEntry, node: Node) -> None:
    entry.high, entry.low, entry.direction = node.ray.origin.high, node.ray.origin.low, node.ray.direction
    entry.weight, entry.key, entry.depth, entry.medium = node.weight, node.sampler.key, node.depth, node.medium
    entry.pdf, entry.normal, entry.kind = node.pdf, node.normal, node.kind


@device
def load_node(entry: StackEntry, sampler: Sampler) -> Node:
    """`sampler` is that of any node of the same tree."""
    ray, own = Ray(Point(entry.high, entry.low), entry.direction, 0.0, INF), sampler._replace(key=entry.key)
    return Node(ray, entry.weight, own, entry.depth, entry.medium, entry.pdf, entry.normal, entry.kind)


@device
def node_filter_context(node: Node) -> FilterContext:
    """The context of the filter `accept_visible`, for the node's ray."""
    return FilterContext(random_bits(node.sampler, _CUT_OUT), node.depth == 0, node.ray.direction)


@device
def carries_light(shadow: Shadow) -> bool:
    return max_component(shadow.radiance) != 0.0


@device
def is_cast(shadow: Shadow) -> bool:
    """Whether it counts as a shadow ray. An integrator without shadows brings its light by empty rays."""
    return shadow.ray.t_max > 0.0


@device
def shade_miss(job: RenderJob, stages: Stages, node: Node) -> Vec3:
    return ZERO if is_beyond_lens(node.ray) else stages.miss(job, node)


@device
def shade_hit(
    job: RenderJob,
    stages: Stages,
    node: Node,
    hit: Hit,
    contact: Contact,
    stack: Stack,
    write_aovs: Callable[..., None],
    target: Any,
) -> Shaded:
    """At a camera ray's hit, it calls `write_aovs(job, target, albedo, normal)`."""
    surface, outgoing = met_surface(job, node.ray, hit, contact, node.depth == 0), -node.ray.direction
    pick, _ = sample_pair(node.sampler, _PICKS)
    shading, pick = shading_at(job.world, surface, outgoing, pick)
    at = ShadedHit(surface, shading, light_context_at(surface, outgoing, False), node.sampler, node.medium, False)
    if is_in_other_layer(job, surface, node.depth == 0):
        return Shaded(ZERO, ZERO, False, at, 0)
    if node.depth == 0:
        write_aovs(job, target, bsdf_albedo(shading.bsdf), shading.frame.z)
    return stages.shade(job, node, hit, at, pick, stack)
