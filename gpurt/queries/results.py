"""What queries return, and the arrays that kernels fill for it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, Memory, device_arrays
from ..backends.base import Array
from ..errors import GpurtError
from ..kernels.layout.queries import HitColumns, Wanted
from ..limits import check_memory
from ..scene.fields import converted, instance_of, suggestion
from .packing import packer
from .rows import Rows

Columns = Mapping[str, np.dtype[Any]]
"""The type of one row of each array."""

HIT_COLUMNS: Columns = {
    "t": np.dtype("f4"),
    "object_id": np.dtype("i4"),
    "instance_id": np.dtype("i8"),
    "face_id": np.dtype("i4"),
    "point": np.dtype(("f8", 3)),
    "normal": np.dtype(("f4", 3)),
    "shading_normal": np.dtype(("f4", 3)),
    "front_face": np.dtype("?"),
    "uv": np.dtype(("f4", 2)),
    "barycentric": np.dtype(("f4", 3)),
    "hit": np.dtype("?"),
    "node_id": np.dtype("i4"),
    "material_id": np.dtype("i4"),
    "albedo": np.dtype(("f4", 3)),
}
_USUAL_COLUMNS: Columns = {name: row for name, row in HIT_COLUMNS.items() if name != "albedo"}
_LEFT_OUT = cast(Array, None)

Fields = Collection[str] | None
"""The names of the fields to compute. None is all but `albedo`, which takes another kernel."""
_COLUMN_OF_FIELD = {
    name_of_t: {name_of_t if name == "t" else name: name for name in HIT_COLUMNS} for name_of_t in ("t", "distance")
}
_WANTED = {name: Wanted[name.upper()].value for name in HIT_COLUMNS}
_HIT_COLUMNS = packer(HitColumns)


def chosen_columns(fields: Fields, name_of_t: str = "t") -> Columns:
    if fields is None:
        return _USUAL_COLUMNS
    if isinstance(fields, str):
        fields = [fields]
    elif not isinstance(fields, (list, tuple)):
        given: Any = converted("fields", instance_of(Collection, "names"), fields)
        fields = list(given) if np.iterable(given) else [given]
    known, chosen = _COLUMN_OF_FIELD[name_of_t], {}
    for name in fields:
        if not isinstance(name, str) or name not in known:
            raise GpurtError(f"fields cannot hold {name!r}{suggestion(name, known)}")
        chosen[known[name]] = HIT_COLUMNS[known[name]]
    return chosen


def hit_columns(addresses: dict[str, int]) -> bytes:
    """A packed `HitColumns`."""
    return _HIT_COLUMNS.by_name({**addresses, "wanted": sum(map(_WANTED.__getitem__, addresses))})


@dataclass(frozen=True, eq=False)
class Faces:
    """A face for each ray, as arrays that broadcast with the rays. An `object_id` of -1 names none."""

    object_id: ArrayLike
    face_id: ArrayLike
    instance_id: ArrayLike = 0


@dataclass(frozen=True, eq=False, repr=False)
class SurfacePoints(Rows):
    """Where `hit` is false the ids are -1, `point` is NaN and the rest is zero.

    `normal` is the geometric normal, not turned toward the ray. `barycentric` weighs a triangle's three corners.
    A field that the query's `fields` left out is None, as `albedo` is unless they name it. Indexing chooses rows of
    every field, as in `hits[hits.hit]`.
    """

    hit: Array
    object_id: Array
    instance_id: Array
    face_id: Array
    point: Array
    normal: Array
    shading_normal: Array
    front_face: Array
    uv: Array
    barycentric: Array
    node_id: Array = field(default=_LEFT_OUT, kw_only=True)
    material_id: Array = field(default=_LEFT_OUT, kw_only=True)
    albedo: Array = field(default=_LEFT_OUT, kw_only=True)

    _own_axes = MappingProxyType({name: row.ndim for name, row in HIT_COLUMNS.items()})

    def __bool__(self) -> bool:
        """Always true, so that `if earlier:` tells a result from None whatever its shape."""
        return True

    def __repr__(self) -> str:
        """The values of a single result, or a summary of many. Neither reads from a GPU."""
        kind, columns = type(self).__name__, self._columns()
        if not columns:
            return f"{kind}(no fields)"
        is_on_host = all(isinstance(array, np.ndarray | np.generic) for array in columns.values())
        if is_on_host and not self.shape:
            return f"{kind}({', '.join(f'{name}={array!s}' for name, array in columns.items())})"
        found = f", {np.count_nonzero(self.hit):,} hit" if is_on_host and "hit" in columns else ""
        return f"{kind}(shape {self.shape}{found}{', on a GPU' * (not is_on_host)}: {', '.join(columns)})"

    if not TYPE_CHECKING:  # A type checker that saw this would accept any attribute.

        def __getattr__(self, name: str) -> Any:
            hint = "" if name.startswith("_") else suggestion(name, self.__dataclass_fields__)
            raise AttributeError(f"{type(self).__name__} has no field {name!r}{hint}")


@dataclass(frozen=True, eq=False, repr=False)
class Hits(SurfacePoints):
    """Arrays in the shape of the rays. On a miss `t` is inf, the ids are -1, `point` is NaN and the rest is zero."""

    t: Array


@dataclass(frozen=True, eq=False, repr=False)
class AllHits(Hits):
    """A row for each hit, sorted by ray and then along it. `ray_id` counts the rays as if they were flattened."""

    ray_id: Array


@dataclass(frozen=True, eq=False, repr=False)
class ClosestPoints(SurfacePoints):
    """Arrays in the shape of the points asked about. Where no surface is in reach, `distance` is inf."""

    distance: Array


Answer = TypeVar("Answer", bound=SurfacePoints)
_UNASKED: dict[type, dict[str, None]] = {
    kind: dict.fromkeys(kind.__dataclass_fields__) for kind in (Hits, AllHits, ClosestPoints)
}


def answer(kind: type[Answer], arrays: dict[str, Array]) -> Answer:
    """`kind` with these fields, and None for the rest. A frozen dataclass's own constructor is slow."""
    made = object.__new__(kind)
    vars(made).update(_UNASKED[kind], **arrays)
    return made


