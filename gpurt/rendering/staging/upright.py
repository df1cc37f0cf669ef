"""Which way is up in a file whose format does not say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends.base import Array
from ...scene import Mesh, Node, Points
from .survey import square_points

_MOST_FACES, _SAMPLES, _CELLS = 200_000, 20_000, 9
SURVEY_SUFFIXES = (".pts", ".xyz", ".xyzn", ".xyzrgb")


class _Signs(NamedTuple):
    """Each has a value for each axis.

    `base` and `top` are the flat areas at its two ends, as shares of the bounds' cross-section. It `has_feet` if its
    base is small but widely spread. `asymmetry` is how far the model is from its mirror image, from 0 to 1.
    """

    base: Array
    top: Array
    has_feet: Array
    is_at_zero: Array
    asymmetry: Array
    extent: Array


def _asymmetry(corners: Array, areas: Array, lower: Array, extent: Array) -> Array:
    rows = np.searchsorted(areas.cumsum(), (np.arange(_SAMPLES) + 0.5) / _SAMPLES * areas.sum())
    u, v = (square_points(_SAMPLES).T + 1.0) / 2.0
    weights = np.column_stack([1.0 - np.sqrt(u), np.sqrt(u) * v, np.sqrt(u) * (1.0 - v)])
    shares = (np.einsum("nc,nci->ni", weights, corners[rows]) - lower) / extent
    counts = np.histogramdd(shares.clip(0.0, 1.0), _CELLS, [(0.0, 1.0)] * 3)[0]
    return np.array([np.abs(counts - np.flip(counts, axis)).sum() / (2.0 * _SAMPLES) for axis in range(3)])


def _signs(meshes: Sequence[Mesh]) -> _Signs | None:
    step = 1 + sum(len(mesh.faces) for mesh in meshes) // _MOST_FACES
    corners = np.concatenate([np.empty((0, 3, 3)), *(mesh.vertices[mesh.faces[::step]] for mesh in meshes)])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2.0
    areas = np.linalg.norm(normals, axis=1)
    if not areas.any():
        return None
    lower, upper = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    extent = upper - lower
    if extent.min() <= 1e-6 * extent.max():
        return None
    level = step * areas[:, None] * (np.abs(normals) > 0.99 * areas[:, None]) * extent / extent.prod()
    heights = (corners.mean(axis=1) - lower) / extent
    soles = level * (heights < 0.02)
    spreads = [np.ptp(heights[sole > 0.0], axis=0) if sole.any() else np.zeros(3) for sole in soles.T]
    return _Signs(
        soles.sum(axis=0),
        (level * (heights > 0.98)).sum(axis=0),
        (soles.sum(axis=0) < 0.08) & (np.median(spreads, axis=1) > 0.5),
        np.abs(lower) < 0.005 * extent,
        _asymmetry(corners, areas, lower, extent),
        extent / extent.max(),
    )


def _cloud_signs(positions: Array, suffix: str) -> list[str]:
    """A scan has its ground, a thin layer with many of its points, near the bottom. Terrain is far wider than high."""
    sample = positions[:: 1 + len(positions) // _SAMPLES]
    lower, upper = np.percentile(sample, (1, 99), axis=0)
    extent = np.maximum(upper - lower, 1e-30)
    layers = np.floor((sample - lower) / extent * 40.0).clip(0, 40).astype(int)
    _, ground_y, ground_z = (np.bincount(column)[:10].max() / len(sample) for column in layers.T)
    is_low = extent < 0.4 * np.median(extent)
    if is_low[1] != is_low[2]:
        return ["it is wide, and low along z"] if is_low[2] else []
    if max(ground_y, ground_z) > max(0.15, 1.5 * min(ground_y, ground_z)) and len(sample) > 200:
        return ["its ground is at its lowest z"] if ground_z > ground_y else []
    return ["that is usual in this format"] if suffix in SURVEY_SUFFIXES else []


def signs_of_z_up(nodes: Sequence[Node], suffix: str) -> tuple[list[str], bool]:
    """The reasons to think that z is up, in words that follow "as", and whether they are enough.

    STL files mostly have z up, so weak signs count. OBJ files mostly have y up, so they need two.
    """
    if len(nodes) == 1 and isinstance(cloud := nodes[0].content, Points) and len(cloud.positions):
        reasons = _cloud_signs(cloud.positions, suffix)
        return reasons, bool(reasons)
    signs = _signs([node.content for node in nodes if isinstance(node.content, Mesh)])
    if signs is None:
        return [], False
    (_, base_y, base_z), (_, top_y, top_z), (_, feet_y, feet_z), (_, zero_y, zero_z), asymmetry, extent = signs
    if (feet_y and not feet_z) or (zero_y and not zero_z and (suffix != ".stl" or base_y > 0.01 * base_z)):
        return [], False
    stands = base_z > 3.0 * base_y and top_z < 0.7 * base_z
    if suffix == ".stl":
        stands = base_z > 2.0 * base_y or base_z - top_z > max(base_y - top_y, 0.0) + 0.1
    found = {
        "it stands on its lowest z": (base_z > 0.02 and stands) or (feet_z and not feet_y and base_z > 0.002),
        "it rests on z = 0": zero_z and not zero_y and base_z >= base_y - top_y,
        "its two sides along y are alike": asymmetry[1] < 0.25 and asymmetry[2] > 2.0 * asymmetry[1] + 0.1,
    }
    reasons = [reason for reason, holds in found.items() if holds]
    # A board or a relief faces +z, and has all the signs of something that stands on its back.
    return reasons, bool(len(reasons) > 1 and extent[2] > 0.3 if suffix == ".obj" else reasons)
