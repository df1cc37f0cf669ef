"""Materials, textures and lights."""

from enum import IntEnum
from typing import Annotated

from ..lang import Long, Record, Table, Vec3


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
    UNSAMPLED = 8  # Its emission is left out of light sampling.
    CUT_OUT = 16
    TANGENTS = 32  # It needs the directions in which u and v grow.
    BECKMANN = 64
    TRANSMITS = 128
    THIN = 256
    ABSORBS = 512
    NONLINEAR = 1024
    COMPLEX_IOR = 2048
    HIDES_BACK = 65536  # The camera sees through the backs of its triangles.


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
"""Entries in a material's table of a function of the square root of a cosine."""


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
    next: int  # A further factor, or -1.
    uv_set: int
    channel: int  # -1 for the colour, else the one of red, green, blue and alpha that stands for all three.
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
    curve: int  # Where the 256 values of a byte start in `World.curves`.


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
    slot: int  # 4 * node + lane, in the light tree.
    emission: Vec3
    material: int  # -1 unless the light is a surface.
    axis: Vec3  # A surface's normal, a spot's axis, or the direction toward a distant light.
    size: float  # An area, a radius, or 1 - cos of a distant light's half angle.
    edge_u: Vec3
    object: int
    edge_v: Vec3
    face: int
    slack: float  # How far rounding may put the surface from where this record has it.
    chance: float  # Of picking this distant light.
    inner: float  # A spot's cosines.
    outer: float
    falloff: int
    visible: int


class LightNode(Record, align=16):
    """Four children, a lane each: a sphere around the lights, a cone around their normals, and their power."""

    centers: Annotated[Table[float], 12]
    radii: Annotated[Table[float], 4]
    axes: Annotated[Table[float], 12]
    cos_spreads: Annotated[Table[float], 4]
    sin_spreads: Annotated[Table[float], 4]
    powers: Annotated[Table[float], 4]
    children: Annotated[Table[int], 4]  # A node's row, or ~row of a light.
    slot: int  # 4 * parent + lane, or -1 at the root.


class Emitter(Record):
    """One copy of an emissive object. Its faces' lights start at row `lights` of `World.face_lights`."""

    instance_id: Long
    lights: int


FACING_STEPS = 9
"""A normal is rounded to one of this many squared points of an octahedral map: its facing. A last one is for none."""


class Environment(Record, align=16):
    """A latitude-longitude image in square tiles. `x`, `y` and `z` are its axes in the world.

    Sums are cumulative probabilities from 0 to 1, along a curve. Of n cells, guide i is the last that starts before
    the probability i / n. A place is y << 16 | x.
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
    tile_sums: Table[float]  # tile_count + 1 for each facing.
    tile_cutpoints: Table[int]
    tile_places: Table[int]
    tile_chances: Table[float]  # tile_count for each facing, row by row.
    texel_sums: Table[float]  # tile_size + 1 for each tile.
    texel_cutpoints: Table[int]
    texel_places: Table[int]  # Within any tile.
