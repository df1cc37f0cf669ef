"""Materials, textures and lights."""

from enum import IntEnum
from typing import Annotated

from ..lang import U32, Long, Record, Table, Vec3


class MaterialKind(IntEnum):
    DIFFUSE = 0
    CONDUCTOR = 1
    DIELECTRIC = 2
    THIN_GLASS = 3
    PLASTIC = 4
    PRINCIPLED = 5
    BLEND = 6
    PHONG = 7


class Trait(IntEnum):
    """The bits of `Material.traits`."""

    TWO_SIDED = 1
    EMITS = 2
    EMITS_BOTH_SIDES = 4
    UNSAMPLED = 8  # Next event estimation does not sample its emission.
    CUT_OUT = 16
    TANGENTS = 32  # It needs the directions in which u and v grow.
    BECKMANN = 64
    TRANSMITS = 128
    THIN = 256
    ABSORBS = 512
    NONLINEAR = 1024
    COMPLEX_IOR = 2048
    HIDES_BACK = 65536  # The camera sees through the backs of its triangles.
    CATCHES_SHADOWS = 131072


class Slot(IntEnum):
    """The parameters that a texture may multiply. Those before `EMISSION` are looked up together at each hit."""

    COLOR = 0
    TINT = 1
    ROUGHNESS_U = 2
    ROUGHNESS_V = 3
    METALLIC = 4
    TRANSMISSION = 5
    SPECULAR = 6
    COAT = 7
    COAT_ROUGHNESS = 8
    COAT_NORMAL = 9
    NORMAL = 10
    BUMP = 11
    BUMP_ALONG_U = 12
    BUMP_ALONG_V = 13
    EMISSION = 14
    OPACITY = 15
    WEIGHT = 16


CURVE_SIZE = 32
"""The number of entries in a material's lookup table, which is indexed by the square root of a cosine."""


class Material(Record, align=16):
    kind: int
    traits: int
    textured: int  # Bit s is set where slot s has a texture.
    details: int  # The row of `World.details` where this kind's own record or table starts.
    color: Vec3
    roughness_u: float
    tint: Vec3
    roughness_v: float
    emission: Vec3
    ior: float
    absorption: Vec3
    metallic: float
    eta: Vec3
    transmission: float
    k: Vec3
    specular: float
    coat: float
    coat_roughness: float
    coat_normal_scale: float
    normal_scale: float
    opacity: float
    alpha_cutoff: float  # Negative where opacity is a probability.
    bump_scale: float
    bump_step: float
    weight: float
    first: int
    second: int
    internal_reflectance: float
    textures: Annotated[Table[int], len(Slot)]
    digest: U32  # A hash of its parameters. It is the last tie-break between coincident surfaces.


class TextureKind(IntEnum):
    GREY_BYTES = 0
    RGBA_BYTES = 1
    RGBA_FLOATS = 2
    CHECKERBOARD = 3
    VERTEX_COLORS = 4


class Wrap(IntEnum):
    REPEAT = 0
    CLAMP = 1
    MIRROR = 2


class Texture(Record, align=16):
    kind: int
    next: int  # The row of another texture that multiplies this one, or -1.
    uv_set: int
    channel: int  # -1 for the colour, or 0 to 3 to use red, green, blue or alpha as a grey value.
    to_u: Vec3  # (u, v, 1) to the texture's own coordinates.
    width: int
    to_v: Vec3
    height: int
    scale: Vec3
    texels: int  # A row of `World.texels`.
    other: Vec3  # A checkerboard's second colour; `scale` is its first.
    exponent: float
    wrap_u: int
    wrap_v: int
    nearest: int
    curve: int  # Where the table that decodes a byte's 256 values starts in `World.curves`.


class LightKind(IntEnum):
    POINT = 0
    SPOT = 1
    TRIANGLE = 2
    RECTANGLE = 3
    SPHERE = 4
    DISTANT = 5
    ENVIRONMENT = 6


class Falloff(IntEnum):
    SMOOTH = 0
    LINEAR = 1
    SQUARED = 2


class Light(Record, align=16):
    """One source, in root space. The distant ones and the environment come first in the table."""

    high: Vec3  # A centre or a corner, with `low`.
    kind: int
    low: Vec3
    slot: int  # Its place in the light tree, as 4 * node + lane.
    emission: Vec3
    material: int  # -1 unless the light is a surface.
    axis: Vec3  # A surface's normal, a spot's axis, or the direction toward a distant light.
    size: float  # An area, a radius, or 1 - cos of a distant light's half angle.
    edge_u: Vec3  # With `edge_v`, a triangle's or rectangle's edges from its corner, or a sphere's own x and y axes.
    object: int
    edge_v: Vec3  # For a spot with a profile, the two point to its horizontal angles of 0 and 90 degrees.
    face: int  # For a spot, its first row of `World.profiles`, or -1.
    slack: float  # How far rounding may put the surface from where this record has it.
    chance: float  # The probability of picking this light, if it is distant.
    inner: float  # The cosines of a spot's inner and outer angles.
    outer: float
    inner_angle: float  # The same angles in radians.
    outer_angle: float
    falloff: int
    visible: int


class LightNode(Record, align=16):
    """A light tree node. Each of four children has a bounding sphere, a cone around its normals, and a power."""

    centers: Annotated[Table[float], 12]
    radii: Annotated[Table[float], 4]
    axes: Annotated[Table[float], 12]
    cos_spreads: Annotated[Table[float], 4]
    sin_spreads: Annotated[Table[float], 4]
    powers: Annotated[Table[float], 4]
    children: Annotated[Table[int], 4]  # A node's row, or ~row of a light.
    slot: int  # 4 * parent + lane, or -1 at the root.


class Emitter(Record):
    """One instance of an emissive object. Its faces' lights start at row `lights` of `World.face_lights`."""

    instance_id: Long
    lights: int


FACING_STEPS = 9
"""The environment map has a sampling distribution for each *facing*: a normal, rounded on an octahedral grid.

The grid has this many points along each side. One more facing, the last, is for a point with no normal.
"""


class Environment(Record, align=16):
    """A latitude-longitude image in square tiles. `x`, `y` and `z` are its axes in the world.

    The `*_sums` are CDFs, from 0 to 1, over tiles or texels in Hilbert curve order. The `*_cutpoints` are cutpoint
    tables, which speed up inverting them: of n cells, entry i is the last cell that starts before the probability i /
    n. The `*_places` hold the coordinates of each step along the curve, as y << 16 | x.
    """

    x: Vec3
    width: int
    y: Vec3
    height: int
    z: Vec3
    tile_bits: int  # A tile's side is 2 to this power.
    tiles_across: int
    tile_count: int
    tile_size: int  # In texels.
    texels: Table[float]  # RGB and the texel's probability within its tile, four floats a texel.
    tile_cdf: Table[float]  # tile_count + 1 for each facing.
    tile_cutpoints: Table[int]
    tile_places: Table[int]
    tile_chances: Table[float]  # tile_count for each facing, row by row.
    texel_cdf: Table[float]  # tile_size + 1 for each tile.
    texel_cutpoints: Table[int]
    texel_places: Table[int]  # Within any tile.
