"""The points that stand for a vertex, a face or a texel, and how their readings are averaged."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...backends.base import Array
from ...errors import GpurtError, warn
from ...limits import check_memory
from ...queries import RayBatch
from ...tables import SceneTables
from ..plan import Plan
from .margin import dilate
from .raster import rasterise
from .surface import Surface

CHUNK = 2**17
"""The most points that are placed and measured at once."""
_CORNER_INSET = 1 / 512
"""A vertex is measured just inside each of its triangles. In a crease, the vertex itself lies on the other surface."""
_TEXEL_BYTES = 96
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


class Meter:
    """Takes a bake's readings, in several calls. It changes the seed and the `spp` of its `plan`."""

    def __init__(
        self, tables: SceneTables, measure: Callable[[RayBatch, Plan], Array], channels: int, plan: Plan
    ) -> None:
        self._tables, self._measure, self._plan = tables, measure, plan
        self.channels, self.spp = channels, plan.settings.spp

    def read(self, surface: Surface, triangles: Array, barycentrics: Array, spp: int) -> Array:
        readings, plan = np.empty((len(triangles), self.channels), np.float32), self._plan
        plan.settings.spp = spp
        for first in range(0, len(triangles), CHUNK):
            rows = slice(first, first + CHUNK)
            batch = RayBatch(self._tables, *surface.meters_at(triangles[rows], barycentrics[rows]))
            self._tables.quality.expect(3.0 * batch.count * spp)
            readings[rows] = self._measure(batch, plan).reshape(-1, self.channels)
            plan.seed = (plan.seed + 0x9E3779B9) % 2**32  # Or each call's noise would repeat the last one's.
        return readings


def _triangles_with_area(surface: Surface) -> Array:
    if not surface.areas.any():
        raise GpurtError(f"{surface.name} has no area to bake")
    return np.flatnonzero(surface.areas)


def _warn_of_bare(is_baked: Array, what: str) -> None:
    if bare := int((~is_baked).sum()):
        warn(f"{bare:,} of the {len(is_baked):,} {what} have no triangle with any area, and are baked as 0")


def _weighted_means(readings: Array, weights: Array, owners: Array, count: int) -> tuple[Array, Array]:
    """Each owner's mean, and whether it has one."""
    totals = np.bincount(owners, weights, count)
    sums = np.column_stack([np.bincount(owners, weights * channel, count) for channel in readings.T])
    return (sums / np.where(totals > 0.0, totals, 1.0)[:, None]).astype(np.float32), totals > 0.0


def bake_vertices(surface: Surface, meter: Meter) -> Array:
    """The corners that meet at a vertex share its samples, and are weighted by their angles."""
    triangles = _triangles_with_area(surface)
    vertices = surface.mesh.faces[triangles].reshape(-1)
    places = np.eye(3) * (1.0 - 3.0 * _CORNER_INSET) + _CORNER_INSET
    samples = -(-meter.spp // np.bincount(vertices)[vertices])
    readings = np.empty((len(vertices), meter.channels), np.float32)
    for spp in np.unique(samples).tolist():
        corners = np.flatnonzero(samples == spp)
        readings[corners] = meter.read(surface, triangles[corners // 3], places[corners % 3], spp)
    angles = surface.corner_angles(triangles).reshape(-1)
    values, is_baked = _weighted_means(readings, angles, vertices, len(surface.vertices))
    if not is_baked.all():  # Tessellation leaves spare vertices at a pole. They take the value of those beside them.
        spots = np.unique(surface.vertices + 0.0, axis=0, return_inverse=True)[1].reshape(-1)
        shared, is_shared = _weighted_means(readings, angles, spots[vertices], len(spots))
        values[~is_baked] = shared[spots[~is_baked]]
        _warn_of_bare(is_shared[spots], f"vertices of {surface.name}")
    return values


def _spread_over_triangle(count: int) -> Array:
    """Barycentrics of equal shares of its area: a golden-ratio lattice, warped by the square root."""
    steps = np.arange(count) + 0.5
    outward, across = np.sqrt(steps / count), steps * _GOLDEN % 1.0
    return np.column_stack([1.0 - outward, outward * (1.0 - across), outward * across])


def bake_faces(surface: Surface, meter: Meter) -> Array:
    """A triangle's samples are divided among 2 to 4 times their square root of points, each with a power of two."""
    triangles, face_ids = _triangles_with_area(surface), surface.mesh.face_ids
    count = len(surface.areas) if face_ids is None else int(face_ids.max()) + 1
    check_memory(64 * count, f"a value for each of {count:,} faces", "number the face_ids from 0 without gaps")
    spp = 2 ** max(0, int(math.log2(meter.spp)) // 2 - 1)
    places = _spread_over_triangle(-(-meter.spp // spp))
    step, means = max(1, CHUNK // len(places)), []
    for some in np.split(triangles, range(step, len(triangles), step)):
        readings = meter.read(surface, np.repeat(some, len(places)), np.tile(places, (len(some), 1)), spp)
        means.append(readings.reshape(len(some), len(places), -1).mean(axis=1, dtype=np.float64))
    faces = triangles if face_ids is None else face_ids[triangles]
    values, is_baked = _weighted_means(np.concatenate(means), surface.areas[triangles], faces, count)
    _warn_of_bare(is_baked, f"faces of {surface.name}")
    return values


def bake_texture(surface: Surface, meter: Meter, size: tuple[int, int], uv_set: int, margin: int) -> Array:
    (width, height), field = size, ("uvs", "second_uvs")[uv_set]
    if (uvs := getattr(surface.mesh, field)) is None:
        raise GpurtError(f"{surface.name} has no {field} to lay a texture out by; give it some, or bake to vertices")
    check_memory(_TEXEL_BYTES * width * height, f"baking {width} x {height} texels", "choose a smaller size")
    triangles = _triangles_with_area(surface)
    coverage = rasterise(uvs[surface.mesh.faces[triangles]], size, surface.name)
    image, filled = np.zeros((height, width, meter.channels), np.float32), np.zeros((height, width), bool)
    readings = meter.read(surface, triangles[coverage.triangles], coverage.barycentrics, meter.spp)
    image.reshape(-1, meter.channels)[coverage.texels], filled.reshape(-1)[coverage.texels] = readings, True
    dilate(image, filled, margin)
    return image
