"""Builds the path guiding tables for a scene and a view, by tracing photons and fitting lobes to them.

Three short pilot runs find the region that camera paths reach, where in it they land, and where light lands. The main
run then splits photons where there are more paths than light, as in a room that is lit through a door. Where no path
goes, as on the roof of that room, no photon is kept and nothing is guided.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backends import Memory
from ...backends.base import Array, Progress, new_table
from ...backends.native import native
from ...kernels.guiding.emission import EMISSION_DISC_RADIUS
from ...kernels.guiding.photons import PHOTONS
from ...kernels.layout.guiding import COARSE_SHIFT, RAYS_PER_THREAD, VOXELS, Guidance, Photon, PhotonJob
from ...tables import SceneTables
from ...tables.view import view_variant
from .cells import ASSIGN_CELLS, assign_cells
from .fitting import FIT, fit_cells

RAYS_A_PIXEL, MOST_RAYS = 16, 2**22
BRIEF_RAYS_A_PIXEL, LEAST_BRIEF_RAYS = 4, 2**17
"""Brief learning is for guiding that nobody asked for. It has most of the gain, in a quarter of the time."""
MOST_SPLITS = 16


class Learned(NamedTuple):
    """`record` is a `Guidance`, or None if there was nothing to learn. It points into `tables`."""

    record: Memory | None
    tables: list[Memory]


class _Latest(NamedTuple):
    world: Array
    shot: tuple[bytes, int, int, bool]
    learned: Learned


_latest: weakref.WeakKeyDictionary[SceneTables, _Latest] = weakref.WeakKeyDictionary()
"""The last result for each scene, since a cluster's worker needs the same again for each range of samples."""


