"""Optical flow: where the point that each pixel sees has gone, after the camera and the scene have moved.

A snapshot keeps each pixel's hit, as a face and a place on it. Evaluating those hits in the later tables follows any
motion: of nodes at any depth, of a mesh's vertices, and of an exact shape's fields.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from ..backends.base import Array, new_table
from ..errors import GpurtError
from ..kernels.layout.queries import RawHit
from ..limits import check_memory
from ..queries import RayBatch
from ..queries.rays import describe
from ..scene import Camera
from ..tables import SceneTables
from .passes import UNFILTERED_PASSES, trace_aovs

_PIXEL_BYTES = 300
_RELATIVE_GAP = 1e-5
"""What is nearer to a point's tangent plane than this share of its distance does not hide it. It covers rounding."""


class _Structure(NamedTuple):
    """What a hit's ids rest on: each object's name and faces, and which groups each group holds."""

    names: list[str | None]
    faces: list[Array]
    nesting: list[list[int]]

    @classmethod
    def of(cls, tables: SceneTables) -> _Structure:
        inventory = tables.inventory
        rows: dict[object, int] = {group: row for row, group in enumerate(inventory.groups)}
        nesting = [[rows[inventory.held[node][0]] for node in inventory.members[g].groups] for g in inventory.groups]
        return cls([node.name for node in inventory.objects], tables.geometry.topology(), nesting)

    def difference(self, later: _Structure) -> str | None:
        if len(self.names) != len(later.names):
            return f"it had {len(self.names)} objects, and now has {len(later.names)}"
        if self.nesting != later.nesting:
            return "its groups are nested differently"
        for row, (name, faces) in enumerate(zip(self.names, self.faces, strict=True)):
            if name != later.names[row]:
                return f"object {row} was {name!r}, and is now {later.names[row]!r}"
            if faces is not later.faces[row] and not np.array_equal(faces, later.faces[row]):
                return f"object {row}{f', {name!r},' if name else ''} has other faces, or is another kind of shape"
        return None


class _Seen(NamedTuple):
    """A row for each pixel. `refinement` leads from where a hit's barycentrics put it to its pixel's own ray.

    Without that, rounding on a vast triangle would look like motion.
    """

    hits: Array
    refinement: Array
    is_front: Array


class _Sought(NamedTuple):
    """`normals` are on the side that the snapshot saw."""

    hits: Array
    points: Array
    normals: Array


class Snapshot:
    """What each pixel of a camera saw. `Tracer.snapshot` makes one for `Tracer.flow`, and later changes leave it be."""

    _camera: Camera
    _size: tuple[int, int]
    _seen: _Seen
    _structure: _Structure

    def __repr__(self) -> str:
        return f"Snapshot({self._size[0]} x {self._size[1]})"


def _surface(tables: SceneTables, hits: Array) -> tuple[Array, Array]:
    """The points and normals of hits. Their t is infinite, so the rays that are passed for them have no effect."""
    rays = RayBatch(tables, np.broadcast_to(tables.center, (len(hits), 3)), (0.0, 0.0, 1.0))
    found = describe(rays, hits, ("point", "normal"))
    return found.point, found.normal


def _dots(a: Array, b: Array) -> Array:
    dots: Array = np.einsum("...i,...i->...", a, b)
    return dots


def _toward(camera: Camera, points: Array) -> Array:
    if camera.projection == "orthographic":
        return np.broadcast_to(-camera.axes[2], points.shape)
    offsets: Array = camera.position - points
    return offsets


def take_snapshot(tables: SceneTables, camera: Camera, size: tuple[int, int]) -> Snapshot:
    count = size[0] * size[1]
    check_memory(count * _PIXEL_BYTES, f"the flow of {size[0]} x {size[1]} pixels", "choose a smaller size")
    hits, depths = new_table(RawHit, count), np.empty(count)
    for rows, aovs in trace_aovs(tables, camera, size, found=hits):
        depths[rows] = aovs["depth"]
    points = camera.unproject(camera.pixels(size).reshape(-1, 2), depths, size)
    hits["t"] = np.inf
    on_faces, normals = _surface(tables, hits)
    made = Snapshot()
    made._camera, made._size, made._structure = copy.copy(camera), size, _Structure.of(tables)
    made._seen = _Seen(hits, (points - on_faces).astype(np.float32), _dots(normals, _toward(camera, points)) > 0.0)
    return made


def _background_points(start: Snapshot, camera: Camera, missed: Array) -> Array:
    """The background is infinitely far, so it is seen in the same direction. An orthographic view has no such point."""
    before = start._camera
    if "orthographic" in (before.projection, camera.projection):
        return np.full((np.count_nonzero(missed), 3), np.nan)
    reach = 1.0 + np.abs([before.position, camera.position]).max()
    far = before.unproject(before.pixels(start._size).reshape(-1, 2)[missed], reach, start._size)
    points: Array = far - before.position + camera.position
    return points


def _is_covered(tables: SceneTables, camera: Camera, size: tuple[int, int], places: Array, sought: _Sought) -> Array:
    """Whether the camera's ray through each place meets something in front of the point that is sought there."""
    found, covered = new_table(RawHit, len(places)), np.empty(len(places), bool)
    is_mesh = np.ones(len(tables.inventory.objects) + 1, bool)
    is_mesh[tables.geometry.exact_objects()] = False
    for rows, aovs in trace_aovs(tables, camera, size, places, found):
        hits, points, normals = (column[rows] for column in sought)
        gap = _dots(UNFILTERED_PASSES["position"](aovs, tables) - points, normals)
        slack = _RELATIVE_GAP * (aovs["distance"] + 0.1 * np.abs(points - tables.center).max(axis=1))
        is_same = np.all([found[rows][name] == hits[name] for name in ("object", "instance_id", "face")], axis=0)
        is_ahead = (gap > slack + tables.world["input_rounding"][0]) & ~(is_same & is_mesh[hits["object"]])
        covered[rows] = np.where(hits["object"] < 0, aovs["object_id"] >= 0, is_ahead)
    return covered


def flow_passes(tables: SceneTables, start: Snapshot, camera: Camera) -> dict[str, Array]:
    """The passes `flow` and `flow_occluded`, from `start` to this camera's view of these tables."""
    (hits, refinement, is_front), size = start._seen, start._size
    if why := start._structure.difference(_Structure.of(tables)):
        raise GpurtError(f"flow needs the scene's objects as they were in the snapshot, but {why}")
    if camera.size and start._camera.size and camera.size != start._camera.size:
        raise GpurtError(f"flow needs cameras of one size, and these have {start._camera.size} and {camera.size}")
    camera.check()
    on_faces, normals = _surface(tables, hits)
    points = on_faces + refinement
    normals *= np.where(is_front, 1.0, -1.0)[:, None]
    missed = hits["object"] < 0
    points[missed] = _background_points(start, camera, missed)
    places, depths = camera.project(points, size)
    places += 0.5 - camera.pixel_center
    faces_camera = (_dots(normals, _toward(camera, points)) > 0.0) & (depths > camera.near) & (depths <= camera.far)
    visible = ((places >= 0.0) & (places <= size)).all(axis=1) & (missed | faces_camera)
    sought = _Sought(hits[visible], on_faces[visible], normals[visible])
    visible[visible] = ~_is_covered(tables, camera, size, places[visible], sought)
    flow = places.reshape(*size[::-1], 2) - (camera.pixels(size) + (0.5 - camera.pixel_center))
    with np.errstate(over="ignore"):
        return {"flow": flow.astype(np.float32), "flow_occluded": ~visible.reshape(size[::-1])}
