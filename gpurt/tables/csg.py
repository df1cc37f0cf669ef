"""A CSG solid as the program that `kernels.shapes.csg` runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.base import Array, new_table
from ..errors import GpurtError, warn
from ..kernels.maths import ROUNDING
from ..kernels.shapes import csg
from ..kernels.shapes.csg import Operation
from ..kernels.shapes.dispatch import ShapeKind
from ..scene import Difference, Material, Shape, Union
from ..scene.csg import Csg
from ..scene.fields import LARGEST
from ..scene.transforms import IDENTITY
from .contents import Content, ShapeWriter, encode_shape

_EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])
_LEAST_REACH = 1e-3
"""The least `Solid.reach`, in the solid's own units: crossings farther apart than that along a ray never coincide.

Grazing rays need it to be well above the tolerance.
"""


class _Primitive(NamedTuple):
    content: Content
    matrix: Array
    material: int
    is_complement: bool
    box: Array


class _Term(NamedTuple):
    """A node of the CSG tree: a primitive, or two terms joined.

    Outside `box`, every point is inside the term if `inside_beyond`, and otherwise none is. Evaluating it takes `slots`
    lists of crossings.
    """

    operation: Operation
    operands: tuple[_Term, ...]
    primitive: int
    box: Array
    inside_beyond: bool
    slots: int


def _join(operation: Operation, a: _Term, b: _Term) -> _Term:
    # Outside its box, an operand that is everywhere inside decides a union by itself. One that is everywhere outside
    # decides an intersection.
    settles = operation == Operation.UNION
    settling = np.array([term.box for term in (a, b) if term.inside_beyond == settles])
    if len(settling):
        box = np.array([settling[:, 0].max(axis=0), settling[:, 1].min(axis=0)])
    else:
        box = np.array([np.minimum(a.box[0], b.box[0]), np.maximum(a.box[1], b.box[1])])
    operands = (a, b) if a.slots >= b.slots else (b, a)
    slots = max(operands[0].slots, operands[1].slots + 1)
    return _Term(operation, operands, -1, box, settles == bool(len(settling)), slots)


def _join_all(operation: Operation, terms: Sequence[_Term]) -> _Term:
    """Joins nearby terms first, like a BVH, so that bounding boxes cull most of a large solid."""
    if len(terms) == 1:
        return terms[0]
    middles = np.clip([term.box for term in terms], -LARGEST, LARGEST).mean(axis=1)
    order = np.argsort(middles[:, np.ptp(middles, axis=0).argmax()], kind="stable")
    first, second = (_join_all(operation, [terms[index] for index in half]) for half in np.array_split(order, 2))
    return _join(operation, first, second)


class _Flattener:
    """Pushes transforms, materials and complements down to the primitives."""

    def __init__(self, writer: ShapeWriter) -> None:
        self.writer = writer
        self.primitives: list[_Primitive] = []
        self._contents: dict[Shape, Content] = {}

    def term(self, shape: Shape, matrix: Array, material: Material | None, is_complement: bool) -> _Term:
        if not isinstance(shape, Csg):
            return self._primitive(shape, matrix, material, is_complement)
        terms = [
            self.term(
                part.shape,
                matrix @ part.transform,
                part.material or material,
                is_complement != (index > 0 and isinstance(shape, Difference)),
            )
            for index, part in enumerate(shape.shapes)
        ]
        return _join_all(
            Operation.UNION if isinstance(shape, Union) != is_complement else Operation.INTERSECTION, terms
        )

    def _primitive(self, shape: Shape, matrix: Array, material: Material | None, is_complement: bool) -> _Term:
        if shape not in self._contents:
            self._contents[shape] = encode_shape(shape, self.writer)
        content = self._contents[shape]
        matrix, box = matrix @ content.node_from_own, _EVERYWHERE
        sizes = np.abs(matrix[:3]).max(axis=0)
        if not (sizes.max() <= LARGEST and sizes[:3].min() >= 0.5 / LARGEST and np.linalg.cond(matrix[:3, :3]) < 1e15):
            raise GpurtError(f"the transforms of a {type(shape).__name__} in it flatten it, or take it past 1e15")
        if not content.unbounded:
            middle = matrix[:3, :3] @ (content.lower + content.upper) / 2.0 + matrix[:3, 3]
            half = np.abs(matrix[:3, :3]) @ (content.upper - content.lower) / 2.0
            box = np.array([middle - half, middle + half])
        self.primitives.append(_Primitive(content, matrix, self.writer.material_id(material), is_complement, box))
        return _Term(Operation.PART, (), len(self.primitives) - 1, box, is_complement, 1)


def _part_rows(primitives: Sequence[_Primitive], own_from_node: Array) -> Array:
    rows = new_table(csg.Part, len(primitives))
    matrices = own_from_node @ np.array([primitive.matrix for primitive in primitives])
    linear, offsets = matrices[:, :3, :3], matrices[:, :3, 3]
    inverse = np.linalg.inv(linear)
    for column, axis in enumerate("xyz"):
        rows[axis], rows[f"inverse_{axis}"] = linear[:, :, column], inverse[:, :, column]
    contents = [primitive.content for primitive in primitives]
    counts = np.array([content.face_count for content in contents])
    rows["kind"], rows["row"] = [content.kind for content in contents], [content.row for content in contents]
    rows["offset"], rows["first_face"] = offsets, np.cumsum(counts) - counts
    rows["material"] = [primitive.material for primitive in primitives]
    rows["is_complement"] = [primitive.is_complement for primitive in primitives]
    sizes = np.abs(linear).max(axis=(1, 2)) * [not content.unbounded for content in contents]
    skews = (np.abs(linear) @ np.abs(inverse)).sum(axis=2).max(axis=1)
    rows["tolerance"] = 4.0 * ROUNDING * skews * (4.0 + np.abs(offsets).max(axis=1) + sizes)
    return rows


def _step_rows(root: _Term, center: Array, size: float, padding: float) -> Array:
    steps: list[tuple[_Term, Operation]] = []
    resumes: dict[int, int] = {}

    def emit(term: _Term) -> None:
        first = len(steps)
        steps.append((term, Operation.GUARD if term.operands else Operation.PART))
        if term.operands:
            emit(term.operands[0])
            emit(term.operands[1])
            steps.append((term, term.operation))
        resumes[first] = len(steps)

    emit(root)
    rows, boxes = new_table(csg.Step, len(steps)), (np.array([term.box for term, _ in steps]) - center) / size
    rows["lower"], rows["upper"] = boxes[:, 0] - padding, boxes[:, 1] + padding
    rows["operation"], rows["part"] = [operation for _, operation in steps], [term.primitive for term, _ in steps]
    rows["inside_beyond"] = [term.inside_beyond for term, _ in steps]
    rows["resume"][list(resumes)] = list(resumes.values())
    return rows


def _finite_box(root: _Term, primitives: Sequence[_Primitive]) -> Array:
    """Around the solid, or if that has no end, around its bounded primitives. NaN if there are none."""
    if np.isfinite(root.box).all():
        return root.box
    boxes = np.array([primitive.box for primitive in primitives if not primitive.content.unbounded])
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]) if len(boxes) else np.full((2, 3), np.nan)


@encode_shape.register
def _csg(shape: Csg, writer: ShapeWriter) -> Content:
    flattener = _Flattener(writer)
    root, primitives = flattener.term(shape, IDENTITY, None, False), flattener.primitives
    box, is_empty = _finite_box(root, primitives), bool((root.box[0] >= root.box[1]).any())
    if is_empty:
        warn(f"{shape!r} is empty, because the shapes that it intersects do not meet")
        box = np.full((2, 3), np.nan)
    center, size = box.mean(axis=0), float((box[1] - box[0]).max()) / 2.0
    if np.isnan(size):
        center, size = primitives[0].matrix[:3, 3], 1.0
    matrix = np.diag([size] * 3 + [1.0])
    matrix[:3, 3] = center
    parts = _part_rows(primitives, np.linalg.inv(matrix))
    reach = max(_LEAST_REACH, 4.0 * float(parts["tolerance"].max()))
    steps = _step_rows(root, center, size, reach)
    owners = np.repeat(
        np.arange(len(parts), dtype=np.int32), [primitive.content.face_count for primitive in primitives]
    )
    tables = {"steps": steps, "parts": parts, "owners": owners}
    rows = {name: writer.pool.append_bytes(table) for name, table in tables.items()}
    row = writer.store_record(csg.Solid, step_count=len(steps), reach=reach, **rows)
    lower, upper = (box - center) / size
    return Content(ShapeKind.CSG, row, matrix, lower, upper, not np.isfinite(root.box).all(), len(owners))
