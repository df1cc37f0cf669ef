"""Level sets of a grid of samples, which kernels trace without turning them into triangles."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..errors import GpurtError
from .fields import (
    LARGEST,
    Array,
    Field,
    InvalidValue,
    boolean,
    choice,
    floats,
    integer,
    invalid_value,
    number,
    numeric,
    optional,
    vector,
)
from .formulas import Formula
from .primitives import check_corners
from .shapes import Shape

MAX_SIDE, MAX_SAMPLES = 4096, 2**27
MAX_FORMULA_WORK = 4e8
"""The most samples times operations. A formula may come from a file, which must not keep a reader busy for long."""
_SLAB_SAMPLES = 2**18


def _check_counts(counts: tuple[int, ...]) -> None:
    if min(counts) < 2 or max(counts) > MAX_SIDE or math.prod(counts) > MAX_SAMPLES:
        size = " x ".join(map(str, counts))
        raise InvalidValue(f"is {size}; it needs 2 to {MAX_SIDE} samples along each axis, and {MAX_SAMPLES:,} at most")


def _values(value: Any) -> Array:
    """An array, or the path of a .npy file."""
    if isinstance(value, str | os.PathLike):
        try:
            if not os.path.isfile(value):  # noqa: PTH113
                raise OSError("there is no such file")
            value = np.lib.format.open_memmap(value, mode="r")  # type: ignore[no-untyped-call,unused-ignore]
        except Exception as error:  # NumPy's parser of headers raises many kinds.
            raise InvalidValue(f"cannot be read from {value} as a .npy array: {' '.join(str(error).split())}") from None
    array = numeric(value, "a 3D array of numbers", "fiub")
    if array.ndim != 3:
        raise invalid_value("a 3D array of numbers", value)
    _check_counts(array.shape)
    dtype = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
    return floats(-1, -1, -1, dtype=dtype)(array.view(np.uint8) if array.dtype == bool else array)


@dataclass(eq=False, repr=False)
class IsoSurface(Shape):
    """Where `values`, interpolated trilinearly, equal `level`. They are indexed [x, y, z], from `lower` to `upper`.

    `inside` is "below" or "above" the level; by default, whichever less of the grid's border is. With `capped`, the
    sides of the box close the surface where it reaches them.
    """

    values: Field[Array] = Field(_values)
    level: Field[float] = Field(number(), 0.0)
    lower: Field[Array] = Field(vector, (-1, -1, -1))
    upper: Field[Array] = Field(vector, (1, 1, 1))
    inside: Field[str | None] = Field(optional(choice("below", "above")), None)
    capped: Field[bool] = Field(boolean, True)

    def check(self) -> None:
        check_corners(self, self.lower, self.upper)

    @property
    def is_solid(self) -> bool:
        return self.capped

    def spend(self) -> None:
        limits.spend(limits.SAMPLES, self.values.size)

    def samples(self) -> Array:
        """float32, and negative inside."""
        samples = np.empty(self.values.shape, np.float32)
        np.subtract(self.values, np.float64(self.level), out=samples, casting="same_kind")
        border = np.concatenate([samples.take([0, -1], axis).reshape(-1) for axis in range(3)])
        if self.inside == "above" or (self.inside is None and (border < 0.0).sum() > (border > 0.0).sum()):
            samples *= -1.0
        return samples

    def __repr__(self) -> str:
        return f"IsoSurface({' x '.join(map(str, self.values.shape))}, level={self.level:g})"


def _function(value: Any) -> Callable[[Array, Array, Array], Any]:
    if not callable(value) and not isinstance(value, str):
        raise invalid_value("a function of x, y and z, or a formula", value)
    function: Callable[[Array, Array, Array], Any] = Formula(value) if isinstance(value, str) else value
    return function


def _resolution(value: Any) -> tuple[int, ...]:
    if not isinstance(value, numbers.Integral) and np.shape(numeric(value, "one whole number or three")) != (3,):
        raise invalid_value("one whole number or three", value)
    counts = tuple(map(integer(2, MAX_SIDE), [value] * 3 if isinstance(value, numbers.Integral) else value))
    _check_counts(counts)
    return counts


@dataclass(eq=False)
class Implicit(Shape):
    """Where `function(x, y, z)` is zero, sampled `resolution` times along each axis from `lower` to `upper`.

    The function takes and returns NumPy arrays, and is negative inside. NaN counts as outside.
    """

    function: Field[Callable[[Array, Array, Array], Any]] = Field(_function)
    lower: Field[Array] = Field(vector, (-1, -1, -1))
    upper: Field[Array] = Field(vector, (1, 1, 1))
    resolution: Field[tuple[int, ...]] = Field(_resolution, 128)
    capped: Field[bool] = Field(boolean, True)

    def check(self) -> None:
        check_corners(self, self.lower, self.upper)
        if isinstance(self.function, Formula) and self.function.cost * math.prod(self.resolution) > MAX_FORMULA_WORK:
            raise GpurtError(
                f"Implicit.function has {self.function.cost} operations, and those times its samples must be under"
                f" {MAX_FORMULA_WORK:.0e}; lower the resolution"
            )

    @property
    def is_solid(self) -> bool:
        return self.capped

    def spend(self) -> None:
        limits.spend(limits.SAMPLES, math.prod(self.resolution))
        limits.spend(limits.OPERATIONS, math.prod(self.resolution) * getattr(self.function, "cost", 0))

    def samples(self) -> Array:
        """float32, and negative inside. The function is called again only after a field has been set."""
        if self.__dict__.get("_sampled", (None,))[0] != self.revision:
            self.__dict__["_sampled"] = self.revision, self._sample()
        samples: Array = self.__dict__["_sampled"][1]
        return samples

    def _sample(self) -> Array:
        xs, ys, zs = (np.linspace(self.lower[axis], self.upper[axis], self.resolution[axis]) for axis in range(3))
        samples, step = np.empty(self.resolution, np.float32), max(1, _SLAB_SAMPLES // (len(ys) * len(zs)))
        for first in range(0, len(xs), step):
            x, y, z = np.meshgrid(xs[first : first + step], ys, zs, indexing="ij")
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(x, y, z))
            if values.shape != x.shape or values.dtype.kind not in "fiu":
                raise GpurtError(
                    f"Implicit.function must give a real number for each point, but for arrays of shape {x.shape} it"
                    f" gave {values.dtype} of shape {values.shape}"
                )
            samples[first : first + step] = np.fmax(np.fmin(values.astype(np.float64), LARGEST), -LARGEST)
        samples.flags.writeable = False
        return samples
