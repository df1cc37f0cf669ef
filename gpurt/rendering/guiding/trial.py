"""Decides whether path guiding is likely to repay its time, from a trial that costs a fraction of a sample a pixel.

It counts and never times, and has a seed of its own, so the same scene and view always get the same answer.
The thresholds were chosen on the scenes of `benchmarks/guiding.py`.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backends.base import Array
from ...kernels.flags import SPECULAR
from ...kernels.guiding.photons import PHOTONS
from ...kernels.integrators.path import PATH
from ...kernels.lang import Kernel, Long
from ...kernels.layout.render import COUNT_ROWS, COUNT_STRIDE, Pixel
from ...kernels.layout.shading import LightKind
from ...tables import SceneTables
from ...tables.view import tile_indices, view_variant
from .learning import PhotonTracer

_SEED = 0x7E57
_PILOT_PIXELS, _MOST_PILOT_PIXELS = 1 / 12, 2**14
"""The pilot picture has this share of the render's pixels, up to this many."""
_PHOTONS, _MOST_PHOTONS = 1 / 4, 2**16
"""The same for the rays that look for caustics."""
_BLOCK = 6
"""The pilot's noise is its variance within squares of this many pixels a side."""

_INDIRECT_SHARE = 0.28
"""Guiding gains in rooms, where at least this share of the light has bounced."""
_SMALL_SCENE, _SMALL_SCENE_NOISE = 2000, 1.5
"""With fewer triangles, rays are so cheap that guiding adds 40% to their time. So such a room must be noisy too."""
_GREAT_NOISE = 4.0
"""This much noise is worth guiding in any scene. Light that comes through a small opening has it."""
_CAUSTIC_NOISE = 0.09
_SHARP = 2.0
"""Light whose `Photon.sharpness` is less than this is no caustic."""
_SUN_PEAK = 200.0
"""An environment image casts caustics if some texel is this many times as bright as its mean."""


class IndirectLight(NamedTuple):
    """Its share of a pixel's light, and the variance that it adds to a sample, relative to the pixel's square."""

    share: float
    noise: float


class _Verdict(NamedTuple):
    world: Array
    shot: bytes
    is_worth_it: bool


_latest: weakref.WeakKeyDictionary[SceneTables, _Verdict] = weakref.WeakKeyDictionary()
"""The last for each scene, since a cluster's worker needs the same again for each range of samples."""


def _pilot(tables: SceneTables, job: Array, max_bounces: int, working: Callable[[], None]) -> Array:
    """The brightness of a small picture of one sample a pixel, as a row for each of its blocks."""
    job, backend = job.copy(), tables.backend
    view, pixel_count = job["view"], int(job["view"]["width"][0]) * int(job["view"]["height"][0])
    shrink = math.sqrt(pixel_count / min(pixel_count * _PILOT_PIXELS, _MOST_PILOT_PIXELS))
    across, down = (max(1, round(int(view[side][0]) / shrink / _BLOCK)) for side in ("width", "height"))
    size = across * _BLOCK, down * _BLOCK
    for name in ("to_x", "to_y"):
        view[name] *= (view["width"][0] / size[0], view["height"][0] / size[1], 1.0)
    view["width"], view["height"] = size
    pixels, counts = backend.zeros(Pixel, math.prod(size)), backend.zeros(Long, COUNT_ROWS * COUNT_STRIDE)
    job["pixels"], job["counts"], job["has_aux"] = pixels.address, counts.address, 0
    job["seed"], job["max_bounces"] = _SEED, max_bounces
    backend.add_samples(PATH, view_variant(tables, view), job, tile_indices(size), range(1), lambda _: working())
    brightness: Array = backend.download(pixels)["color"].mean(axis=-1, dtype=np.float64)
    return brightness.reshape(down, _BLOCK, across, _BLOCK).swapaxes(1, 2).reshape(-1, _BLOCK**2)


def indirect_light(tables: SceneTables, job: Array, working: Callable[[], None]) -> IndirectLight:
    """From pilot pictures with the same samples: a whole one, and one of direct light alone.

    Next event estimation never samples a constant sky, so its direct light counts toward the noise.
    """
    whole, direct = (_pilot(tables, job, bounces, working) for bounces in (int(job["max_bounces"][0]), 1))
    means, sampled = whole.mean(axis=1), direct
    if not (is_lit := means > 0.0).any():
        return IndirectLight(0.0, 0.0)
    if job["world"]["sky"].any():
        job = job.copy()
        job["world"]["sky"] = 0.0
        sampled = _pilot(tables, job, 1, working)
    dark = 0.25 * float(np.median(means[is_lit]))  # Noise in what is much darker than the rest hardly shows.
    share, noise = (whole - direct).mean(axis=1) / (means + dark), (whole - sampled).var(axis=1) / (means**2 + dark**2)
    return IndirectLight(float(share[is_lit].mean()), float(noise[is_lit].mean()))


def _may_have_caustics(tables: SceneTables) -> bool:
    """Whether it has both something shiny and a small light. The glowing parts of a model do not count."""
    lights = tables.lights
    if lights is None or SPECULAR not in tables.features:
        return False
    has_sun = lights.environment is not None and lights.environment.peak > _SUN_PEAK * lights.environment.mean
    kinds = lights.arrays["lights"]["kind"][: lights.fields["light_count"]]
    return has_sun or (tables.has_own_light and bool((kinds != LightKind.ENVIRONMENT).any()))


def caustic_noise(tables: SceneTables, job: Array, working: Callable[[], None]) -> float:
    """Roughly the relative variance that caustics add to a sample. Camera paths find them too rarely to tell.

    Light that is a share s of the whole, and comes from a solid angle w, adds about pi s / w.
    """
    view, max_bounces = job["view"], int(job["max_bounces"][0])
    rays = int(min(_MOST_PHOTONS, _PHOTONS * int(view["width"][0]) * int(view["height"][0])))
    tracer = PhotonTracer(tables, view, _SEED, lambda _: working())
    coverage = tracer.aim(rays // 16, max_bounces)
    if not coverage:
        return 0.0
    photons, voxels = tracer.run(rays, min(3, max_bounces), from_camera=False, is_pilot=True)
    power, sharpness = (photons[name][voxels >= 0].astype(np.float64) for name in ("power", "sharpness"))
    return coverage * math.pi * float(power @ np.where(sharpness > _SHARP, sharpness, 0.0) / (power.sum() + 1e-300))


def _decide(tables: SceneTables, job: Array, working: Callable[[], None], prepare: Callable[[Kernel], None]) -> bool:
    indirect, is_small = indirect_light(tables, job, working), tables.geometry.pools["faces"].count < _SMALL_SCENE
    is_room = indirect.share >= _INDIRECT_SHARE and (not is_small or indirect.noise >= _SMALL_SCENE_NOISE)
    if is_room or indirect.noise >= _GREAT_NOISE:
        return True
    if not _may_have_caustics(tables):
        return False
    prepare(PHOTONS)
    return caustic_noise(tables, job, working) >= _CAUSTIC_NOISE


def is_worth_guiding(
    tables: SceneTables, job: Array, working: Callable[[], None], prepare: Callable[[Kernel], None]
) -> bool:
    """`job` is the render's. `working` is called often, and may raise. `prepare` compiles a kernel."""
    names = ("view", "max_bounces", "roulette_after", "hides_background")
    shot, latest = b"".join(job[name].tobytes() for name in names), _latest.get(tables)
    if not (latest and latest.world is tables.world and latest.shot == shot):
        latest = _latest[tables] = _Verdict(tables.world, shot, _decide(tables, job, working, prepare))
    return latest.is_worth_it