class Results:
    """An array of `shape` for each column, on the device or on the host, for kernels to fill a chunk at a time."""

    def __init__(self, backend: Backend, on_device: bool, columns: Columns, shape: tuple[int, ...]) -> None:
        self._backend, self._on_device, self._columns, self._shape = backend, on_device, columns, shape
        self._count = count = math.prod(shape)
        self._host: dict[str, Array] = {}
        self._device: dict[str, Memory] = {}
        self._awaited: list[tuple[Memory, Array]] = []
        if on_device:
            self._device = {name: backend.empty(bool, count * row.itemsize) for name, row in columns.items()}
            return
        needed = count * sum(row.itemsize for row in columns.values())
        check_memory(needed, f"an answer of {count:,} rows", "check the arrays' shapes, or ask for fewer at a time")
        for name, row in columns.items():
            self._host[name] = np.empty(shape, row)

    def receive(self, rows: slice) -> dict[str, int]:
        """The address at which to write these rows of each column, counted as if flattened. `collect` must follow."""
        if self._on_device:
            return {name: m.address + rows.start * self._columns[name].itemsize for name, m in self._device.items()}
        addresses, is_whole = {}, rows.stop - rows.start == self._count
        for name, array in self._host.items():
            part = array if is_whole else array.reshape(self._count, -1)[rows]
            memory = self._backend.receive(part)
            self._awaited.append((memory, part))
            addresses[name] = memory.address
        return addresses

    def collect(self) -> None:
        """Takes in the rows that kernels have written since `receive`."""
        while self._awaited:
            self._backend.collect(*self._awaited.pop())

    def extend(self, others: Sequence[Results]) -> None:
        """Appends the rows of `others`, which like these have one axis. It takes their arrays, to free them early."""
        self._count += sum(other._count for other in others)
        self._shape = (self._count,)
        for name in self._device if others else ():
            parts = [results._device.pop(name) for results in others]
            self._device[name] = device_arrays.join(self._backend, [self._device[name], *parts])
        for name in self._host if others else ():
            self._host[name] = np.concatenate([self._host[name], *(results._host.pop(name) for results in others)])

    def arrays(self) -> dict[str, Array]:
        """NumPy's, or on the device CuPy's."""
        if not self._on_device:
            return self._host
        return {
            name: device_arrays.export(self._backend, self._device[name], self._shape + row.shape, row.base)
            for name, row in self._columns.items()
        }
