"""Eight boxes as the bytes of a `CwbvhNode`. Each is rounded outward, so it holds the box that it stands for."""

from ..kernels.lang import INF, U32, Table, bits_of, device, device_options, float_from_bits, floor, select
from ..kernels.layout.geometry import GRID_CELLS, GRID_TAG_BITS, CwbvhNode
from .binary import Box

_MARGIN = 1.0 / 32.0
"""In cells. Quantising and the slab test each round numbers of up to 2 S, which is an error of 1/256 of a cell."""
_STEP = 1 << GRID_TAG_BITS
_LEAST_EXPONENT, _MOST_EXPONENT = 32, 253


@device
def _tagged_below(value: float, tag: int) -> int:
    """The bits of a float that is at most `value`, and whose low bits are `tag`."""
    bits = bits_of(select(abs(value) < 1e-36, -1e-36, value))
    tagged = bits & -_STEP | tag
    if bits < 0:
        return tagged + _STEP * int(tagged < bits)
    return tagged - _STEP * int(tagged > bits)


@device_options(exact=True)
def _cells(grid: int, plane: float) -> float:
    """How many cells from the grid's first plane this one lies."""
    size = float_from_bits(grid << 23)
    return (plane - float_from_bits(grid) - size) / size * GRID_CELLS


@device_options(exact=True)
def _grid_over(lower: float, upper: float, flags: int) -> int:
    """The finest grid whose 256 planes span an interval."""
    exponent = max(_LEAST_EXPONENT, (bits_of(upper - lower) >> 23) + 8)
    while True:
        size = float_from_bits(exponent << 23)
        grid = _tagged_below(lower - size - size / GRID_CELLS, exponent | flags)
        if exponent >= _MOST_EXPONENT or (_cells(grid, lower) >= _MARGIN and _cells(grid, upper) <= 255.0 - _MARGIN):
            return grid
        exponent += 1


@device
def _planes(boxes: Table[Box], first: int, axis: int, grid: int) -> tuple[U32, U32]:
    """The lower and the upper planes of four boxes. An empty box comes out inverted."""
    lowers, uppers = U32(0), U32(0)
    for child in range(4):
        box = boxes[first + child]
        lower = min(255.0, max(0.0, floor(_cells(grid, box.lower[axis]) - _MARGIN)))
        upper = min(255.0, max(0.0, -floor(-_cells(grid, -box.minus_upper[axis]) - _MARGIN)))
        lowers, uppers = lowers | U32(int(lower)) << 8 * child, uppers | U32(int(upper)) << 8 * child
    return lowers, uppers


@device
def _axis(boxes: Table[Box], axis: int, flags: int) -> tuple[U32, tuple[U32, U32], tuple[U32, U32]]:
    lower, minus_upper = INF, INF
    for slot in range(8):
        lower, minus_upper = min(lower, boxes[slot].lower[axis]), min(minus_upper, boxes[slot].minus_upper[axis])
    grid = _grid_over(lower, -minus_upper, flags)
    return U32(grid), _planes(boxes, 0, axis, grid), _planes(boxes, 4, axis, grid)


@device
def write_boxes(node: CwbvhNode, boxes: Table[Box], flags: int) -> None:
    """At least one of the eight boxes is not empty. `flags` is `HOLDS_INSTANCES` or 0."""
    node.grid_x, (node.lower_x, node.upper_x), (node.more_lower_x, node.more_upper_x) = _axis(boxes, 0, flags)
    node.grid_y, (node.lower_y, node.upper_y), (node.more_lower_y, node.more_upper_y) = _axis(boxes, 1, 0)
    node.grid_z, (node.lower_z, node.upper_z), (node.more_lower_z, node.more_upper_z) = _axis(boxes, 2, 0)
