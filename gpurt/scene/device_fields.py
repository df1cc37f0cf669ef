"""Fields that may be given arrays on a GPU: CuPy's, or any with DLPack or the CUDA array interface."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from ..backends.device_arrays import detached, is_on_device, shape_of, to_host
from .fields import Checked, Field, InvalidValue, converted, tick

T = TypeVar("T")


class CopiedField(Field[T]):
    """An array on a GPU is copied to the host when it is assigned."""

    def __set__(self, instance: Checked, value: Any) -> None:
        if value is None or type(value) is np.ndarray:  # Files make meshes by the thousand.
            Field.__set__(self, instance, value)
        else:
            self._set_other(instance, value)

    def _set_other(self, instance: Checked, value: Any) -> None:
        Field.__set__(self, instance, self.on_host(type(instance), value))

    def on_host(self, owner: type, value: Any) -> Any:
        return to_host(f"{owner.__name__}.{self.name}", value) if is_on_device(value) else detached(value)


class DeviceField(CopiedField[T]):
    """Rows of three numbers. An array on a GPU is kept as it is given, and not copied.

    Its owner may change it in place, so `revision` says nothing of its values. They are checked when they are read.
    """

    def _set_other(self, instance: Checked, value: Any) -> None:
        if is_on_device(value):
            converted(f"{type(instance).__name__}.{self.name}", count_rows, value)
            vars(instance).update({self.name: value, "revision": tick()})
        else:
            super()._set_other(instance, value)


def count_rows(value: Any) -> int:
    """The length of a field's array, wherever that is."""
    if not is_on_device(value):
        return len(value)
    shape = shape_of(value)
    if shape is None or len(shape) != 2 or shape[1] != 3:
        found = "one without a shape" if shape is None else f"an array of shape {shape}"
        raise InvalidValue(f"must be an array of shape (n, 3), not {found}")
    return shape[0]


def host_value(item: Checked, name: str) -> Any:
    """A field's value. For an array on a GPU, it is what the field would hold if given the same numbers on the host."""
    value, owner = getattr(item, name), type(item)
    if not is_on_device(value):
        return value
    field = next(vars(base)[name] for base in owner.__mro__ if name in vars(base))
    return converted(f"{owner.__name__}.{name}", field.convert, field.on_host(owner, value))
