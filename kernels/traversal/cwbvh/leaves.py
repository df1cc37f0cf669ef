"""Reading a CWBVH's leaves."""

from ...lang import Vec3, device, recast, select
from ...layout.geometry import Block, InstanceSlot, TrianglePair
from ...layout.world import World


@device
def pair_at(world: World, row: int) -> TrianglePair:
    return recast(world.cwbvh_slots, row, TrianglePair)[0]


@device
def rotated_axes(world: World, row: int, axis: int) -> tuple[Block, Block, Block]:
    """A pair's coordinates, loaded in the order of `rotate_axes`. The two constants are tables of two bits an axis."""
    quads, first, second = recast(world.cwbvh_slots, 0, Block), 0b001001 >> 2 * axis & 3, 0b010010 >> 2 * axis & 3
    return quads[4 * row + first], quads[4 * row + second], quads[4 * row + axis]


@device
def pair_corners(x: Block, y: Block, z: Block, second: bool, turns: int) -> tuple[Vec3, Vec3, Vec3]:
    """One of a pair's triangles, with its corners in its face's own order."""
    one, two = Vec3(x.xyz.y, y.xyz.y, z.xyz.y), Vec3(x.xyz.z, y.xyz.z, z.xyz.z)
    apex = select(second, Vec3(x.w, y.w, z.w), Vec3(x.xyz.x, y.xyz.x, z.xyz.x))
    one, two, turn = select(second, two, one), select(second, one, two), select(second, turns >> 2, turns & 3)
    return select(turn == 0, (apex, one, two), select(turn == 1, (two, apex, one), (one, two, apex)))


@device
def instance_in(world: World, row: int) -> int:
    return recast(world.cwbvh_slots, row, InstanceSlot)[0].instance
