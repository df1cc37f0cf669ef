"""The classical shapes, which kernels intersect exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import GpurtError
from .fields import Array, Field, boolean, direction, floats, number, vector
from .shapes import Shape, extent
from .transforms import unit_rows

MAX_PLANES = 512


def check_corners(shape: Shape, lower: Array, upper: Array) -> None:
    if not (upper - lower >= 1e-15).all():
        raise GpurtError(
            f"{type(shape).__name__}.upper {upper.tolist()} must be greater than lower {lower.tolist()} on every axis"
        )


def _check_axis(shape: Cone | Cylinder) -> None:
    if np.abs(shape.top - shape.base).max() < 1e-15:
        raise GpurtError(f"{type(shape).__name__}.base and top are the same point; a Disc has no height")


@dataclass(eq=False)
class Plane(Shape):
    """An infinite plane. In CSG it stands for all that lies behind it."""

    point: Field[Array] = Field(vector, (0, 0, 0))
    normal: Field[Array] = Field(direction, (0, 1, 0))


@dataclass(eq=False)
class Disc(Shape):
    center: Field[Array] = Field(vector, (0, 0, 0))
    normal: Field[Array] = Field(direction, (0, 1, 0))
    radius: Field[float] = Field(extent, 1.0)
    inner_radius: Field[float] = Field(number(0.0), 0.0)

    def check(self) -> None:
        if self.inner_radius >= self.radius:
            raise GpurtError(f"Disc.inner_radius {self.inner_radius:g} must be less than its radius {self.radius:g}")


@dataclass(eq=False)
class Box(Shape):
    lower: Field[Array] = Field(vector, (-1, -1, -1))
    upper: Field[Array] = Field(vector, (1, 1, 1))

    def check(self) -> None:
        check_corners(self, self.lower, self.upper)

    @property
    def is_solid(self) -> bool:
        return True


@dataclass(eq=False)
class Cylinder(Shape):
    """`base` and `top` are the centres of its ends."""

    base: Field[Array] = Field(vector, (0, 0, 0))
    top: Field[Array] = Field(vector, (0, 1, 0))
    radius: Field[float] = Field(extent, 1.0)
    capped: Field[bool] = Field(boolean, True)

    def check(self) -> None:
        _check_axis(self)

    @property
    def is_solid(self) -> bool:
        return self.capped


@dataclass(eq=False)
class Cone(Shape):
    """`base` and `top` are the centres of its ends. With both radii above 0 it is truncated."""

    base: Field[Array] = Field(vector, (0, 0, 0))
    top: Field[Array] = Field(vector, (0, 1, 0))
    base_radius: Field[float] = Field(number(0.0), 1.0)
    top_radius: Field[float] = Field(number(0.0), 0.0)
    capped: Field[bool] = Field(boolean, True)

    def check(self) -> None:
        _check_axis(self)
        if max(self.base_radius, self.top_radius) < 1e-15:
            raise GpurtError("Cone.base_radius or top_radius must be above 0")

    @property
    def is_solid(self) -> bool:
        return self.capped


@dataclass(eq=False)
class Torus(Shape):
    """All within `minor_radius` of a circle of `major_radius` about `axis`."""

    center: Field[Array] = Field(vector, (0, 0, 0))
    axis: Field[Array] = Field(direction, (0, 1, 0))
    major_radius: Field[float] = Field(extent, 1.0)
    minor_radius: Field[float] = Field(extent, 0.25)

    @property
    def is_solid(self) -> bool:
        return True


@dataclass(eq=False)
class Quadric(Shape):
    """Where the sum of `coefficients` times (xx, yy, zz, xy, xz, yz, x, y, z, 1) is zero, from `lower` to `upper`.

    The inside is where the sum is negative. With `capped`, the sides of the box close it.
    """

    coefficients: Field[Array] = Field(floats(10))
    lower: Field[Array] = Field(vector, (-1, -1, -1))
    upper: Field[Array] = Field(vector, (1, 1, 1))
    capped: Field[bool] = Field(boolean, True)

    def check(self) -> None:
        check_corners(self, self.lower, self.upper)
        if not self.coefficients[:9].any():
            raise GpurtError("Quadric.coefficients describe no surface: one of the first nine must not be 0")

    @property
    def is_solid(self) -> bool:
        return self.capped


@dataclass(eq=False)
class ConvexPolyhedron(Shape):
    """Where a x + b y + c z + d <= 0 for every row (a, b, c, d) of `planes`. They must enclose a finite volume."""

    planes: Field[Array] = Field(floats(-1, 4))
    _corners = None

    def check(self) -> None:
        self.corners()

    @property
    def is_solid(self) -> bool:
        return True

    def corners(self) -> Array:
        """Its vertices, each several times."""
        known: tuple[Array, Array] | None = self._corners
        if known is None or known[0] is not self.planes:
            known = self.__dict__["_corners"] = self.planes, _polyhedron_corners(self.planes)
        return known[1]


def _polyhedron_corners(planes: Array) -> Array:
    """Clip the line where each two planes meet by all the others. What is left of the lines is the edges."""
    if not 4 <= len(planes) <= MAX_PLANES:
        raise GpurtError(f"ConvexPolyhedron.planes has {len(planes)} rows, and needs from 4 to {MAX_PLANES}")
    lengths = np.linalg.norm(planes[:, :3], axis=1)
    if lengths.min() < 1e-30:
        raise GpurtError(f"ConvexPolyhedron.planes has no normal in row {lengths.argmin()}")
    normals, offsets = planes[:, :3] / lengths[:, None], planes[:, 3] / lengths
    slack, ends = 1e-13 * np.abs(offsets).max(), [np.empty((0, 3))]
    for index, (normal, offset) in enumerate(zip(normals, offsets, strict=True)):
        along = np.cross(normal, normals[:index])
        sines = np.linalg.norm(along, axis=1)
        meeting = np.flatnonzero(sines > 1e-9)
        along = unit_rows(along[meeting])
        across = (offsets[meeting] - offset * (normals[meeting] @ normal)) / sines[meeting]
        points = -offset * normal - np.cross(along, normal) * across[:, None]
        heights, rates = points @ normals.T + offsets - slack, along @ normals.T
        heights[:, index] = heights[np.arange(len(meeting)), meeting] = -1.0
        rates[:, index] = rates[np.arange(len(meeting)), meeting] = 0.0
        is_level = np.abs(rates) < 1e-12
        steps = -heights / np.where(is_level, 1.0, rates)
        near = np.where(~is_level & (rates < 0.0), steps, -np.inf).max(axis=1)
        far = np.where(~is_level & (rates > 0.0), steps, np.inf).min(axis=1)
        kept = (near <= far) & ~(is_level & (heights > 0.0)).any(axis=1)
        if np.isinf(far[kept] - near[kept]).any():
            raise GpurtError("ConvexPolyhedron.planes leave it open on one side; add a plane there")
        ends += [points[kept] + along[kept] * step[kept, None] for step in (near, far)]
    corners = np.concatenate(ends)
    if not len(corners) or (corners.mean(axis=0) @ normals.T + offsets).max() > -4.0 * slack - 1e-15:
        raise GpurtError("ConvexPolyhedron.planes enclose no finite volume; the inside is a x + b y + c z + d <= 0")
    return corners
