"""pbrt's `curve`. A head of hair has a statement for each strand, so strands that look alike become one shape."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...errors import GpurtError
from ...scene import Group, Material
from ...scene.fields import LARGEST, Array
from ..common.clouds import has_images
from ..common.placing import flattens
from ..common.spline_curves import cubic_spans, flattened
from .parameters import Parameters

_OUTCOMES = {
    "flat": "a flat curve is drawn as a round tube of its width, so it is shaded as a cylinder",
    "ribbon": "a ribbon is drawn as a round tube of its width, and its normals are skipped",
}


class _Batch(NamedTuple):
    group: Group
    material: Material
    transform: bytes
    basis: str
    degree: int


def _checked_points(given: Parameters, basis: str, degree: int) -> Array:
    if basis not in ("bezier", "bspline") or degree not in (2, 3):
        raise GpurtError(f"a curve is a bezier or a bspline of degree 2 or 3, not {basis[:40]!r} of degree {degree}")
    points = given.rows("P", 3)
    if points is None or len(points) <= degree or (basis == "bezier" and (len(points) - 1) % degree):
        more = f"or more by steps of {degree}" if basis == "bezier" else "or more"
        raise GpurtError(f'a {basis} curve of degree {degree} needs {degree + 1} points in "point3 P", {more}')
    if np.abs(points).max() > LARGEST:
        raise GpurtError(f"a curve's coordinates must be within {LARGEST:g}")
    return points


class Strands:
    def __init__(self) -> None:
        self._batches: dict[_Batch, list[tuple[Array, float, float]]] = defaultdict(list)

    def read(self, given: Parameters, group: Group, material: Material, transform: Array) -> None:
        basis, degree, width = given.string("basis", "bezier"), given.integer("degree", 3), given.number("width", 1.0)
        points = _checked_points(given, basis, degree)
        start, end = given.number("width0", width), given.number("width1", width)
        if not 0.0 <= min(start, end) <= max(start, end) <= LARGEST:
            raise GpurtError(f"a curve's width must be from 0 to {LARGEST:g}")
        if (kind := given.string("type", "flat")) != "cylinder":
            given.note(_OUTCOMES.get(kind, f"there is no curve of type {kind[:40]!r}, so it is a cylinder"))
        given.ignore("N", "splitdepth")
        if material.opacity != 0.0:
            batch = _Batch(group, material, transform.tobytes(), basis, degree)
            if batch not in self._batches:
                if flattens(transform):
                    given.note("a curve whose transform flattens it is skipped")
                    return
                if has_images(material):
                    given.note("a curve's textures repeat on each of its segments")
            self._batches[batch].append((points, start / 2.0, end / 2.0))

    def add_to_groups(self) -> None:
        for batch, strands in self._batches.items():
            points, starts, ends = zip(*strands, strict=True)
            spans, counts = cubic_spans(np.vstack(points), np.array([*map(len, points)]), batch.basis, batch.degree)
            # The radius is linear in the parameter of the whole strand.
            owners = np.repeat(np.arange(len(counts)), counts)[:, None]
            steps = np.arange(len(spans))[:, None] - (np.cumsum(counts) - counts)[owners] + np.arange(4) / 3.0
            shares = steps / counts[owners]
            radii = (1.0 - shares) * np.array(starts)[owners] + shares * np.array(ends)[owners]
            curves = flattened(np.dstack([spans, radii]), counts)
            batch.group.add(curves, batch.material, np.frombuffer(batch.transform).reshape(4, 4))
