"""The passes over a mesh's faces and vertices that every build makes."""

from __future__ import annotations

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..kernels.lang import Buffer, Byte, Double, Kernel, Record, Table, Vec3, device, real, recast
from ..kernels.layout.geometry import Block, Face
from ..scene import Mesh
from ..scene.transforms import IDENTITY, transform_points

_LEAST_COMPILED = 200
"""With fewer faces and vertices, NumPy is done before a kernel is launched."""
_RUN = 16384
"""How many faces, and how many vertices, one index of the kernel stores."""


class _Job(Record):
    """With `stores` it fills `faces` and `positions`, and otherwise `bounds`."""

    corners: Table[int]
    vertices: Table[Double]
    matrix: Table[Double]
    used: Buffer[Byte]
    bounds: Buffer[Double]
    faces: Buffer[Face]
    positions: Buffer[Block]
    face_count: int
    vertex_count: int
    stores: int


@device
def _moved(job: _Job, vertex: int, axis: int) -> Double:
    row, point = recast(job.matrix, 4 * axis, Double), recast(job.vertices, 3 * vertex, Double)
    return row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]


@device
def _bound(job: _Job) -> None:
    corners, used, bounds = job.corners, job.used, job.bounds
    for corner in range(3 * job.face_count):
        used[corners[corner]] = 1
    low_x, low_y, low_z, high_x, high_y, high_z = bounds[0], bounds[1], bounds[2], bounds[3], bounds[4], bounds[5]
    for vertex in range(job.vertex_count):
        if used[vertex] != 0:
            x, y, z = _moved(job, vertex, 0), _moved(job, vertex, 1), _moved(job, vertex, 2)
            low_x, low_y, low_z = min(low_x, x), min(low_y, y), min(low_z, z)
            high_x, high_y, high_z = max(high_x, x), max(high_y, y), max(high_z, z)
    bounds[0], bounds[1], bounds[2], bounds[3], bounds[4], bounds[5] = low_x, low_y, low_z, high_x, high_y, high_z


@device
def _pass(job: _Job, index: int) -> None:
    if job.stores == 0:
        _bound(job)
        return
    for row in range(index * _RUN, min(job.face_count, (index + 1) * _RUN)):
        face, corners = job.faces[row], recast(job.corners, 3 * row, int)
        face.a, face.b, face.c, face.id = corners[0], corners[1], corners[2], row
    for row in range(index * _RUN, min(job.vertex_count, (index + 1) * _RUN)):
        job.positions[row].xyz = Vec3(real(_moved(job, row, 0)), real(_moved(job, row, 1)), real(_moved(job, row, 2)))


POSITIONS = Kernel("mesh-positions", _pass, _Job)


def _run(cpu: CpuBackend, count: int, mesh: Mesh, matrix: Array, **fields: Array | int) -> None:
    fields["corners"], fields["face_count"] = np.ascontiguousarray(mesh.faces, np.int32), len(mesh.faces)
    fields["vertices"], fields["vertex_count"] = np.ascontiguousarray(mesh.vertices, np.float64), len(mesh.vertices)
    cpu.run(POSITIONS, count, count > 8, matrix=np.ascontiguousarray(matrix, np.float64), **fields)


def _is_small(mesh: Mesh) -> bool:
    return len(mesh.faces) + len(mesh.vertices) < _LEAST_COMPILED


def mesh_bounds(mesh: Mesh, matrix: Array = IDENTITY) -> tuple[Array, Array]:
    """The bounds of only the vertices that faces use, since a file's parts may share one list of vertices.

    NaN for no faces.
    """
    if not len(mesh.faces):
        return np.full(3, np.nan), np.full(3, np.nan)
    if _is_small(mesh):
        corners = transform_points(matrix, mesh.vertices)[mesh.faces.reshape(-1)]
        return corners.min(axis=0), corners.max(axis=0)
    bounds = np.repeat([np.inf, -np.inf], 3)
    _run(CpuBackend(1), 1, mesh, matrix, used=np.zeros(len(mesh.vertices), np.uint8), bounds=bounds)
    return bounds[:3], bounds[3:]


def store_positions(cpu: CpuBackend, mesh: Mesh, matrix: Array, center: Array, faces: Array, positions: Array) -> None:
    """Fill rows of four numbers with the mesh as `matrix` moves it, less `center`. A face's `id` is its row."""
    matrix = matrix.copy()
    matrix[:3, 3] -= center
    if _is_small(mesh):
        faces[:, :3], faces[:, 3] = mesh.faces, np.arange(len(faces))
        positions[:, :3] = transform_points(matrix, mesh.vertices)
    else:
        count = -(-max(len(mesh.faces), len(mesh.vertices)) // _RUN)
        _run(cpu, count, mesh, matrix, faces=faces, positions=positions, stores=1)
