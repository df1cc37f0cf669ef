"""The wavefront driver of the classical integrators, for a CPU. In each round, every tree traces one more node.

All the hits of a round then take each turn at the lights together, so their shadow rays to one light form packets.
"""

from typing import NamedTuple

from ...film import count
from ...lang import (
    U32,
    WIDTH,
    Buffer,
    Columns,
    Long,
    Vec3,
    across,
    columns,
    count_bits,
    device,
    first_lanes,
    pack,
    recast,
    scratch,
)
from ...layout.render import Count, RenderJob
from ...rays import NO_SOURCE, Hit, Ray, SourcePrimitive, source_of
from ...traversal.batch import new_hits, new_keys, new_rays, new_sources
from ...traversal.coincident import Contact
from ...traversal.filters import FilterContext, accept_opaque, accept_visible
from ...traversal.stream import new_contacts, trace_stream, trace_visible_stream
from ..sensors import meets_surface
from ..slots import Slots, new_filter_contexts, open_slot, render_in_slots, write_first_hit
from .stages import (
    STACK_SIZE,
    Node,
    ShadedHit,
    Shadow,
    Stack,
    StackEntry,
    Stages,
    Turn,
    carries_light,
    is_cast,
    load_node,
    node_filter_context,
    root_node,
    shade_hit,
    shade_miss,
)

TREES = 256
"""The most samples in a wavefront. Their stacks take 320 kB."""


class _Tree(NamedTuple):
    """A sample's current node, the top of its stack, and its slot."""

    node: Node
    top: int
    slot: int


class _Lit(NamedTuple):
    """A hit that is taking light. `radiance` is what it has so far."""

    weight: Vec3
    radiance: Vec3
    at: ShadedHit


class _ShadowItem(NamedTuple):
    """What a `Shadow` brings, the medium that it starts in, and the row of its hit."""

    radiance: Vec3
    medium: int
    row: int


class _Rays(NamedTuple):
    """The rays that are being traced: first those of the nodes, and then the shadow rays of each turn."""

    rays: Columns[Ray]
    sources: Columns[SourcePrimitive]
    hits: Columns[Hit]
    filter_contexts: Columns[FilterContext]
    contacts: Columns[Contact]
    shadow_keys: Columns[U32]
    shadows: Columns[_ShadowItem]


class _Wavefront(NamedTuple):
    """A structure of arrays, by row. `stacks` is by slot, and `lit_masks` has the bits of each sixteen rows."""

    stages: Stages
    slots: Slots
    traced: _Rays
    trees: Columns[_Tree]
    lit: Columns[_Lit]
    lit_sources: Columns[SourcePrimitive]
    turns: Columns[Turn]
    lit_masks: Buffer[int]
    stacks: Buffer[StackEntry]


