"""The path tracer. `stages` has the steps of a path, and two drivers run them.

`megakernel` gives each pixel a thread, as a GPU needs. `wavefront` takes many paths through each stage together, which
fills a CPU's SIMD lanes. Both take the same samples, so they make the same picture.
"""

from ...guiding.sampling import sample_guided_direction
from ...lang import Kernel, device
from ...layout.render import RenderJob
from .megakernel import render_pixel
from .stages import sample_bsdf_direction
from .wavefront import render_wavefronts


@device
def _plain_pixel(job: RenderJob, index: int) -> None:
    render_pixel(job, index, sample_bsdf_direction)


@device
def _plain_wavefronts(job: RenderJob, start: int, stop: int) -> None:
    render_wavefronts(job, start, stop, sample_bsdf_direction)


@device
def _guided_pixel(job: RenderJob, index: int) -> None:
    render_pixel(job, index, sample_guided_direction)


@device
def _guided_wavefronts(job: RenderJob, start: int, stop: int) -> None:
    render_wavefronts(job, start, stop, sample_guided_direction)


PATH = Kernel("path", _plain_pixel, RenderJob, batched=_plain_wavefronts)
GUIDED_PATH = Kernel("guided-path", _guided_pixel, RenderJob, batched=_guided_wavefronts)
