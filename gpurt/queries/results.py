"""What queries return, and the arrays that kernels fill for it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, Memory, device_arrays
from ..backends.base import Array
from ..errors import GpurtError
from ..kernels.layout.queries import Wanted
from ..limits import check_memory
from ..scene.fields import converted, instance_of, suggestion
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
}


Fields = Collection[str] | None
"""The names of the fields to compute. None is all."""
UNASKED: dict[str, Any] = dict.fromkeys(HIT_COLUMNS)


def chosen_columns(fields: Fields, name_of_t: str = "t") -> Columns:
    known = {name_of_t if name == "t" else name: name for name in HIT_COLUMNS}
    if fields is None:
        return HIT_COLUMNS
    names = [fields] if isinstance(fields, str) else converted("fields", instance_of(Collection, "names"), fields)
    for name in names if np.iterable(names) else [names]:
        if not isinstance(name, str) or name not in known:
            raise GpurtError(f"fields cannot hold {name!r}{suggestion(name, known)}")
    return {known[name]: HIT_COLUMNS[known[name]] for name in names}


def hit_columns(addresses: dict[str, int]) -> dict[str, int]:
    """The fields of a `HitColumns`."""
    return addresses | {"wanted": sum(Wanted[name.upper()] for name in addresses)}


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
    A field that the query's `fields` left out is None. Indexing chooses rows of every field, as in `hits[hits.hit]`.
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


class Results:
    """`count` rows of each column, on the device or on the host, for kernels to fill a chunk at a time."""

    def __init__(self, backend: Backend, on_device: bool, columns: Columns, count: int) -> None:
        self._backend, self._on_device, self._columns, self.count = backend, on_device, columns, count
        if not on_device:
            needed = count * sum(row.itemsize for row in columns.values())
            check_memory(needed, f"an answer of {count:,} rows", "check the arrays' shapes, or ask for fewer at a time")
        self._host: dict[str, Array] = {}
        self._device: dict[str, Memory] = {}
        for name, row in columns.items():
            if on_device:
                self._device[name] = backend.empty(bool, count * row.itemsize)
            else:
                self._host[name] = np.empty(count, row)

    @contextmanager
    def filling(self, rows: slice) -> Iterator[dict[str, int]]:
        """The address at which to write these rows of each column."""
        if self._on_device:
            yield {name: m.address + rows.start * self._columns[name].itemsize for name, m in self._device.items()}
            return
        parts = {name: array[rows] for name, array in self._host.items()}
        memories = {name: self._backend.receive(part) for name, part in parts.items()}
        yield {name: memory.address for name, memory in memories.items()}
        for name, memory in memories.items():
            self._backend.collect(memory, parts[name])

    def extend(self, others: Sequence[Results]) -> None:
        """Appends the rows of `others`, and takes their arrays from them to free the memory early."""
        self.count += sum(other.count for other in others)
        for name in self._device if others else ():
            parts = [results._device.pop(name) for results in others]
            self._device[name] = device_arrays.join(self._backend, [self._device[name], *parts])
        for name in self._host if others else ():
            self._host[name] = np.concatenate([self._host[name], *(results._host.pop(name) for results in others)])

    def arrays(self, shape: tuple[int, ...]) -> dict[str, Array]:
        """NumPy's, or on the device CuPy's."""
        return {
            name: device_arrays.export(self._backend, self._device[name], shape + row.shape, row.base)
            if self._on_device
            else self._host[name].reshape(shape + row.shape)
            for name, row in self._columns.items()
        }
