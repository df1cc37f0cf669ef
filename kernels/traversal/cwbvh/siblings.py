"""Sibling sets: the children of one node that are still to be visited.

A set is the number of a block of eight slots, shifted left by 8, and a bit for each of its slots. Bit 0 of a slot's
number says that its child lies toward +x of the others, bit 1 toward +y, and bit 2 toward +z.
"""

from ...lang import U32, Vec3, device, highest_bit, permute_bytes, select

SLOTS = U32(255)
"""The bits of a set that stand for slots."""


@device
def first_row(siblings: U32) -> int:
    return int(siblings >> 8 << 3)


@device
def set_of(row: int, slots: int) -> U32:
    """`row` is the first of a block, as a tree's root is."""
    return U32(row) << 5 | U32(slots)


@device
def octant_order(direction: Vec3, major_axis: int) -> U32:
    """For each axis, from the major one on, a byte of the slots that lie on the side that the ray comes from."""
    sides = select(direction.x < 0.0, 0xAA, 0x55) | select(direction.y < 0.0, 0xCC00, 0x3300)
    sides |= select(direction.z < 0.0, 0xF00000, 0x0F0000)
    return permute_bytes(U32(sides), U32(sides), 0x10210 >> 4 * major_axis & 0xFFF)


@device
def _prefer(slots: U32, wanted: U32) -> U32:
    return select((slots & wanted) != 0, slots & wanted, slots)


@device
def take_nearest(siblings: U32, order: U32) -> tuple[int, U32]:
    """The row of the slot that comes first in an `octant_order`, and the set without it."""
    bit = _prefer(_prefer(_prefer(siblings & SLOTS, order), order >> 8), order >> 16)
    return first_row(siblings) + highest_bit(bit), siblings ^ bit


@device
def take_any(siblings: U32) -> tuple[int, U32]:
    slot = highest_bit(siblings & SLOTS)
    return first_row(siblings) + slot, siblings ^ U32(1 << slot)
