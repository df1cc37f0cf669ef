"""A dataclass of arrays that acts as one array of records."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self, overload

import numpy as np
from numpy.typing import DTypeLike

from ..backends.base import Array
from ..errors import GpurtError
from ..scene.fields import suggestion


class Rows:
    """Its fields share their leading axes. They are NumPy's or CuPy's arrays, or None if they were left out."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _own_axes: ClassVar[Mapping[str, int]] = {}
    """How many axes follow the shared ones, for the fields that have any."""

    def _columns(self) -> dict[str, Array]:
        return {name: array for name in self.__dataclass_fields__ if (array := getattr(self, name)) is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes that the fields share."""
        for name, array in self._columns().items():
            whole = np.shape(array)
            return whole[: len(whole) - self._own_axes.get(name, 0)]
        raise GpurtError(f"this {type(self).__name__} has no shape, as the query's fields named nothing")

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"this {type(self).__name__} is a single result, so it has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, key: str) -> Array: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, key: object) -> Self: ...
    def __getitem__(self, key: Any) -> Self | Array:
        """The rows that any NumPy index chooses from the shared axes, or the field of that name."""
        columns = self._columns()
        if isinstance(key, str):
            if key not in columns:
                is_field = key in self.__dataclass_fields__
                why = ", as the query's fields left it out" if is_field else suggestion(key, columns)
                raise GpurtError(f"this {type(self).__name__} has no field {key!r}{why}")
            return columns[key]
        shared = key if isinstance(key, tuple) else (key,)
        chosen = {name: array[shared + (slice(None),) * self._own_axes.get(name, 0)] for name, array in columns.items()}
        return dataclasses.replace(self, **chosen)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """A structured array of the fields that are there."""
        kind, shape = type(self).__name__, self.shape
        if copy is False:
            raise ValueError(f"{kind} cannot become one array without a copy")
        if dtype is not None and np.dtype(dtype).kind not in "VO":
            raise GpurtError(f"{kind} has several fields, so it is no array of {np.dtype(dtype)}; convert one of them")
        columns = {name: np.asarray(array) for name, array in self._columns().items()}
        records = np.empty(shape, [(name, array.dtype, array.shape[len(shape) :]) for name, array in columns.items()])
        for name, array in columns.items():
            records[name] = array
        return records if dtype is None else records.astype(dtype)
