"""Light meters: the radiance along the caller's rays, and the irradiance or the occlusion at their points."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..backends.base import Array, new_table
from ..errors import GpurtError, warn
from ..kernels.lang import dtype_of
from ..kernels.layout.queries import Rays
from ..kernels.layout.render import TILE_WIDTH, Count, SensorKind, SensorRay, View
from ..kernels.queries import SENSOR_RAYS
from ..kernels.resolve import Output
from ..queries import RayBatch
from ..scene.fields import suggestion
from ..tables.inventory import DEFAULT_ALBEDO
from .plan import Plan, has_no_light
from .sensors import SensorJob, sensor_variant, write_output

_OPTIONS = (
    *("integrator", "max_bounces", "roulette_after", "clamp", "ambient", "light_falloff", "light_distance"),
    *("shadow_samples", "max_lights", "min_weight"),
)
"""The settings that a meter takes. The others are about pictures."""


def check_meter_options(options: dict[str, Any]) -> None:
    for name in options.keys() - {*_OPTIONS}:
        raise GpurtError(f"a light meter has no option {name!r}{suggestion(name, ('spp', 'seed', *_OPTIONS))}")


def _measure(batch: RayBatch, plan: Plan, kind: SensorKind, scale: float, channels: int) -> Array:
    tables, settings, backend = batch.tables, plan.settings, batch.backend
    settings.transparent, settings.sampling, dropped = False, "sobol", 0
    if has_no_light(settings, tables):
        warn("the scene has no light, so every reading is 0; add a light or an emissive material")
    elif tables.shining_extra_lights and settings.needs_light:
        warn("these readings include the default lights that a render added; set scene.default_lighting = False")
    results = batch.results({"values": np.dtype(("f4", 3) if channels == 3 else "f4")})
    for chunk in batch.chunks():
        # In an image that is one tile wide, a launch's index is its pixel.
        image, rays = new_table(View, 1), backend.empty(SensorRay, chunk.size)
        given = np.frombuffer(chunk.rays, dtype_of(Rays))
        backend.launch_with(SENSOR_RAYS, chunk.size, rays=given, converted=rays)
        image["width"], image["height"] = TILE_WIDTH, -(-chunk.size // TILE_WIDTH)
        job = SensorJob(
            tables, image, settings, plan.seed, False, kind, rays=rays.address, first_row=chunk.rows.start % 2**30
        )
        variant = sensor_variant(tables, tables.variant)
        backend.add_samples(job.kernel, variant, job.record, chunk.size, range(settings.spp), lambda _: None)
        target, fields = (
            results.receive(chunk.rows)["values"],
            {"rays": rays.address, "scale": scale, "words": channels},
        )
        write_output(tables, Output.MEASURED, target, chunk.size, **job.addresses(), **fields)
        results.collect()
        dropped += int(job.counts()[Count.DROPPED])
    if dropped:
        warn(f"{dropped:,} of {batch.count * settings.spp:,} samples were not finite, and count as 0")
    return results.arrays()["values"]


def radiance(batch: RayBatch, plan: Plan) -> Array:
    return _measure(batch, plan, SensorKind.RAYS, 1.0, 3)


def irradiance(batch: RayBatch, plan: Plan) -> Array:
    """A matte surface's radiance is its irradiance times its albedo over pi."""
    if plan.settings.integrator not in ("path", "whitted"):
        raise GpurtError(f"irradiance needs the integrator path or whitted, not {plan.settings.integrator}")
    return _measure(batch, plan, SensorKind.POINTS, math.pi / DEFAULT_ALBEDO, 3)


def ambient_occlusion(batch: RayBatch, plan: Plan) -> Array:
    return _measure(batch, plan, SensorKind.POINTS, 1.0, 1)
