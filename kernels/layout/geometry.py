"""BVH nodes, meshes and instances.

The scene has a TLAS, and each instanced mesh or group has a BLAS. Every such tree has its own space, centred on its
contents. That of the TLAS is called *root space*.

A child is encoded in one integer: a node's row if it is not negative, else `~(2 * row)` for a leaf of triangles and
`~(2 * row + 1)` for an instance. Leaf 0 holds nothing, and fills unused slots.
"""

from typing import Annotated

from ..lang import U32, Long, Record, Table, Vec3

EMPTY_LEAF = -1
MAX_NESTING = 8
"""How deep groups may lie inside groups."""
MAX_TREE_DEPTH = 128
"""The most binary levels from the scene's root to any leaf, through all the trees on the way."""
MAX_FLAT_DEPTH = 96
"""The same for a scene without groups, whose kernels have a smaller stack."""
GRID_CELLS, GRID_TAG_BITS, HOLDS_INSTANCES = 32768.0, 10, 512
"""See `CwbvhNode`."""
TREE = 0
"""The `Instance.kind` of a mesh or a group. Exact shapes number their kinds in `shapes.dispatch`."""


class Block(Record, align=16):
    """The unit of a table that holds records of several kinds, which `recast` reads."""

    xyz: Vec3
    w: float


class Bvh8Node(Record, align=64):
    """Eight children's boxes: eight lower x, eight upper x, then y, then z."""

    planes: Annotated[Table[float], 48]
    children: Annotated[Table[int], 8]


class Triangle4(Record, align=64):
    """A BVH8 leaf of up to four triangles: four a.x, four a.y and so on to c.z. Unused lanes hold NaN."""

    corners: Annotated[Table[float], 36]
    faces: Annotated[Table[int], 4]
    objects: Annotated[Table[int], 4]


class Bvh2Node(Record, align=64):
    """Both children's boxes, as centres and half sizes: a slab is then three multiply-adds and no comparison."""

    left_center: Vec3
    left: int
    left_half: Vec3
    right: int
    right_center: Vec3
    unused: int
    right_half: Vec3


class Triangle(Record, align=16):
    """A BVH2 leaf is a run of these. `object` is -1 in a mesh's own BLAS, where the instance supplies the object."""

    a: Vec3
    face: int
    b: Vec3
    object: int
    c: Vec3
    last: int


class CwbvhNode(Record, align=64):
    """Eight children's boxes, with a byte for each plane. The children are the eight slots of a block, in this table.

    Each axis has a grid, which is read as a float P. Its lowest byte is also the exponent of a power of two, S. The
    plane with byte q lies at P + (1 + q / `GRID_CELLS`) S. The builder chooses P with its `GRID_TAG_BITS` low bits
    already in place, so nothing is masked out. In `grid_x`, the bit `HOLDS_INSTANCES` says that each of the node's
    leaves is an `InstanceSlot` and not a `TrianglePair`. A slot that it does not use has an inverted box, and is a
    leaf of the same kind, or an empty one.
    """

    grid_x: U32
    grid_y: U32
    grid_z: U32
    children: U32  # The block's first row times 32, and a bit for each of its slots that is a node.
    lower_x: U32  # Slots 0 to 3, from the lowest byte up.
    more_lower_x: U32  # Slots 4 to 7.
    upper_x: U32
    more_upper_x: U32
    lower_y: U32
    more_lower_y: U32
    upper_y: U32
    more_upper_y: U32
    lower_z: U32
    more_lower_z: U32
    upper_z: U32
    more_upper_z: U32


class TrianglePair(Record, align=64):
    """A CWBVH leaf: the triangles (0, 1, 2) and (3, 2, 1) of four corners, whose coordinates are `x`, `y` and `z`.

    A face of -1 is absent. Corner 3 then repeats corner 0, and in an unused slot all are NaN.
    """

    x: Block
    y: Block
    z: Block
    first_face: int
    second_face: int
    object: int  # As in `Triangle`.
    turns: int  # Which of its face's corners is corner 0, plus four times the same for corner 3.


class InstanceSlot(Record):
    """A CWBVH leaf of a TLAS: a row of `World.instances`, or -1 in an unused slot."""

    instance: int


class Instance(Record, align=16):
    """A BLAS or an exact shape, placed in its parent's space: parent = (x y z) local + high + low."""

    inverse_x: Vec3
    kind: int
    inverse_y: Vec3
    content: int  # A tree's root, or the row of `World.shapes` where an exact shape's record starts.
    inverse_z: Vec3
    object: int  # -1 for a group.
    high: Vec3
    first_group: int  # The instances of the groups inside a group are consecutive rows, sorted by `id_offset`.
    low: Vec3
    group_count: int
    id_offset: Long  # Summed from the root down, these make the instance id, which counts groups depth first.
    material: int  # What a group's contents inherit, or -1.
    unused: int
    x: Vec3
    unused_x: int
    y: Vec3
    unused_y: int
    z: Vec3


class Face(Record, align=16):
    """A triangle's corners, counted from its mesh's first vertex, and the `face_id` that users know it by."""

    a: int
    b: int
    c: int
    id: int


class UV(Record):
    u: float
    v: float


class Object(Record, align=16):
    """A shape as it was added. Each attribute is the row of the mesh's first vertex in its table, or -1."""

    faces: int  # -1 for an exact shape.
    positions: int
    normals: int
    material: int  # -1 to inherit.
    instance: int  # -1 for a mesh that was transformed on the host and merged into its group's tree.
    handedness: float  # -1 where that transform was a mirror.
    may_cut_out: int
    emitters: int  # The first row of `World.emitters`, or -1.
    emitter_count: int
    uvs: int
    second_uvs: int
    colors: int
    tangents: int
    size: float  # Its bounding box's diagonal in its group, over the Frobenius norm of its own instance's matrix.
    is_doubled: int  # Whether its faces were stored both ways round, so that it has no back. One of each pair is kept.
