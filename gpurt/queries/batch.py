"""The caller's arrays: checked, broadcast together, and handed to kernels a chunk at a time."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, Memory
from ..backends.base import Array, Launch
from ..backends.device_arrays import DeviceArray, adopt, gather, is_on_device
from ..errors import GpurtError
from ..kernels.lang import Kernel
from ..kernels.layout.queries import SCAN_BLOCK, Column, IdColumn, Ignored, RawHit, Rays
from ..scene.fields import InvalidValue, converted, numeric
from ..tables import SceneTables
from .packing import packer
from .results import Columns, Faces, Results, SurfacePoints

CHUNK = SCAN_BLOCK**2
"""The most rays in one launch. Two levels of prefix sum cover this many."""
SMALL = 1024
"""Up to this many rays, setting up launches costs more than copying the rays to where earlier ones read theirs."""
_VECTORS, _IDS = ("origins", "directions"), ("object_id", "instance_id", "face_id")
_POINT_LABELS = {"origins": "points", "t_max": "max_distance"}
_ANY_DIRECTION = np.array([0.0, 0.0, 1.0])
_SINGLE, _DOUBLE, _LONG = np.dtype(np.float32), np.dtype(np.float64), np.dtype(np.int64)
_COLUMN, _ID_COLUMN, _RAYS, _IGNORED = packer(Column), packer(IdColumn), packer(Rays), packer(Ignored)
_NONE_IGNORED = _IGNORED.by_name({})

_WHOLE_RANGE = {"t_min": 0.0, "t_max": math.inf}
_WHOLE_RANGE_COLUMNS: dict[str, Array | DeviceArray] = {name: np.array([t]) for name, t in _WHOLE_RANGE.items()}


@dataclass(slots=True)
class Chunk:
    """The rays of one launch.

    `rays` and `ignored` are packed records of pointers, and `held` keeps their memory alive.
    """

    rows: slice
    size: int
    rays: bytes
    ignored: bytes
    held: list[Memory]


def _sent_type(name: str, column: Array | DeviceArray) -> np.dtype[Any]:
    """The type in which kernels read a column from the host."""
    return _LONG if name in _IDS else _SINGLE if column.dtype == _SINGLE else _DOUBLE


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
    """Rays, or with `of_points` points. If any array is on the device, so are the results.

    `columns` has the checked arguments by name, but no `t_min` or `t_max` that is the default.
    """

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
        given = {"origins": origins, "directions": directions}
        for name, limit in (("t_min", t_min), ("t_max", t_max)):
            if not isinstance(limit, float) or limit != _WHOLE_RANGE[name]:
                given[name] = limit
        self._labels = labels or {}
        if ignore is not None:
            if not isinstance(ignore, Faces | SurfacePoints):
                raise GpurtError(f"ignore must be the result of a query, or a gpurt.Faces, not {type(ignore).__name__}")
            if isinstance(ignore, SurfacePoints) and (absent := [n for n in _IDS if getattr(ignore, n) is None]):
                raise GpurtError(f"ignore needs {' and '.join(absent)}, which its query's fields left out")
            given |= {name: getattr(ignore, name) for name in _IDS}
            self._labels = self._labels | {name: f"ignore.{name}" for name in _IDS}
        self.on_device = False
        self._found: Memory | None = None
        self.columns: dict[str, Array | DeviceArray] = {}
        shapes = set()
        for name, value in given.items():
            column = self.columns[name] = self._column(name, value)
            self.on_device |= isinstance(column, DeviceArray)
            shapes.add(column.shape[:-1])
        shapes.discard(())
        self.shape: tuple[int, ...] = self._common_shape() if len(shapes) > 1 else shapes.pop() if shapes else ()
        self.count = math.prod(self.shape)
        tables.quality.expect(self.count)

    @classmethod
    def of_points(cls, tables: SceneTables, points: ArrayLike, max_distance: ArrayLike = math.inf) -> RayBatch:
        return cls(tables, points, _ANY_DIRECTION, 0.0, max_distance, None, _POINT_LABELS)

    def blank(self) -> RayBatch:
        """A batch with the same kinds of column, each an array of its own with `SMALL` rows that are yet to be set."""
        blank = copy.copy(self)
        blank.shape, blank.count, blank._found = (SMALL,), SMALL, None
        blank.columns = {
            name: np.empty((SMALL, column.shape[-1]), _sent_type(name, column)) for name, column in self.columns.items()
        }
        return blank

    @property
    def is_small(self) -> bool:
        return 0 < self.count <= SMALL <= CHUNK

    def _common_shape(self) -> tuple[int, ...]:
        shapes = {name: column.shape[:-1] for name, column in self.columns.items() if len(column.shape) > 1}
        try:
            return np.broadcast_shapes(*shapes.values())
        except ValueError:
            listed = (f"{self._labels.get(n, n)} {(*s, 3) if n in _VECTORS else s}" for n, s in shapes.items())
            raise GpurtError(f"these shapes do not broadcast: {', '.join(listed)}") from None

    def _column(self, name: str, value: Any) -> Array | DeviceArray:
        """Checks one argument, and returns it with a last axis for its components, of length 1 for a scalar."""
        label, is_id = self._labels.get(name, name), name in _IDS
        array: Array | DeviceArray
        if type(value) is np.ndarray and value.dtype.kind == ("i" if is_id else "f"):
            array = value
        elif is_on_device(value):
            array = adopt(self.backend, label, value)
            if is_id and array.dtype.kind != "i":
                raise GpurtError(f"{label} must be whole numbers, not {array.dtype}")
        else:
            array = converted(label, lambda given: _on_host(given, is_id), value)
        if name in _VECTORS:
            if array.shape[-1:] != (3,):
                raise GpurtError(f"{label} must have shape (..., 3), not {array.shape}")
            return array
        if isinstance(array, DeviceArray):
            return array.with_last_axis()
        if label in ("t_min", "max_distance", "offset") and np.count_nonzero(array < 0):
            raise GpurtError(f"{label} must not be negative" + "; move the origin back instead" * (label == "t_min"))
        return array[..., None]

    def _send(self, name: str, column: Array | DeviceArray, start: int, stop: int) -> tuple[Memory, int]:
        """Puts these rows of a column where kernels can read them.

        Returns the memory, and the stride from one row to the next.
        """
        width = column.shape[-1]
        if isinstance(column, DeviceArray):
            return _device_rows(self.backend, column.broadcast_to((*self.shape, width)), start, stop, name in _IDS)
        is_one_row, is_all_sent = column.size == width, stop - start == self.count
        if not is_one_row and not (is_all_sent and column.size == self.count * width):
            column = flat_rows(np.broadcast_to(column, (*self.shape, width)), start, stop)
        return self.backend.upload(np.asarray(column, _sent_type(name, column))), 0 if is_one_row else width

    def chunks(self) -> Iterator[Chunk]:
        for start in range(0, self.count, CHUNK):
            stop, held = min(start + CHUNK, self.count), []
            packed = {}
            for name, column in (_WHOLE_RANGE_COLUMNS | self.columns).items():
                memory, stride = self._send(name, column, start, stop)
                held.append(memory)
                if name in _IDS:
                    packed[name] = _ID_COLUMN.in_order(memory.address, stride)
                else:
                    packed[name] = _COLUMN.in_order(memory.address, memory.address, stride, memory.dtype.itemsize == 8)
            center = self.tables.center.tolist()
            rays = _RAYS.in_order(packed["origins"], packed["directions"], packed["t_min"], packed["t_max"], *center)
            ignored = _IGNORED.in_order(*[packed[name] for name in _IDS], 1) if self.ignores else _NONE_IGNORED
            yield Chunk(slice(start, stop), stop - start, rays, ignored, held)

    def results(self, columns: Columns, count: int | None = None) -> Results:
        """A row for each ray, unless `count` says otherwise."""
        return Results(self.backend, self.on_device, columns, self.shape if count is None else (count,))

    def found(self) -> Memory:
        """Room for a `RawHit` for each ray of a chunk. All the chunks use the same."""
        if self._found is None:
            self._found = self.backend.empty(RawHit, min(CHUNK, self.count))
        return self._found

    def bind(self, kernel: Kernel, chunk: Chunk, **fields: Any) -> Launch:
        """A launch on this chunk. `fields` are the rest of its job, as a `Packer` takes them."""
        job = packer(kernel.job).by_name({"world": self.tables.world.tobytes(), "rays": chunk.rays, **fields})
        return self.backend.bind(kernel, self.tables.variant, job)


def _device_rows(backend: Backend, array: DeviceArray, start: int, stop: int, is_id: bool) -> tuple[Memory, int]:
    stride, width = array.row_stride(), array.shape[-1]
    if stride is not None and (array.dtype == np.int64 if is_id else array.dtype.kind == "f"):
        return Memory(array.address + start * stride * array.dtype.itemsize, (), array.dtype, array), stride
    return gather(backend, array, start * width, (stop - start) * width, is_id), width
