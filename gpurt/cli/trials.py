"""Small jobs for `gpurt doctor` to run on a GPU and on the CPU. Between them they launch every kernel."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..backends import Backend
from ..backends.base import Array
from ..backends.cuda import CudaBackend
from ..backends.device_arrays import export
from ..formats import load
from ..scene import Mesh, Scene
from ..tracer import Tracer

_RAYS = 2048
_OCTAHEDRON = [(0, 1, 2), (1, 3, 2), (3, 4, 2), (4, 0, 2), (1, 0, 5), (3, 1, 5), (4, 3, 5), (0, 4, 5)]


def _render(backend: Backend, scene: str = "cornell", accel: str = "bvh", show: str = "color", **options: Any) -> Array:
    passes = [show] * (show != "color")
    frame = Tracer(load(scene), backend, accel).render(size=(48, 48), spp=16, passes=passes, **options)
    return np.asarray(frame[show]).reshape(48 * 48, -1)


def _query(ask: Callable[[Tracer, Array, Array], Any], backend: Backend) -> Array:
    """Random rays in and around an octahedron."""
    scene = Scene()
    scene.add(Mesh(np.concatenate([np.eye(3), -np.eye(3)]), _OCTAHEDRON))
    origins, directions = np.random.default_rng(0).uniform(-1.0, 1.0, (2, _RAYS, 3))
    return np.asarray(ask(Tracer(scene, backend), origins, directions), np.float64).reshape(_RAYS, -1)


def _second_hits(tracer: Tracer, origins: Array, directions: Array) -> Array:
    return tracer.intersect(origins, directions, ignore=tracer.intersect(origins, directions)).t


def _all_hits(tracer: Tracer, origins: Array, directions: Array) -> Array:
    hits = tracer.intersect_all(origins, directions)
    return np.bincount(hits.ray_id, hits.t, _RAYS)


def _winding_numbers(tracer: Tracer, points: Array, _: Array) -> Array:
    """With a face taken out, since a closed mesh is asked by rays."""
    mesh = tracer.scene.nodes[0].content
    assert isinstance(mesh, Mesh)
    mesh.faces = mesh.faces[1:]
    tracer.update()
    return tracer.winding_number(points)


def _device_arrays(backend: Backend) -> Array:
    """Whole-number directions, which a kernel must convert, with results left on the device."""

    def ask(tracer: Tracer, origins: Array, directions: Array) -> Any:
        steps = np.round(100.0 * directions).astype(np.int32)
        if not isinstance(backend, CudaBackend):
            return tracer.intersect(origins, steps).t
        found: Any = tracer.intersect(origins, export(backend, backend.upload(steps), steps.shape, steps.dtype)).t
        return found.get()

    return 100.0 * _query(ask, backend)


def _refit(backend: Backend) -> Array:
    """An octahedron that is stretched after its tree is built. On a GPU, its vertices are there."""

    def placed(points: Array) -> Any:
        if not isinstance(backend, CudaBackend):
            return points
        return export(backend, backend.upload(points), points.shape, points.dtype)

    def ask(tracer: Tracer, origins: Array, directions: Array) -> Array:
        mesh = tracer.scene.nodes[0].content
        assert isinstance(mesh, Mesh)
        for points in [mesh.vertices * stretch for stretch in (0.5, (1.5, 0.7, 1.2))]:
            mesh.vertices = placed(points)
            tracer.update()
        return tracer.intersect(origins, directions).t

    return _query(ask, backend)


TRIALS: dict[str, Callable[[Backend], Array]] = {
    "path": _render,
    "guiding": partial(_render, guiding=True),
    "whitted": partial(_render, integrator="whitted"),
    "raycast": partial(_render, integrator="raycast"),
    "ao": partial(_render, integrator="ao"),
    "passes": partial(_render, integrator="ao", show="position"),
    "shapes": partial(_render, scene="shapes", integrator="raycast"),
    "costs": partial(_render, accel="kdtree", integrator="ao", show="cost"),
    "intersect": partial(_query, lambda tracer, *rays: tracer.intersect(*rays).normal),
    "occluded": partial(_query, Tracer.occluded),
    "ignore": partial(_query, _second_hits),
    "all hits": partial(_query, _all_hits),
    "distance": partial(_query, lambda tracer, points, _: tracer.signed_distance(points)),
    "albedo": partial(_query, lambda tracer, *rays: tracer.intersect(*rays, fields=["albedo"]).albedo),
    "winding": partial(_query, _winding_numbers),
    "meter": partial(_query, lambda tracer, *rays: tracer.ambient_occlusion(*rays, spp=4)),
    "arrays": _device_arrays,
    "refit": _refit,
}
"""Each gives a row of numbers for each pixel or ray."""


def seconds_of(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def compare(found: Array, expected: Array) -> tuple[bool, str]:
    """Both backends take the same samples, so only the few that rounding sends another way may differ."""
    alike = np.isclose(found, expected, rtol=0.02, atol=1e-4, equal_nan=True).all(axis=-1).mean()
    ratio = np.abs(found[np.isfinite(found)]).sum() / np.abs(expected[np.isfinite(expected)]).sum()
    text = f"{alike:.1%} of {len(found):,} results match the CPU's; ratio of means {ratio:.4f}"
    return bool(alike > 0.95 and abs(ratio - 1.0) < 0.01), text
