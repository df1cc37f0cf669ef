"""Ray queries: the caller's arrays, in chunks, through the query kernels."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .backends import Memory
from .backends.base import Array, new_table
from .errors import GpurtError
from .kernels.lang import Double, Kernel, Long, dtype_of
from .kernels.layout.queries import RawHit, Rays
from .kernels.queries import DESCRIBE, INTERSECT, OCCLUDED
from .scene.fields import converted, numeric
from .tables import SceneTables

CHUNK = 1 << 20
_HIT_COLUMNS: dict[str, tuple[Any, tuple[int, ...]]] = {
    "t": (float, ()),
    "object_id": (int, ()),
    "instance_id": (Long, ()),
    "face_id": (int, ()),
    "point": (Double, (3,)),
    "normal": (float, (3,)),
    "shading_normal": (float, (3,)),
    "front_face": (bool, ()),
    "uv": (float, (2,)),
    "barycentric": (float, (3,)),
}


@dataclass(frozen=True)
class Hits:
    """Arrays in the shape of the rays. On a miss `t` is inf, the ids are -1, `point` is NaN and the rest is zero.

    `normal` is the geometric normal, not turned toward the ray. `barycentric` weighs a triangle's three corners.
    """

    t: Array
    object_id: Array
    instance_id: Array
    face_id: Array
    point: Array
    normal: Array
    shading_normal: Array
    front_face: Array
    uv: Array
    barycentric: Array

    @property
    def hit(self) -> Array:
        return np.asarray(self.object_id >= 0)


class RayBatch:
    """Origins, directions and ranges, broadcast together."""

    def __init__(self, origins: ArrayLike, directions: ArrayLike, t_min: ArrayLike, t_max: ArrayLike) -> None:
        given = {"origins": origins, "directions": directions, "t_min": t_min, "t_max": t_max}
        arrays = {
            name: converted(name, lambda v: numeric(v, "an array of numbers"), value) for name, value in given.items()
        }
        for name in ("origins", "directions"):
            if arrays[name].shape[-1:] != (3,):
                raise GpurtError(f"{name} must have shape (..., 3), not {arrays[name].shape}")
        if (arrays["t_min"] < 0).any():
            raise GpurtError("t_min must not be negative; move the origin back instead")
        self.columns = {name: array[..., None] if name.startswith("t_") else array for name, array in arrays.items()}
        try:
            self.shape = np.broadcast_shapes(*(array.shape[:-1] for array in self.columns.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise GpurtError(f"these shapes do not broadcast: {shapes}") from None
        self.count = math.prod(self.shape)

    def _rows(self, array: Array, start: int, stop: int) -> Array:
        if array.size == array.shape[-1]:
            return array.reshape(1, -1)
        whole = np.broadcast_to(array, (*self.shape, array.shape[-1]))
        if whole.ndim == 2 or whole.flags.c_contiguous:
            return whole.reshape(self.count, -1)[start:stop]
        return whole[np.unravel_index(np.arange(start, stop), self.shape)]

    def chunks(self, tables: SceneTables) -> Iterator[tuple[slice, Array]]:
        """Each chunk's rows, and its `Rays` record, which is good until the next."""
        for start in range(0, self.count, CHUNK):
            stop, record, held = min(start + CHUNK, self.count), new_table(Rays, 1), []
            record["center_x"], record["center_y"], record["center_z"] = tables.center
            for name, array in self.columns.items():
                rows = np.asarray(
                    self._rows(array, start, stop), np.float32 if array.dtype == np.float32 else np.float64
                )
                held.append(tables.backend.upload(rows))
                record[name]["doubles" if rows.itemsize == 8 else "singles"] = held[-1].address
                record[name]["is_double"], record[name]["stride"] = rows.itemsize == 8, rows.shape[1] * (len(rows) > 1)
            yield slice(start, stop), record


def _launch(
    tables: SceneTables, kernel: Kernel, rays: Array, count: int, **outputs: Memory | dict[str, Memory]
) -> None:
    job = new_table(kernel.job, 1)
    job["world"], job["rays"] = tables.world, rays
    for name, output in outputs.items():
        job[name] = (
            output.address if isinstance(output, Memory) else tuple(memory.address for memory in output.values())
        )
    tables.backend.launch(kernel, tables.variant, job, count)


def intersect(tables: SceneTables, batch: RayBatch) -> Hits:
    backend = tables.backend
    results = {name: np.empty((batch.count, *tail), dtype_of(kind)) for name, (kind, tail) in _HIT_COLUMNS.items()}
    for rows, rays in batch.chunks(tables):
        count = rows.stop - rows.start
        found = backend.empty(RawHit, count)
        _launch(tables, INTERSECT, rays, count, found=found)
        columns = {name: backend.receive(result[rows]) for name, result in results.items()}
        _launch(tables, DESCRIBE, rays, count, found=found, hits=columns)
        for name, memory in columns.items():
            backend.collect(memory, results[name][rows])
    return Hits(
        **{f.name: results[f.name].reshape(batch.shape + results[f.name].shape[1:]) for f in dataclasses.fields(Hits)}
    )


def occluded(tables: SceneTables, batch: RayBatch) -> Array:
    result = np.empty(batch.count, bool)
    for rows, rays in batch.chunks(tables):
        memory = tables.backend.receive(result[rows])
        _launch(tables, OCCLUDED, rays, rows.stop - rows.start, occluded=memory)
        tables.backend.collect(memory, result[rows])
    return result.reshape(batch.shape)
