"""Texture lookups. v grows upward, so an image's last row is at v = 0."""

from ..flags import CLOUDS, TEXTURES
from ..lang import BATCHES, U32, Byte, Vec3, device, device_options, floor, real, recast, select
from ..layout.geometry import Block
from ..layout.shading import Material, Slot, Texture, TextureKind, Wrap
from ..layout.world import World
from ..maths import clamp, power
from ..shapes.cloud import cloud_color
from ..shapes.dispatch import ShapeKind
from ..shapes.mesh import corner_uvs, corner_values, interpolate
from ..vectors import ONE, ZERO, dot, mix_pairs
from .surfaces import SurfaceCoords


@device
def uv_at(world: World, coords: SurfaceCoords, uv_set: int) -> Vec3:
    """As (u, v, 1)."""
    shape = world.objects[coords.object]
    if shape.faces < 0:
        return Vec3(coords.u, coords.v, 1.0)
    first = shape.second_uvs if uv_set == 1 and shape.second_uvs >= 0 else shape.uvs
    a, b, c = corner_uvs(world, first, world.faces[shape.faces + coords.face])
    return interpolate(a, b, c, coords.u, coords.v)


@device
def _vertex_color(world: World, coords: SurfaceCoords) -> tuple[Vec3, float]:
    shape = world.objects[coords.object]
    if CLOUDS and shape.faces < 0 and world.instances[shape.instance].kind == ShapeKind.CLOUD:
        return cloud_color(world.shapes, world.instances[shape.instance].content, coords.face, coords.u)
    if shape.colors < 0:
        return ONE, 1.0
    face, vertices = world.faces[shape.faces + coords.face], world.vertices
    a, b, c = corner_values(world, shape.colors, face)
    alphas = Vec3(
        vertices[shape.colors + face.a].w, vertices[shape.colors + face.b].w, vertices[shape.colors + face.c].w
    )
    return interpolate(a, b, c, coords.u, coords.v), dot(alphas, Vec3(1.0 - coords.u - coords.v, coords.u, coords.v))


@device
def _texel_span(coordinate: float, size: int, wrap: int, nearest: int) -> tuple[int, int, float]:
    """The two texels on either side of a coordinate, and the weight of the second."""
    if wrap == Wrap.REPEAT:
        coordinate -= floor(coordinate)
    elif wrap == Wrap.MIRROR:
        coordinate = abs(coordinate - 2.0 * floor(coordinate * 0.5 + 0.5))
    position = clamp(coordinate, 0.0, 1.0) * real(size) - 0.5
    below = floor(position)
    first, second, weight = int(below), int(below) + 1, position - below
    if nearest != 0:
        weight = select(weight >= 0.5, 1.0, 0.0)
    if wrap == Wrap.REPEAT:
        return select(first < 0, size - 1, min(first, size - 1)), select(second >= size, 0, second), weight
    return max(min(first, size - 1), 0), min(second, size - 1), weight


@device
def _decode_rgba(world: World, texture: Texture, word: U32) -> tuple[Vec3, float]:
    """Decode a texel of four bytes into its colour and alpha."""
    red, green, blue = int(word & 255), int((word >> 8) & 255), int((word >> 16) & 255)
    curves, first = world.curves, texture.curve
    color = Vec3(curves[first + red], curves[first + green], curves[first + blue])
    return color, real(word >> 24) * (1.0 / 255.0)


@device
def _texel(world: World, texture: Texture, index: int) -> tuple[Vec3, float]:
    if texture.kind == TextureKind.RGBA_BYTES:
        return _decode_rgba(world, texture, recast(world.texels, texture.texels, U32)[index])
    if texture.kind == TextureKind.GREY_BYTES:
        return ONE * world.curves[texture.curve + recast(world.texels, texture.texels, Byte)[index]], 1.0
    texel = recast(world.texels, texture.texels, Block)[index]
    return texel.xyz, texel.w


@device
def _image(world: World, texture: Texture, u: float, v: float) -> tuple[Vec3, float]:
    """A bilinear or nearest lookup. Returns the colour and alpha."""
    left, right, across = _texel_span(u, texture.width, texture.wrap_u, texture.nearest)
    top, bottom, down = _texel_span(1.0 - v, texture.height, texture.wrap_v, texture.nearest)
    top, bottom = top * texture.width, bottom * texture.width
    if BATCHES:
        if texture.kind == TextureKind.RGBA_BYTES:  # Load all four texels first, so that their cache misses overlap.
            words = recast(world.texels, texture.texels, U32)
            a, c, b, d = words[top + left], words[bottom + left], words[top + right], words[bottom + right]
            upper = mix_pairs(_decode_rgba(world, texture, a), _decode_rgba(world, texture, b), across)
            return mix_pairs(
                upper, mix_pairs(_decode_rgba(world, texture, c), _decode_rgba(world, texture, d), across), down
            )
    color, alpha = ZERO, 0.0
    for corner in range(4):
        is_right, is_bottom = (corner & 1) != 0, corner >= 2
        weight = select(is_right, across, 1.0 - across) * select(is_bottom, down, 1.0 - down)
        texel, opacity = _texel(world, texture, select(is_bottom, bottom, top) + select(is_right, right, left))
        color, alpha = color + texel * weight, alpha + opacity * weight
    return color, alpha


@device
def _factor(world: World, texture: Texture, coords: SurfaceCoords, uv_offset: Vec3) -> Vec3:
    if texture.kind == TextureKind.VERTEX_COLORS:
        color, alpha = _vertex_color(world, coords)
    else:
        uv = uv_at(world, coords, texture.uv_set) + uv_offset
        u, v = dot(texture.to_u, uv), dot(texture.to_v, uv)
        if texture.kind == TextureKind.CHECKERBOARD:
            return select((u - floor(u) > 0.5) == (v - floor(v) > 0.5), texture.scale, texture.other)
        color, alpha = _image(world, texture, u, v)
    if texture.channel >= 0:
        value = alpha if texture.channel == 3 else color[texture.channel]
        color = ONE * (value if texture.exponent == 1.0 else power(value, texture.exponent))
    return color * texture.scale


@device_options(inline=False)
def texture_value(world: World, row: int, coords: SurfaceCoords, uv_offset: Vec3) -> Vec3:
    """The product of the textures chained from `row`, with `uv_offset` added to (u, v, 1)."""
    value = ONE
    while row >= 0:
        value *= _factor(world, world.textures[row], coords, uv_offset)
        row = world.textures[row].next
    return value


@device
def slot_value(world: World, material: Material, slot: int, coords: SurfaceCoords) -> Vec3:
    """The texture's factor for one of a material's parameters, or 1 if it has no texture."""
    if not TEXTURES or (material.textured >> slot) & 1 == 0:
        return ONE
    return texture_value(world, material.textures[slot], coords, ZERO)


@device
def opacity_at(world: World, material: Material, coords: SurfaceCoords) -> float:
    """The chance that a ray stops here."""
    opacity = material.opacity * slot_value(world, material, Slot.OPACITY, coords).x
    if material.alpha_cutoff < 0.0:
        return min(1.0, opacity)
    return 1.0 if opacity >= material.alpha_cutoff else 0.0
