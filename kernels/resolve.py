"""From sums and AOVs to the arrays that a caller gets, so that those can stay on a GPU."""

from enum import IntEnum

from .lang import Buffer, Double, Kernel, Record, Table, Vec3, device, real, recast
from .layout.aovs import PixelAovs
from .layout.render import AuxSums, Pixel, SensorRay
from .queries.columns import NAN


class Output(IntEnum):
    COLOR = 0
    ALPHA = 1
    ALBEDO = 2
    VARIANCE = 3
    POSITION = 4
    WORDS = 5  # `words` 32-bit words of each `PixelAovs`, from word `first_word` on.
    MEASURED = 6  # The colour, or NaN where one of `rays` cannot be traced.


class ResolveJob(Record, align=16):
    """Writes one `Output` of each row. Colours are multiplied by `scale`."""

    center_x: Double  # Where root space has its origin.
    center_y: Double
    center_z: Double
    rays: Table[SensorRay]
    pixels: Table[Pixel]
    aux: Table[AuxSums]
    aovs: Table[PixelAovs]
    target: Buffer[float]
    scale: Double
    output: int
    first_word: int
    words: int


@device
def _sum(high: Vec3, low: Vec3, axis: int) -> Double:
    return Double(high[axis]) + Double(low[axis])


@device
def _mean(job: ResolveJob, row: int, axis: int) -> Double:
    pixel = job.pixels[row]
    samples = Double(max(1, pixel.samples))
    if job.output == Output.ALBEDO:
        return Double(job.aux[row].albedo[axis]) / samples
    mean = _sum(pixel.color, pixel.color_low, axis) / samples
    if job.output != Output.VARIANCE:
        return mean * job.scale
    spread = _sum(job.aux[row].squares, job.aux[row].squares_low, axis) / samples - mean * mean
    return (spread if spread > 0.0 else Double(0.0)) / Double(max(1, pixel.samples - 1))


@device
def _resolve(job: ResolveJob, row: int) -> None:
    if job.output == Output.WORDS:
        for word in range(job.words):
            recast(job.target, 0, int)[job.words * row + word] = recast(job.aovs, row, int)[job.first_word + word]
    elif job.output == Output.POSITION:
        target, aovs = recast(job.target, 6 * row, Double), job.aovs[row]
        target[0] = job.center_x + _sum(aovs.high, aovs.low, 0)
        target[1] = job.center_y + _sum(aovs.high, aovs.low, 1)
        target[2] = job.center_z + _sum(aovs.high, aovs.low, 2)
    elif job.output == Output.ALPHA:
        job.target[row] = real(Double(job.pixels[row].covered) / Double(max(1, job.pixels[row].samples)))
    else:
        is_void = job.output == Output.MEASURED and job.rays[row].t_max == 0.0
        for axis in range(job.words):
            job.target[job.words * row + axis] = NAN if is_void else real(_mean(job, row, axis))


RESOLVE = Kernel("resolve", _resolve, ResolveJob, features=frozenset())
