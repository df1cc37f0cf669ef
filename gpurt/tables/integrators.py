"""An integrator's own settings, as kernels read them."""

from __future__ import annotations

import itertools
import math

from ..backends.base import Array, new_table
from ..kernels.layout.classical import ClassicalOptions, Sampling
from ..kernels.layout.geometry import Block
from ..scene import Settings


def _stride(cells: int) -> int:
    """A step that visits every cell, near the golden section of them so that the first few are far apart."""
    return next(step for step in itertools.count(round(0.618034 * cells)) if math.gcd(step, cells) == 1)


def integrator_options(settings: Settings) -> Array:
    """The rows of `RenderJob.options`. The path tracer has none."""
    if settings.integrator == "path":
        return new_table(Block, 0)
    options = new_table(ClassicalOptions, 1)
    options["sampling"], options["cells"] = Sampling[settings.sampling.upper()], settings.spp
    options["rows"], options["stride"] = round(math.sqrt(settings.spp)), _stride(settings.spp)
    options["ambient"], options["sky_is_ambient"] = settings.ambient or 0.0, settings.ambient is None
    options["fixed_falloff"] = 0.0 if settings.light_falloff else settings.light_distance**-2
    options["shadow_samples"], options["max_lights"] = settings.shadow_samples, settings.max_lights
    options["min_weight"], options["is_flat"] = settings.min_weight, settings.raycast_shading == "flat"
    options["ao_distance"] = settings.ao_distance if settings.ao_distance < 1e38 else math.inf
    return options
