"""An integrator's own settings, as kernels read them."""

from __future__ import annotations

from ..backends.base import Array, new_table
from ..kernels.layout.geometry import Block
from ..scene import Settings


def integrator_options(settings: Settings) -> Array:
    """The rows of `RenderJob.options`. The path tracer has none."""
    return new_table(Block, 0)
