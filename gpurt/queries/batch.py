"""The caller's arrays: checked, broadcast together, and handed to kernels a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, Memory
from ..backends.base import Array, new_table
from ..backends.device_arrays import DeviceArray, adopt, gather, is_on_device
from ..errors import GpurtError
from ..kernels.lang import Kernel, dtype_of
from ..kernels.layout.queries import SCAN_BLOCK, Ignored, Rays
from ..scene.fields import InvalidValue, converted, numeric
from ..tables import SceneTables
from .results import Columns, Faces, Results, SurfacePoints

CHUNK = SCAN_BLOCK**2
"""The most rays in one launch. Two levels of prefix sum cover this many."""
_VECTORS, _IDS = ("origins", "directions"), ("object_id", "instance_id", "face_id")


class Chunk(NamedTuple):
    """The rays of one launch.

    `rays` and `ignored` are one-row records of pointers, and `held` keeps their memory alive.
    """

    rows: slice
    size: int
    rays: Array
    ignored: Array
    held: list[Memory]


def _on_host(value: Any, is_id: bool) -> Array:
    if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
        value = np.from_dlpack(value)
    try:
        return numeric(value, *(("whole numbers", "iu") if is_id else ("an array of numbers", "fiu")))
    except RuntimeError as error:  # As from a tensor that tracks gradients.
        raise InvalidValue(f"does not convert to NumPy: {' '.join(str(error).split())}") from None


def flat_rows(array: Array, start: int, stop: int) -> Array:
    """`array.reshape(-1, width)[start:stop]`, without copying the other rows."""
    if array.ndim <= 2 or array.flags.c_contiguous:
        return array.reshape(-1, array.shape[-1])[start:stop]
    inner = math.prod(array.shape[1:-1])
    first, last = start // inner, (stop - 1) // inner
    if inner <= stop - start:
        return array[first : last + 1].reshape(-1, array.shape[-1])[start - first * inner : stop - first * inner]
    spans = (
        (index, max(0, start - index * inner), min(inner, stop - index * inner)) for index in range(first, last + 1)
    )
    return np.concatenate([flat_rows(array[index], low, high) for index, low, high in spans])


class RayBatch:
    """Rays, or with `of_points` points. If any array is on the device, so are the results."""

    def __init__(
        self,
        tables: SceneTables,
        origins: ArrayLike,
        directions: ArrayLike,
        t_min: ArrayLike = 0.0,
        t_max: ArrayLike = math.inf,
        ignore: Faces | SurfacePoints | None = None,
        labels: dict[str, str] | None = None,
    ) -> None:
        self.tables, self.backend, self.ignores = tables, tables.backend, ignore is not None
        given = {"origins": origins, "directions": directions, "t_min": t_min, "t_max": t_max}
        self._labels = labels or {}
        if ignore is not None:
            if not isinstance(ignore, Faces | SurfacePoints):
                raise GpurtError(f"ignore must be the result of a query, or a gpurt.Faces, not {type(ignore).__name__}")
            if isinstance(ignore, SurfacePoints) and (absent := [n for n in _IDS if getattr(ignore, n) is None]):
                raise GpurtError(f"ignore needs {' and '.join(absent)}, which its query's fields left out")
            given |= {name: getattr(ignore, name) for name in _IDS}
            self._labels |= {name: f"ignore.{name}" for name in _IDS}
        self._columns = {name: self._column(name, value) for name, value in given.items()}
        self.on_device = any(isinstance(column, DeviceArray) for column in self._columns.values())
        shapes = {name: column.shape[:-1] for name, column in self._columns.items() if len(column.shape) > 1}
        try:
            self.shape: tuple[int, ...] = np.broadcast_shapes(*shapes.values())
        except ValueError:
            listed = (f"{self._labels.get(n, n)} {(*s, 3) if n in _VECTORS else s}" for n, s in shapes.items())
            raise GpurtError(f"these shapes do not broadcast: {', '.join(listed)}") from None
        self.count = math.prod(self.shape)
        tables.quality.expect(self.count)

    @classmethod
    def of_points(cls, tables: SceneTables, points: ArrayLike, max_distance: ArrayLike = math.inf) -> RayBatch:
        return cls(tables, points, (0, 0, 1), 0.0, max_distance, None, {"origins": "points", "t_max": "max_distance"})

    def _column(self, name: str, value: Any) -> Array | DeviceArray:
        """Checks one argument, and returns it with a last axis for its components, of length 1 for a scalar."""
        label, array = self._labels.get(name, name), value
        if is_on_device(value):
            array = adopt(self.backend, label, value)
            if name in _IDS and array.dtype.kind != "i":
                raise GpurtError(f"{label} must be whole numbers, not {array.dtype}")
        else:
            array = converted(label, lambda given: _on_host(given, name in _IDS), value)
            if label in ("t_min", "max_distance") and (array < 0).any():
                raise GpurtError(f"{label} must not be negative" + "; move the origin back instead" * (name == "t_min"))
        if name not in _VECTORS:
            return array.with_last_axis() if isinstance(array, DeviceArray) else np.asarray(array[..., None])
        if array.shape[-1:] != (3,):
            raise GpurtError(f"{label} must have shape (..., 3), not {array.shape}")
        return array if isinstance(array, DeviceArray) else np.asarray(array)

    def _send(self, name: str, start: int, stop: int) -> tuple[Memory, int]:
        """Puts these rows of a column where kernels can read them.

        Returns the memory, and the stride from one row to the next.
        """
        column = self._columns[name]
        width, is_one_row = column.shape[-1], math.prod(column.shape[:-1]) == 1
        if isinstance(column, DeviceArray):
            return _device_rows(self.backend, column.broadcast_to((*self.shape, width)), start, stop, name in _IDS)
        rows = column if is_one_row else flat_rows(np.broadcast_to(column, (*self.shape, width)), start, stop)
        dtype = np.int64 if name in _IDS else np.float32 if rows.dtype == np.float32 else np.float64
        return self.backend.upload(np.asarray(rows, dtype)), 0 if is_one_row else width

    def chunks(self) -> Iterator[Chunk]:
        for start in range(0, self.count, CHUNK):
            stop, held = min(start + CHUNK, self.count), []
            numbers: list[Any] = []
            ids: list[Any] = []
            for name in self._columns:
                memory, stride = self._send(name, start, stop)
                held.append(memory)
                if name in _IDS:
                    ids.append((memory.address, stride))
                else:
                    numbers.append((memory.address, memory.address, stride, memory.dtype.itemsize == 8))
            rays, ignored = np.array([(*numbers, *self.tables.center)], dtype_of(Rays)), np.zeros(1, dtype_of(Ignored))
            if ids:
                ignored[0] = (*ids, 1)
            yield Chunk(slice(start, stop), stop - start, rays, ignored, held)

    def results(self, columns: Columns, count: int | None = None) -> Results:
        """A row for each ray, unless `count` says otherwise."""
        return Results(self.backend, self.on_device, columns, self.count if count is None else count)

    def launch(self, kernel: Kernel, chunk: Chunk, count: int | None = None, **fields: Any) -> None:
        """Run once for each ray, unless `count` says otherwise. A dictionary fills a record's fields."""
        job = new_table(kernel.job, 1)
        for name, value in ({"world": self.tables.world, "rays": chunk.rays} | fields).items():
            if isinstance(value, dict):
                record = job[name]
                for inner, address in value.items():
                    record[inner] = address
            else:
                job[name] = value.address if isinstance(value, Memory) else value
        self.backend.launch(kernel, self.tables.variant, job, chunk.size if count is None else count)


def _device_rows(backend: Backend, array: DeviceArray, start: int, stop: int, is_id: bool) -> tuple[Memory, int]:
    stride, width = array.row_stride(), array.shape[-1]
    if stride is not None and (array.dtype == np.int64 if is_id else array.dtype.kind == "f"):
        return Memory(array.address + start * stride * array.dtype.itemsize, (), array.dtype, array), stride
    return gather(backend, array, start * width, (stop - start) * width, is_id), width
