"""Other libraries' meshes with their materials, and trimesh's scenes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import at, warn
from .clouds import Points
from .fields import Array
from .foreign_clouds import cloud_of, is_foreign_cloud
from .foreign_meshes import is_foreign_mesh, is_placeholder, mesh_arrays, plain_form, rows_of
from .materials import Diffuse, Material, Principled
from .shapes import Mesh
from .textures import ImageTexture, Product, VertexColors, uses_vertex_colors

_UNSET_COLOR = (102, 102, 102)
"""What trimesh fills in where a material has no colour."""


class Piece(NamedTuple):
    """The arguments of `Group.add`."""

    mesh: Mesh | Points
    material: Material | None
    transform: Array | None = None
    name: str | None = None


def is_foreign_shape(value: Any) -> bool:
    return is_foreign_mesh(value) or is_foreign_cloud(value)


def is_foreign_scene(value: Any) -> bool:
    return hasattr(value, "geometry") and hasattr(getattr(value, "graph", None), "nodes_geometry")


def _product(constant: Any, *factors: ImageTexture | VertexColors | None) -> Any:
    present = [factor for factor in factors if factor is not None]
    if not present:
        return constant
    present[0].scale = constant
    return present[0] if len(present) == 1 else Product(present)


def _factor(source: Any, name: str, default: Any) -> Any:
    """trimesh keeps some linear factors as bytes."""
    if (value := getattr(source, name, None)) is None:
        return default
    return np.divide(value, 255.0) if getattr(value, "dtype", None) == np.uint8 else value


class _Converter:
    """Converts each mesh, material and image once. `override` is a material that takes the place of their own."""

    def __init__(self, override: Material | None) -> None:
        self._override = override
        self._images: dict[int, tuple[Any, Array]] = {}
        self._materials: dict[tuple[int, bool, bool], tuple[Any, Material | None]] = {}

    def _texture(self, image: Any, mesh: Mesh, channel: str | None = None) -> ImageTexture | None:
        if image is None or mesh.uvs is None:
            return None
        if id(image) not in self._images:
            self._images[id(image)] = image, ImageTexture(image).image
        texture = ImageTexture(self._images[id(image)][1], channel=channel)
        is_opaque = texture.image.shape[2] % 2 or texture.image[..., -1].min() == 255
        return None if channel == "a" and is_opaque else texture

    def _physical(self, source: Any, mesh: Mesh) -> Material:
        """trimesh's `PBRMaterial`, whose fields and defaults are glTF's."""

        def texture(name: str, channel: str | None = None) -> ImageTexture | None:
            return self._texture(getattr(source, f"{name}Texture", None), mesh, channel)

        base, is_painted = _factor(source, "baseColorFactor", np.ones(4)), mesh.colors is not None
        material = Principled(
            _product(base[:3], texture("baseColor"), VertexColors() if is_painted else None),
            _product(_factor(source, "metallicFactor", 1.0), texture("metallicRoughness", "b")),
            _product(_factor(source, "roughnessFactor", 1.0), texture("metallicRoughness", "g")),
            normal_map=texture("normal"),
            emit_both_sides=bool(getattr(source, "doubleSided", False)),
        )
        if np.any(glow := _factor(source, "emissiveFactor", 0.0)):
            material.emission = _product(glow, texture("emissive"))
        if (mode := getattr(source, "alphaMode", None)) in ("MASK", "BLEND"):
            material.opacity = _product(base[3], texture("baseColor", "a"), VertexColors("a") if is_painted else None)
            material.alpha_cutoff = _factor(source, "alphaCutoff", 0.5) if mode == "MASK" else None
        return material

    def _simple(self, source: Any, mesh: Mesh) -> Material | None:
        """trimesh's `SimpleMaterial`. As in MTL, an image stands alone where the colour is unset or black."""
        image, color = getattr(source, "image", None), _factor(source, "diffuse", np.ones(4))
        is_unset = np.allclose(color[:3] * 255.0, _UNSET_COLOR)
        if is_unset and (image is None or is_placeholder(image)):
            return None
        texture = self._texture(image, mesh)
        tint = 1.0 if texture and (is_unset or not color[:3].any()) else color[:3]
        return Diffuse(
            _product(tint, texture, None if mesh.colors is None else VertexColors()),
            opacity=_product(color[3], self._texture(image, mesh, "a")),
        )

    def _material(self, source: Any, mesh: Mesh) -> Material | None:
        key = id(source), mesh.uvs is None, mesh.colors is None
        if source is not None and key not in self._materials:
            is_image = not hasattr(source, "baseColorFactor") and not hasattr(source, "diffuse")
            images = [source] if is_image else [getattr(source, name, None) for name in ("image", "baseColorTexture")]
            if mesh.uvs is None and any(image is not None and not is_placeholder(image) for image in images):
                warn("this mesh has a texture but no texture coordinates, so the texture is left out")
            if is_image:  # Open3D keeps an image's bottom row first.
                texture = self._texture(np.asarray(source)[::-1], mesh) if np.ndim(source) > 1 else None
                material: Material | None = Diffuse(texture) if texture else None
            else:
                material = (self._physical if hasattr(source, "baseColorFactor") else self._simple)(source, mesh)
            if material and isinstance(name := getattr(source, "name", None), str):
                material.name = name
            self._materials[key] = source, material
        plain = None if mesh.colors is None else Diffuse(VertexColors())
        return (None if source is None else self._materials[key][1]) or plain

    def pieces(self, foreign: Any) -> list[Piece]:
        """One for each of the mesh's materials. Their faces keep their rows as `face_id`."""
        if is_foreign_cloud(foreign):
            return [Piece(cloud_of(foreign), self._override)]
        foreign, override = plain_form(foreign), self._override
        mesh = Mesh(**mesh_arrays(foreign, {}, override is None or uses_vertex_colors(override)))
        if override is not None:
            return [Piece(mesh, override)]
        visual = getattr(foreign, "visual", None)
        own = getattr(visual, "material", None)
        textures = [None if getattr(t, "is_empty", bool)() else t for t in getattr(foreign, "textures", ())]
        sources = textures or getattr(own, "materials", None) or [None if hasattr(own, "materials") else own]
        choices = rows_of(foreign, "triangle_material_ids") if textures else rows_of(visual, "face_materials")
        if len(sources) == 1 or choices is None or choices.shape != (len(mesh.faces),):
            if len(sources) > 1:
                warn(
                    f"this mesh does not say which faces have which of its {len(sources)} materials; all get the first"
                )
            return [Piece(mesh, self._material(sources[0], mesh))]
        pieces = []
        for choice in np.unique(choices).astype(int).tolist():
            source = sources[choice] if 0 <= choice < len(sources) else None
            pieces.append(Piece(_with_faces(mesh, np.flatnonzero(choices == choice)), self._material(source, mesh)))
        return pieces


def _with_faces(mesh: Mesh, rows: Array) -> Mesh:
    used, faces = np.unique(mesh.faces[rows], return_inverse=True)
    arrays = {name: getattr(mesh, name) for name in ("vertices", "normals", "uvs", "colors")}
    kept = {name: values[used] for name, values in arrays.items() if values is not None}
    return replace(mesh, faces=faces.reshape(-1, 3), face_ids=rows, **kept)


def foreign_pieces(value: Any, material: Material | None) -> list[Piece]:
    """What a foreign mesh or scene shows. A `material` takes the place of its own."""
    converter = _Converter(material)
    if not is_foreign_scene(value):
        return converter.pieces(value)
    made: dict[object, list[Piece]] = {}
    pieces = []
    for node in value.graph.nodes_geometry:
        transform, key = value.graph[node]
        if key not in made:
            geometry = value.geometry.get(key)
            with at(repr(key)):
                made[key] = converter.pieces(geometry) if is_foreign_shape(geometry) else []
            if not made[key]:
                warn(f"{key!r} is a {type(geometry).__name__}, which has no surface, and is skipped")
        pieces += [Piece(piece.mesh, piece.material, transform, str(node)) for piece in made[key]]
    return pieces
