"""Constructive solid geometry."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import GpurtError
from ..kernels.shapes.csg import MAX_PARTS
from .fields import Array, Checked, Field, instance_of, invalid_value, optional
from .iso_surfaces import Implicit, IsoSurface
from .materials import Material
from .primitives import Plane
from .shapes import Shape
from .transforms import affine

MAX_DEPTH = 64


@dataclass(eq=False)
class Part(Checked):
    """A shape as an operand of CSG. A `material` of None is inherited."""

    shape: Field[Shape] = Field(instance_of(Shape, "a shape"))
    material: Field[Material | None] = Field(optional(instance_of(Material, "a material")), None)
    transform: Field[Array] = Field(affine, None)


def _operands(value: Any) -> tuple[Part, ...]:
    if not isinstance(value, list | tuple) or not value or not all(isinstance(item, Shape | Part) for item in value):
        raise invalid_value("a list of one or more shapes or Parts", value)
    return tuple(item if isinstance(item, Part) else Part(item) for item in value)


@dataclass(eq=False, repr=False)
class Csg(Shape, abstract=True):
    """A solid made of others. `face_id` counts through the faces of its primitives, in the order they are listed."""

    shapes: Field[tuple[Part, ...]] = Field(_operands)

    def check(self) -> None:
        _measure(self, 0, {})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.shapes)} shapes)"


def _measure(shape: Shape, depth: int, known: dict[Shape, tuple[int, int]]) -> tuple[int, int]:
    """How many primitives it has, counting each use, and how deep it nests."""
    if not isinstance(shape, Csg):
        if isinstance(shape, IsoSurface | Implicit) or not (shape.is_solid or isinstance(shape, Plane)):
            raise GpurtError(
                f"this {type(shape).__name__} cannot be part of a CSG solid; use planes, spheres, boxes, tori, convex"
                " polyhedra, and capped cylinders, cones and quadrics"
            )
        return 1, 0
    if depth + known.get(shape, (0, 1))[1] > MAX_DEPTH:
        raise GpurtError(f"a CSG solid holds itself, or nests more than {MAX_DEPTH} deep; list operands side by side")
    if shape not in known:
        counts, heights = zip(*(_measure(part.shape, depth + 1, known) for part in shape.shapes), strict=True)
        if sum(counts) > MAX_PARTS:
            raise GpurtError(f"a CSG solid has {sum(counts):,} primitives or more, and the limit is {MAX_PARTS:,}")
        known[shape] = sum(counts), 1 + max(heights)
    return known[shape]


class Union(Csg):
    """All that is in any of `shapes`. Surfaces inside it are gone, as glass needs."""

    @property
    def is_solid(self) -> bool:
        return all(part.shape.is_solid for part in self.shapes)


class Intersection(Csg):
    """What is in all of `shapes`."""

    @property
    def is_solid(self) -> bool:
        return any(part.shape.is_solid for part in self.shapes)


class Difference(Csg):
    """What is in the first of `shapes` and in none of the others. A cut has the material of the shape that made it."""

    @property
    def is_solid(self) -> bool:
        return self.shapes[0].shape.is_solid
