"""The arrays of other libraries' meshes: trimesh's, Open3D's, and any with the same attributes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import GpurtError, warn
from ..images.color import srgb_to_linear
from .color_ranges import as_fractions, from_whole_numbers, white_of
from .fields import Array, Checked, converted, floats, numeric


def is_foreign_mesh(value: Any) -> bool:
    if isinstance(value, Checked | type):
        return False
    is_tensor_mesh = hasattr(value, "to_legacy") and hasattr(value, "triangle")
    return is_tensor_mesh or (hasattr(value, "vertices") and (hasattr(value, "faces") or hasattr(value, "triangles")))


def is_placeholder(image: Any) -> bool:
    """Whether it is the grey image that trimesh gives a mesh with UVs and no material."""
    return getattr(image, "size", None) == (2, 2) and image.tobytes() == bytes([100, 100, 100, 255] * 4)


def has_material(mesh: Any) -> bool:
    material = getattr(getattr(mesh, "visual", None), "material", None)
    if material is None:
        return len(getattr(mesh, "textures", ())) > 0
    return not is_placeholder(getattr(material, "image", None))


def plain_form(mesh: Any) -> Any:
    """Open3D's tensor meshes as its ordinary ones."""
    return mesh if hasattr(mesh, "vertices") else mesh.to_legacy()


def rows_of(owner: Any, name: str) -> Array | None:
    """None if the attribute is absent or empty."""
    value = getattr(owner, name, None)
    rows = None if value is None else converted(name, lambda given: numeric(given, "an array of numbers"), value)
    return rows if rows is not None and rows.ndim and rows.size else None


def linear_rgba(rows: Array, name: str, is_srgb: bool = True) -> Array:
    if rows.ndim != 2 or rows.shape[1] not in (3, 4):
        raise GpurtError(f"{name} must be an array of shape (n, 3) or (n, 4), not {rows.shape}")
    colors = np.ones((len(rows), 4), np.float32)
    if rows.dtype.kind == "f":
        rows = converted(name, floats(-1, rows.shape[1]), rows)
        colors[:, : rows.shape[1]] = np.hstack([as_fractions(p, white_of(p), name) for p in np.hsplit(rows, [3])])
    else:
        colors[:, : rows.shape[1]] = from_whole_numbers(rows, name)
    if is_srgb:
        colors[:, :3] = srgb_to_linear(colors[:, :3])
    return colors


def _vertex_colors(mesh: Any, with_all_colors: bool) -> Array | None:
    visual = getattr(mesh, "visual", None)
    if visual is None or getattr(visual, "kind", None) == "vertex":
        rows = rows_of(mesh if visual is None else visual, "vertex_colors")
        return None if rows is None else linear_rgba(rows, "vertex_colors")
    # Beside a material, trimesh keeps glTF's colours here.
    attributes = getattr(visual, "vertex_attributes", {}) if with_all_colors else {}
    return linear_rgba(np.asarray(attributes["color"]), "color", False) if "color" in attributes else None


def _set_at_corners(arrays: dict[str, Any], name: str, values: Array) -> None:
    """Gives each corner of each face its own row of `values`. Vertices keep their rows, and copies come after them."""
    faces, count = np.asarray(arrays["faces"]), len(arrays["vertices"])
    if faces.dtype.kind not in "iu" or len(values) != faces.size or faces.min() < 0 or faces.max() >= count:
        raise GpurtError(f"this mesh's faces do not fit its {count} vertices, or the {name} of their corners")
    corners, kept = faces.ravel().astype(np.int64), np.zeros((count, *values.shape[1:]), values.dtype)
    kept[corners] = values
    seams = np.flatnonzero((kept[corners] != values).reshape(len(corners), -1).any(axis=1))
    keys = np.column_stack([corners[seams], values[seams]])
    _, firsts, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    sources = np.append(np.arange(count), corners[seams[firsts]])
    corners[seams] = count + copies.ravel()
    for key, rows in arrays.items():
        if key not in ("faces", "face_ids") and np.shape(rows)[:1] == (count,):
            arrays[key] = np.asarray(rows)[sources]
    arrays["faces"], arrays[name] = corners.reshape(faces.shape), np.concatenate([kept, values[seams[firsts]]])


def mesh_arrays(mesh: Any, given: dict[str, Any], with_all_colors: bool = True) -> dict[str, Any]:
    """The fields of a `Mesh`. Those that are `given` take the place of the mesh's own.

    Without `with_all_colors`, the colours of faces and those beside a material are left out, for a mesh that will not
    show them.
    """
    mesh = plain_form(mesh)
    visual, is_open3d = getattr(mesh, "visual", None), not hasattr(mesh, "faces")
    arrays = {"vertices": mesh.vertices, "faces": mesh.triangles if is_open3d else mesh.faces}
    arrays["uvs"] = rows_of(visual, "uv")
    if arrays["uvs"] is not None and arrays["uvs"].shape[1:] == (3,):
        arrays["uvs"] = arrays["uvs"][:, :2]
    arrays["colors"] = None if given.get("colors") is not None else _vertex_colors(mesh, with_all_colors)
    if is_open3d:  # trimesh makes normals up when it is asked for them, so its own say nothing about smoothness.
        arrays["normals"] = rows_of(mesh, "vertex_normals")
    arrays |= {name: rows for name, rows in given.items() if rows is not None}
    if arrays["uvs"] is None and (uvs := rows_of(mesh, "triangle_uvs")) is not None:
        _set_at_corners(arrays, "uvs", uvs)
    if with_all_colors and arrays["colors"] is None and getattr(visual, "kind", None) == "face":
        if (colors := rows_of(visual, "face_colors")) is not None:
            _set_at_corners(arrays, "colors", linear_rgba(colors, "face_colors").repeat(3, axis=0))
    if is_open3d and rows_of(mesh, "triangles") is None:
        warn("this mesh has no triangles, so there is nothing of it to see")
    return arrays
