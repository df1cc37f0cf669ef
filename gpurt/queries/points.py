"""Queries about points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backends.base import Array, Launch
from ..errors import GpurtError, warn
from ..kernels.layout.queries import Closedness
from ..kernels.queries import ALBEDO, CONTAINS, NEAREST
from ..tables import SceneTables
from ..tables.inventory import describe
from .batch import Chunk, RayBatch
from .results import ClosestPoints, Columns, Fields, answer, chosen_columns, hit_columns
from .running import run

_INSIDE: Columns = {"inside": np.dtype(bool)}
_DISTANCE = chosen_columns("t")


def _open_meshes(tables: SceneTables) -> Array:
    closedness, _ = tables.closedness()
    ids: Array = (closedness == Closedness.OPEN.value).nonzero()[0]
    return ids


def _warn_of_open_meshes(tables: SceneTables) -> None:
    if len(unclosed := _open_meshes(tables)):
        others = f" (nor are {len(unclosed) - 1:,} more)" * (len(unclosed) > 1)
        warn(
            f"object {unclosed[0]}, {describe(tables.inventory.objects[unclosed[0]])}, is not a closed mesh{others}, "
            "so a vote of rays decides what is inside; close it, or leave it out with Tracer(scene, objects=...)"
        )


def _refuse_exact_shapes(tables: SceneTables, query: str) -> None:
    if len(exact := tables.geometry.exact_objects()):
        raise GpurtError(
            f"{query} covers meshes only, and object {exact[0]}, {describe(tables.inventory.objects[exact[0]])}, is an "
            "exact shape; put a mesh in its place, or leave it out with Tracer(scene, objects=...)"
        )


def _solids(tables: SceneTables) -> dict[str, Any]:
    """The fields of a `ContainsJob` that describe the scene."""
    _, memory = tables.closedness()
    always_votes = bool(len(_open_meshes(tables)) or len(tables.geometry.exact_objects()))
    return {"closedness": memory.address, "always_votes": always_votes}


def _contains_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int]) -> list[Launch]:
    return [batch.bind(CONTAINS, chunk, inside=columns["inside"], **_solids(batch.tables))]


def contains(batch: RayBatch) -> Array:
    _warn_of_open_meshes(batch.tables)
    return run(batch, _contains_steps, _INSIDE)["inside"]


def _closest_point_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int]) -> list[Launch]:
    kernels, found = ((NEAREST, ALBEDO), batch.found().address) if "albedo" in columns else ((NEAREST,), 0)
    world = batch.tables.bvh_world().tobytes()
    return [batch.bind(kernel, chunk, world=world, hits=hit_columns(columns), found=found) for kernel in kernels]


def closest_point(batch: RayBatch, fields: Fields = None) -> ClosestPoints:
    _refuse_exact_shapes(batch.tables, "closest_point")
    arrays = run(batch, _closest_point_steps, chosen_columns(fields, "distance"))
    if "t" in arrays:
        arrays["distance"] = arrays.pop("t")
    return answer(ClosestPoints, arrays)


def _signed_distance_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int]) -> list[Launch]:
    sign = batch.bind(CONTAINS, chunk, distance=columns["t"], signs=1, **_solids(batch.tables))
    return [*_closest_point_steps(batch, chunk, columns), sign]


def signed_distance(batch: RayBatch) -> Array:
    _refuse_exact_shapes(batch.tables, "signed_distance")
    _warn_of_open_meshes(batch.tables)
    return run(batch, _signed_distance_steps, _DISTANCE)["t"]
