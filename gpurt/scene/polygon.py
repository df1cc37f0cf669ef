"""A flat polygon. Its triangles are exactly the polygon, and meet their neighbours without a crack."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import GpurtError
from .fields import Array, Field, floats, optional
from .shapes import Mesh, Tessellated, uv_rows
from .tessellation import fill_rings
from .transforms import unit_rows


@dataclass(eq=False)
class Polygon(Tessellated):
    """It may be concave, but must not cross itself. Its front is where `vertices` run anticlockwise.

    Without `uvs`, u runs along the first edge, and u and v both span the polygon from 0 to 1.
    """

    vertices: Field[Array] = Field(floats(-1, 3))
    normals: Field[Array | None] = Field(optional(floats(-1, 3)), None)
    uvs: Field[Array | None] = Field(uv_rows, None)

    def check(self) -> None:
        if len(self.vertices) < 3:
            raise GpurtError(f"a Polygon needs 3 vertices or more, not {len(self.vertices)}")
        for name, rows in (("normals", self.normals), ("uvs", self.uvs)):
            if rows is not None and len(rows) != len(self.vertices):
                raise GpurtError(f"Polygon.{name} has {len(rows)} rows, but there are {len(self.vertices)} vertices")

    def tessellate(self) -> Mesh:
        spokes = self.vertices - self.vertices[0]
        normal = unit_rows(np.cross(spokes[:-1], spokes[1:]).sum(axis=0))
        along = unit_rows(spokes[np.argmax(spokes.any(axis=1))])
        flat = spokes @ np.array([along, np.cross(normal, along)]).T
        faces = np.array([(0, 1, 2)]) if len(flat) == 3 else fill_rings([flat])
        uvs = (flat - flat.min(axis=0)) / np.maximum(np.ptp(flat, axis=0), 1e-300) if self.uvs is None else self.uvs
        return Mesh(self.vertices, faces, self.normals, uvs, face_ids=np.zeros(len(faces), np.int32))
