"""The guiding distribution of one cell: a mixture of lobes over directions.

A lobe is a linearly transformed power of the cosine (Heitz et al., "Real-Time Polygonal-Light Shading with Linearly
Transformed Cosines"), so it can be as narrow as a caustic or as long as a slit. It stands for a patch of light at some
distance, and so turns and widens as the lit point moves (Ruppert et al., "Robust Fitting of Parallax-Aware Mixtures").
"""

from ..lang import Table, Vec3, device, maximum, minimum, sqrt
from ..layout.guiding import LOBES, Cell, Lobe
from ..maths import sincos_turns, square
from ..sampling.warps import rescale_sample
from ..vectors import UNIT_Z, Frame, cross, normalize, to_frame

MIN_PATCH_DISTANCE = 0.1
"""The least distance to a lobe's patch, as a fraction of the cell centre's. It limits parallax compensation."""


@device
def _to_lobe_space(lobe: Lobe, v: Vec3) -> Vec3:
    """The lobe's matrix times `v`."""
    return to_frame(Frame(lobe.x, lobe.y, lobe.z), v)


@device
def _offset(cell: Cell, point: Vec3) -> Vec3:
    return minimum(maximum(point - cell.center, -cell.reach), cell.reach)


@device
def _patch(lobe: Lobe, offset: Vec3) -> Vec3:
    """Where the patch is from a point `offset` from the cell's centre, in the lobe's own space."""
    patch = UNIT_Z - _to_lobe_space(lobe, offset) * lobe.inverse_distance
    return Vec3(patch.x, patch.y, max(MIN_PATCH_DISTANCE, patch.z))


@device
def mixture_sample(cell: Cell, lobes: Table[Lobe], row: int, point: Vec3, u: float, v: float) -> Vec3:
    """Sample a direction from the mixture. `row` is the cell's row, and `u` is uniform in [0, `cell.share`)."""
    row, last = row * LOBES, row * LOBES + cell.lobe_count - 1
    while row < last and u >= lobes[row].chance:
        row, u = row + 1, u - lobes[row].chance
    lobe = lobes[row]
    patch, (sine, cosine) = _patch(lobe, _offset(cell, point)), sincos_turns(v)
    radius = sqrt(max(0.0, 1.0 / sqrt(1.0 - rescale_sample(u, 0.0, lobe.chance)) - 1.0))
    aside = cross(lobe.y, lobe.z) * (patch.x + radius * cosine) + cross(lobe.z, lobe.x) * (patch.y + radius * sine)
    return normalize(aside + cross(lobe.x, lobe.y) * patch.z)


@device
def mixture_pdf(cell: Cell, lobes: Table[Lobe], row: int, point: Vec3, direction: Vec3) -> float:
    """The mixture's pdf, scaled so that it integrates to `cell.share` rather than to 1."""
    total, offset, count = 0.0, _offset(cell, point), cell.lobe_count
    for which in range(count):
        lobe = lobes[row * LOBES + which]
        patch, way = _patch(lobe, offset), _to_lobe_space(lobe, direction)
        x, y = way.x * patch.z - patch.x * way.z, way.y * patch.z - patch.y * way.z
        falloff = max(0.0, way.z) / (x * x + y * y + way.z * way.z + 1e-20)
        total += lobe.density * square(patch.z * falloff) * falloff
    return total
