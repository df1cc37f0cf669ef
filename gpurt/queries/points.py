"""Queries about points."""

from __future__ import annotations

import numpy as np

from ..backends.base import Array, Launch
from ..errors import GpurtError, warn
from ..kernels.layout.solids import END, Question, WindingJob, WindingTree
from ..kernels.queries import ALBEDO, CONTAINS, NEAREST, WINDING
from ..tables import SceneTables
from ..tables.inventory import describe
from .batch import Chunk, RayBatch
from .packing import packer
from .results import ClosestPoints, Columns, Fields, answer, chosen_columns, hit_columns
from .running import run
from .solids import packed_bounds, solids_of

_INSIDE: Columns = {"inside": np.dtype(bool)}
_WINDING_NUMBER: Columns = {"values": np.dtype(np.float32)}
_DISTANCE = chosen_columns("t")
_NO_TREE = packer(WindingTree).by_name({"root": END})
_LEAVE_OUT = "leave it out with Tracer(scene, objects=...)"


def _first_of(tables: SceneTables, ids: Array) -> str:
    return f"object {ids[0]}, {describe(tables.inventory.objects[ids[0]])},"


def _warn_of_open_meshes(tables: SceneTables) -> None:
    if len(unclosed := solids_of(tables).open_meshes):
        others = f" (nor are {len(unclosed) - 1:,} more)" * (len(unclosed) > 1)
        warn(
            f"{_first_of(tables, unclosed)} is not a closed mesh{others}, so the winding number decides what is "
            f"inside; close it, or {_LEAVE_OUT}"
        )


def _refuse_exact_shapes(tables: SceneTables, query: str) -> None:
    if len(exact := tables.geometry.exact_objects()):
        raise GpurtError(
            f"{query} covers meshes only, and {_first_of(tables, exact)} is an exact shape; put a mesh in its place, "
            f"or {_LEAVE_OUT}"
        )


def _solid_steps(batch: RayBatch, chunk: Chunk, question: Question, **output: int) -> list[Launch]:
    """Rays answer for the closed surfaces, and then the winding tree for the rest."""
    tables, solids, steps = batch.tables, solids_of(batch.tables), []
    by_ray, tree = solids.winding if question == Question.WINDING_NUMBER else solids.inside
    fields = {"bounds": packed_bounds(tables), "question": question, **output}
    if by_ray:
        votes = solids.has_exact_shapes
        steps.append(batch.bind(CONTAINS, chunk, closedness=by_ray.address, always_votes=votes, **fields))
    if tree or not by_ray:
        fields |= {"rays": chunk.rays, "tree": tree.packed(tables) if tree else _NO_TREE, "follows": len(steps)}
        steps.append(batch.backend.bind(WINDING, tables.variant, packer(WindingJob).by_name(fields)))
    return steps


def _contains_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int]) -> list[Launch]:
    return _solid_steps(batch, chunk, Question.CONTAINS, inside=columns["inside"])


def contains(batch: RayBatch) -> Array:
    _warn_of_open_meshes(batch.tables)
    return run(batch, _contains_steps, _INSIDE)["inside"]


def _winding_number_steps(batch: RayBatch, chunk: Chunk, columns: dict[str, int]) -> list[Launch]:
    return _solid_steps(batch, chunk, Question.WINDING_NUMBER, values=columns["values"])


def winding_number(batch: RayBatch) -> Array:
    if len(unsummed := solids_of(batch.tables).unsummed):
        others = f" (as are {len(unsummed) - 1:,} more)" * (len(unsummed) > 1)
        warn(
            f"{_first_of(batch.tables, unsummed)} is an exact shape that is not a solid{others}, and adds nothing to "
            f"the winding number; put a mesh in its place, or {_LEAVE_OUT}"
        )
    return run(batch, _winding_number_steps, _WINDING_NUMBER)["values"]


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
    sign = _solid_steps(batch, chunk, Question.SIGN, values=columns["t"])
    return [*_closest_point_steps(batch, chunk, columns), *sign]


def signed_distance(batch: RayBatch) -> Array:
    _refuse_exact_shapes(batch.tables, "signed_distance")
    _warn_of_open_meshes(batch.tables)
    return run(batch, _signed_distance_steps, _DISTANCE)["t"]