_trees, _lit, _turns, _shadows = (columns(kind, TREES) for kind in (_Tree, _Lit, Turn, _ShadowItem))
_lit_masks, _stacks = scratch(int, TREES // WIDTH), scratch(StackEntry, TREES * STACK_SIZE)


@device
def _start(row: int, job: RenderJob, wave: _Wavefront) -> bool:
    pixel, x, y, sample = open_slot(wave.slots, row)
    wave.trees[row] = _Tree(root_node(job, pixel, x, y, sample), 0, row)
    return True


@device
def _send(row: int, wave: _Wavefront) -> bool:
    """Make a node's ray ready to trace. Returns whether it is a refraction."""
    node, traced = wave.trees[row].node, wave.traced
    traced.rays[row], traced.sources[row], traced.filter_contexts[row] = node.ray, NO_SOURCE, node_filter_context(node)
    return node.kind == Count.REFRACTION


@device
def _shade(row: int, job: RenderJob, wave: _Wavefront, rounds: int) -> bool:
    """Returns whether the node's hit takes light."""
    tree, node, hit = wave.trees[row], wave.trees[row].node, wave.traced.hits[row]
    if not meets_surface(job, node.ray, hit, node.depth == 0):
        wave.lit.weight[row], wave.lit.radiance[row] = node.weight, shade_miss(job, wave.stages, node)
        return False
    stack = Stack(recast(wave.stacks, tree.slot * STACK_SIZE, StackEntry), tree.top, rounds)
    # Only a camera ray's hit writes AOVs, and its row is still its slot.
    shaded = shade_hit(
        job, wave.stages, node, hit, wave.traced.contacts[row], stack, write_first_hit, (wave.slots, row)
    )
    wave.lit[row], wave.lit_sources[row] = _Lit(shaded.weight, shaded.radiance, shaded.at), source_of(hit)
    wave.trees.top[row] = shaded.top
    return shaded.takes_light


@device
def _take_turn(row: int, job: RenderJob, wave: _Wavefront, number: int) -> bool:
    wave.turns[row] = wave.stages.turn(job, wave.lit[row].at, number)
    return True


@device
def _has_sample(row: int, wave: _Wavefront, which: int) -> bool:
    return which < wave.turns[row].samples


@device
def _make_shadow(row: int, job: RenderJob, wave: _Wavefront, which: int) -> bool:
    shadow, traced = wave.stages.shadow(job, wave.lit[row].at, wave.turns[row], which), wave.traced
    traced.rays[row], traced.shadow_keys[row] = shadow.ray, shadow.key
    traced.shadows[row] = _ShadowItem(shadow.radiance, shadow.medium, row)
    return carries_light(shadow)


@device
def _add_shadow(place: int, job: RenderJob, wave: _Wavefront) -> bool:
    """Add the light that passes along a shadow ray to its hit. Returns whether the ray counts."""
    traced, item = wave.traced, wave.traced.shadows[place]
    shadow = Shadow(traced.rays[place], item.radiance, traced.shadow_keys[place], item.medium)
    passed = wave.stages.transmittance_past(job.world, shadow, traced.hits[place].object)
    wave.lit.radiance[item.row] += shadow.radiance * passed
    return is_cast(shadow)


@device
def _trace_shadows(job: RenderJob, wave: _Wavefront, alive: int, which: int) -> tuple[bool, int]:
    """Take sample `which` of each hit's turn. Returns whether any had one, and how many shadow rays were cast."""
    traced, size, sampled, cast = wave.traced, 0, 0, 0
    for row in range(0, alive, WIDTH):
        sampling = across(row, wave.lit_masks[row // WIDTH], _has_sample, wave, which)
        casting, sampled = across(row, sampling, _make_shadow, job, wave, which), sampled | sampling
        pack(traced.rays, row, casting, traced.rays, size)
        pack(wave.lit_sources, row, casting, traced.sources, size)
        pack(traced.shadow_keys, row, casting, traced.shadow_keys, size)
        size = pack(traced.shadows, row, casting, traced.shadows, size)
    trace_stream(
        job.world, traced.rays, traced.sources, traced.shadow_keys, traced.hits, size, True, False, accept_opaque
    )
    for place in range(0, size, WIDTH):
        cast += count_bits(across(place, first_lanes(size - place), _add_shadow, job, wave))
    return sampled != 0, cast


@device
def _add_light(job: RenderJob, wave: _Wavefront, alive: int) -> Long:
    """Returns how many shadow rays were cast."""
    total = Long(0)
    for number in range(wave.stages.turn_count(job)):
        for row in range(0, alive, WIDTH):
            across(row, wave.lit_masks[row // WIDTH], _take_turn, job, wave, number)
        which, has_more = 0, True
        while has_more:
            has_more, cast = _trace_shadows(job, wave, alive, which)
            which, total = which + 1, total + cast
    return total


@device
def _finish_node(row: int, wave: _Wavefront) -> bool:
    """Add a node's radiance to its sample, and pop the next node. Returns False if there is none."""
    node, top, slot = wave.trees[row].node, wave.trees[row].top, wave.trees[row].slot
    wave.slots.radiances[slot] += wave.lit[row].weight * wave.lit[row].radiance
    if top > 0:
        wave.trees[row] = _Tree(load_node(wave.stacks[slot * STACK_SIZE + top - 1], node.sampler), top - 1, slot)
    return top > 0


@device
def _trace_trees(job: RenderJob, index: int, slots: Slots, alive: int, stages: Stages) -> None:
    traced = _Rays(new_rays(), new_sources(), new_hits(), new_filter_contexts(), new_contacts(), new_keys(), _shadows())
    wave = _Wavefront(stages, slots, traced, _trees(), _lit(), new_sources(), _turns(), _lit_masks(), _stacks())
    for row in range(0, alive, WIDTH):
        across(row, first_lanes(alive - row), _start, job, wave)
    rounds, onward, refracted = 0, 0, 0
    while alive > 0:
        for row in range(0, alive, WIDTH):
            refracted += count_bits(across(row, first_lanes(alive - row), _send, wave))
        trace_visible_stream(
            job.world,
            traced.rays,
            traced.sources,
            traced.filter_contexts,
            traced.hits,
            traced.contacts,
            alive,
            accept_visible,
        )
        kept, any_lit = 0, 0
        for row in range(0, alive, WIDTH):
            wave.lit_masks[row // WIDTH] = across(row, first_lanes(alive - row), _shade, job, wave, rounds)
            any_lit |= wave.lit_masks[row // WIDTH]
        if any_lit != 0:
            count(job, index, Count.SHADOW, _add_light(job, wave, alive))
        for row in range(0, alive, WIDTH):
            kept = pack(wave.trees, row, across(row, first_lanes(alive - row), _finish_node, wave), wave.trees, kept)
        alive, rounds, onward = kept, rounds + 1, onward + kept
    count(job, index, Count.REFLECTION, onward - refracted)
    count(job, index, Count.REFRACTION, refracted)


@device
def render_wavefronts(job: RenderJob, start: int, stop: int, stages: Stages) -> None:
    render_in_slots(job, start, stop, TREES, _trace_trees, stages)