class PhotonTracer:
    """Runs of the photon kernel, which share one job."""

    def __init__(self, tables: SceneTables, view: Array, seed: int, progress: Progress | None = None) -> None:
        self._tables, self._progress = tables, progress
        self._held: dict[str, Memory] = {}
        self.job = new_table(PhotonJob, 1)
        self.job["world"], self.job["view"], self.job["seed"] = tables.world, view, seed
        self.job["region"]["radius"] = 1.0
        self.send("splits", np.ones(VOXELS >> COARSE_SHIFT, np.int32))

    def send(self, field: str, array: Array) -> None:
        self._held[field] = memory = self._tables.backend.upload(array)
        self.job[field] = memory.address

    def run(self, rays: int, max_bounces: int, *, from_camera: bool, is_pilot: bool) -> tuple[Array, Array]:
        """The rows of photons, and their voxels."""
        backend, job, threads = self._tables.backend, self.job, max(1, rays // RAYS_PER_THREAD)
        photons, voxels = (backend.empty(kind, threads * RAYS_PER_THREAD) for kind in (Photon, int))
        job["photons"], job["voxels"], job["thread_count"] = photons.address, voxels.address, threads
        job["max_bounces"], job["from_camera"], job["is_pilot"] = max_bounces, from_camera, is_pilot
        job["run"] += 1
        backend.launch(PHOTONS, view_variant(self._tables, job["view"]), job, threads, self._progress)
        return backend.download(photons), backend.download(voxels)

    def pilot_counts(self, rays: int, max_bounces: int, *, from_camera: bool) -> Array:
        """Makes a pilot run, and returns how many of its rays land in each coarse voxel."""
        _, voxels = self.run(rays, max_bounces, from_camera=from_camera, is_pilot=True)
        return np.bincount(voxels[voxels >= 0] >> COARSE_SHIFT, minlength=VOXELS >> COARSE_SHIFT)

    def aim(self, rays: int, max_bounces: int) -> float:
        """`aim_at` where camera paths land. Returns the share of their rays that do, or 0 if aiming fails."""
        hits, voxels = self.run(rays, min(2, max_bounces), from_camera=True, is_pilot=True)
        points = hits["point"][voxels >= 0]
        return len(points) / len(voxels) if len(points) and self.aim_at(points) else 0.0

    def aim_at(self, points: Array) -> bool:
        """Put the region around most of `points`, and choose how often each light emits. False if none does."""
        tables = self._tables
        assert tables.lights is not None
        lower, upper = np.quantile(points.astype(np.float64), (0.02, 0.98), axis=0)
        center, region = (lower + upper) / 2.0, self.job["region"]
        radius = max((upper - lower).max() / 2.0, 1e-6 * np.abs(center).max(), 1e-15)
        region["center"], region["radius"] = center, radius
        corner = np.nan_to_num(np.abs(tables.bounds - tables.center - center).max(axis=0))
        self.job["far"] = np.linalg.norm(corner) + 2.0 * radius
        sums = np.cumsum(np.append(0.0, tables.lights.fluxes_through(center, EMISSION_DISC_RADIUS * radius)))
        if not sums[-1] > 0.0:
            return False
        self.send("sums", (sums / sums[-1]).astype(np.float32))
        return True


def _ray_count(view: Array, is_brief: bool) -> int:
    pixels = int(view["width"][0]) * int(view["height"][0])
    return min(MOST_RAYS, max(LEAST_BRIEF_RAYS, BRIEF_RAYS_A_PIXEL * pixels) if is_brief else RAYS_A_PIXEL * pixels)


def _learn(
    tables: SceneTables, view: Array, rays: int, max_bounces: int, seed: int, progress: Progress
) -> list[Memory]:
    """The record and its tables, or nothing."""
    tracer = PhotonTracer(tables, view, seed, progress)
    if not tracer.aim(rays // 256, max_bounces):
        return []
    paths = tracer.pilot_counts(rays // 64, min(3, max_bounces), from_camera=True)
    light = tracer.pilot_counts(rays // 32, max_bounces, from_camera=False)
    wanted = 2.0 * (paths / max(1, paths.sum())) * (light.sum() / (light + 1.0))
    tracer.send("splits", wanted.clip(paths > 0, MOST_SPLITS).astype(np.int32))

    photons, voxels = tracer.run(rays, max_bounces, from_camera=False, is_pilot=False)
    photon_cells = assign_cells(tables.cpu, voxels)
    photon_cells.cell_of_voxel.reshape(len(paths), -1)[paths == 0] = 0
    cells, lobes = fit_cells(tables.cpu, photons, photon_cells, progress)
    if not cells["lobe_count"].any():
        return []
    record = new_table(Guidance, 1)
    memories = [tables.backend.upload(array) for array in (photon_cells.cell_of_voxel, cells, lobes)]
    record["region"] = tracer.job["region"]
    record["voxels"], record["cells"], record["lobes"] = (memory.address for memory in memories)
    return [tables.backend.upload(record), *memories]


def prepare_learning(tables: SceneTables, view: Array) -> None:
    """Compile what `guidance_for` runs, so that no time limit is spent on that."""
    tables.backend.prepare(PHOTONS, view_variant(tables, view))
    for kernel in (ASSIGN_CELLS, FIT):
        native(kernel)


def guidance_for(
    tables: SceneTables, view: Array, max_bounces: int, seed: int, is_brief: bool, working: Callable[[], None]
) -> Learned:
    """Learns the path guiding, or returns the last result if that still applies.

    It depends only on the scene and these arguments, so a sample is the same however the render is divided up.
    `working` is called often, and may raise.
    """
    shot, latest = (view.tobytes(), max_bounces, seed, is_brief), _latest.get(tables)
    if latest and latest.world is tables.world and latest.shot == shot:
        return latest.learned
    memories = _learn(tables, view, _ray_count(view, is_brief), max_bounces, seed, lambda _: working())
    learned = Learned(memories[0] if memories else None, memories[1:])
    _latest[tables] = _Latest(tables.world, shot, learned)
    return learned
