"""The sums of a picture's samples, which are all that films, checkpoints and clusters exchange."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends.base import Array
from ..kernels.layout.render import Count
from ..limits import check_memory

CATCHER_SUMS = ("catching", "caught", "unshadowed", "lost_squares")


def check_fits(size: tuple[int, int], aux: bool) -> None:
    """Raises if the host lacks the memory to resolve a frame of this size, going by the bytes per pixel."""
    what = f"a picture of {size[0]} x {size[1]}"
    check_memory(size[0] * size[1] * (240 if aux else 100), what, "choose a smaller size")


class Sums(NamedTuple):
    """Sums over each pixel's samples, as (height, width, ...) arrays. The sums of disjoint ranges of samples add up.

    `covered` counts the camera rays that hit something. `counts` is indexed by `Count`. `albedo`, `normal` and
    `squares` are the auxiliary sums, which are None unless they were asked for.

    A transparent picture with shadow catchers leaves them out of all those. `catching` counts the camera rays that hit
    one, `caught` is their light, and `unshadowed` what that would be without the scene's other objects.
    `lost_squares` is auxiliary: the squares of the last, less those of `caught`.
    """

    color: Array
    samples: Array
    covered: Array
    counts: Array
    albedo: Array | None
    normal: Array | None
    squares: Array | None
    catching: Array | None = None
    caught: Array | None = None
    unshadowed: Array | None = None
    lost_squares: Array | None = None

    @classmethod
    def zeros(cls, size: tuple[int, int], aux: bool) -> Sums:
        check_fits(size, aux)
        shape = size[::-1]
        albedo, normal, squares = (np.zeros((*shape, 3)) if aux else None for _ in range(3))
        samples, covered = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
        return cls(np.zeros((*shape, 3)), samples, covered, np.zeros(len(Count), np.int64), albedo, normal, squares)

    def plus(self, other: Sums) -> Sums:
        """Both together, with the floats as float64."""
        return Sums._make(map(_added, self._fields, self, other))

    def shadow_variance(self) -> Array:
        """The variance of one sample of the light that a pixel's catchers lose to the objects.

        A sample mostly loses all of its light or none, so the square of its loss is the loss of its square.
        """
        assert self.lost_squares is not None and self.unshadowed is not None
        samples = np.maximum(self.samples, 1)[..., None]
        lost = (self.unshadowed - self.caught) / samples
        variance: Array = np.maximum(0.0, np.abs(self.lost_squares) / samples - lost**2)
        return variance

    def per_pixel(self, change: Callable[[Array], Array]) -> Sums:
        """With `change` applied to each array that has a row for each pixel."""
        arrays = self._asdict().items()
        return Sums._make(array if name == "counts" or array is None else change(array) for name, array in arrays)


def _added(name: str, a: Array | None, b: Array | None) -> Array | None:
    """Sums that start from `zeros` gain the catchers' arrays when they first meet them."""
    if a is None or b is None:
        return (b if a is None else a) if name in CATCHER_SUMS else None
    total: Array = np.add(a, b, dtype=np.float64 if a.dtype.kind == "f" else a.dtype)
    return total
