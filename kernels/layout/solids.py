"""The jobs that tell inside from outside, and the tree over which winding numbers are summed."""

from enum import IntEnum

from ..lang import Buffer, Record, Table, Vec3
from .geometry import Triangle
from .queries import Rays
from .world import World

END = -1
"""The `WindingNode.next` of the last nodes of a tree."""


class Question(IntEnum):
    CONTAINS = 0  # Fill `inside`.
    SIGN = 1  # Negate `values` inside.
    WINDING_NUMBER = 2  # Fill `values`.


class Bounds(Record):
    """A box in root space. No point outside it is inside anything."""

    lower: Vec3
    upper: Vec3


class ContainsJob(Record, align=16):
    """Answers for closed meshes and exact solids. The points are the rays' origins."""

    world: World
    rays: Rays
    bounds: Bounds
    closedness: Table[int]  # A `Closedness` for each object.
    inside: Buffer[bool]
    values: Buffer[float]
    question: int
    always_votes: int


class WindingNode(Record, align=16):
    """A bounding sphere, and the moments of the surface in it.

    Each moment is the integral over the surface of its normal, times the coordinates in the moment's name. Lengths are
    measured from `center`, in units of `radius`, so that no size of scene overflows them.
    """

    center: Vec3
    radius: float
    area: Vec3
    child: int  # The first child's row. In a leaf, ~(2 * row) of its first triangle or ~(2 * row + 1) of its instance.
    x: Vec3
    next: int  # The node to visit after all of this one's, which saves a stack.
    y: Vec3
    z: Vec3
    xx: Vec3
    yy: Vec3
    zz: Vec3
    xy: Vec3
    xz: Vec3
    yz: Vec3


class WindingInstance(Record, align=16):
    """A tree placed in its parent's space, with its origin at `high + low`.

    Solid angles do not change with size, so (x y z) is its matrix scaled to stretch nothing. `inverse_*` is not scaled.
    """

    high: Vec3
    root: int
    low: Vec3
    determinant: float  # The absolute one of (x y z). A mirror leaves the outside outside.
    x: Vec3
    y: Vec3
    z: Vec3
    inverse_x: Vec3
    inverse_y: Vec3
    inverse_z: Vec3


class WindingTree(Record):
    nodes: Table[WindingNode]
    triangles: Table[Triangle]
    instances: Table[WindingInstance]
    root: int


class WindingJob(Record, align=16):
    """Answers for the surfaces in `tree`. With `follows`, it adds to the answers of a `ContainsJob`."""

    rays: Rays
    bounds: Bounds
    tree: WindingTree
    inside: Buffer[bool]
    values: Buffer[float]
    question: int
    follows: int
