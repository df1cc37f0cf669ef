"""Queries about points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backends.base import Array
from ..errors import GpurtError, warn
from ..kernels.layout.queries import Closedness
from ..kernels.queries import CONTAINS, NEAREST
from ..tables.inventory import describe
from .batch import RayBatch
from .results import UNASKED, ClosestPoints, Fields, chosen_columns, hit_columns


def _solids(batch: RayBatch) -> dict[str, Any]:
    """The fields of a `ContainsJob` that describe the scene."""
    tables = batch.tables
    closedness, memory = tables.closedness()
    if len(unclosed := np.flatnonzero(closedness == Closedness.OPEN)):
        others = f" (nor are {len(unclosed) - 1:,} more)" * (len(unclosed) > 1)
        warn(
            f"object {unclosed[0]}, {describe(tables.inventory.objects[unclosed[0]])}, is not a closed mesh{others}, "
            "so a vote of rays decides what is inside; close it, or leave it out with Tracer(scene, objects=...)"
        )
    return {"closedness": memory, "always_votes": bool(len(unclosed) or len(tables.geometry.exact_objects()))}


def _mesh_world(batch: RayBatch, query: str) -> Array:
    tables = batch.tables
    if len(exact := tables.geometry.exact_objects()):
        raise GpurtError(
            f"{query} covers meshes only, and object {exact[0]}, {describe(tables.inventory.objects[exact[0]])}, is an "
            "exact shape; put a mesh in its place, or leave it out with Tracer(scene, objects=...)"
        )
    return tables.bvh_world()


def contains(batch: RayBatch) -> Array:
    solids, results = _solids(batch), batch.results({"inside": np.dtype(bool)})
    for chunk in batch.chunks():
        with results.filling(chunk.rows) as columns:
            batch.launch(CONTAINS, chunk, inside=columns["inside"], **solids)
    return results.arrays(batch.shape)["inside"]


def closest_point(batch: RayBatch, fields: Fields = None) -> ClosestPoints:
    world, results = _mesh_world(batch, "closest_point"), batch.results(chosen_columns(fields, "distance"))
    for chunk in batch.chunks():
        with results.filling(chunk.rows) as columns:
            batch.launch(NEAREST, chunk, world=world, hits=hit_columns(columns))
    arrays = UNASKED | results.arrays(batch.shape)
    return ClosestPoints(distance=arrays.pop("t"), **arrays)


def signed_distance(batch: RayBatch) -> Array:
    world, solids = _mesh_world(batch, "signed_distance"), _solids(batch)
    results = batch.results(chosen_columns("t"))
    for chunk in batch.chunks():
        with results.filling(chunk.rows) as columns:
            batch.launch(NEAREST, chunk, world=world, hits=hit_columns(columns))
            batch.launch(CONTAINS, chunk, distance=columns["t"], signs=1, **solids)
    return results.arrays(batch.shape)["t"]
