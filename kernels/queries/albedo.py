"""The albedo at a query's hits. It is the only query kernel that reads textures, and runs only on request."""

from ..flags import GEOMETRY_FEATURES, LAYERED, SPECULAR, TEXTURES
from ..lang import Kernel, Vec3, device, scratch
from ..layout.queries import DescribeJob
from ..layout.shading import MaterialKind, Slot
from ..layout.world import World
from ..materials.dispatch import bsdf_albedo
from ..maths import clamp
from ..rays import NO_RAY
from ..shading.shading_point import shading_at
from ..shading.surfaces import Surface, surface_at
from ..shading.textures import slot_value
from ..vectors import UNIT_Z, ZERO
from .columns import load_hit, write_vector

MOST_WAITING = 17
"""A depth-first walk of blends holds one part for each level of nesting, and one more."""
_new_rows, _new_shares = scratch(int, MOST_WAITING), scratch(float, MOST_WAITING)


@device
def _mean_albedo(world: World, surface: Surface) -> Vec3:
    """A render picks one part of a blend at random. This is the mean over those picks."""
    rows, shares = _new_rows(), _new_shares()
    rows[0], shares[0] = surface.material, 1.0
    total, waiting = ZERO, 1
    while waiting > 0:
        waiting -= 1
        row, share = rows[waiting], shares[waiting]
        material = world.materials[row]
        if LAYERED and material.kind == MaterialKind.BLEND:
            weight = clamp(material.weight * slot_value(world, material, Slot.WEIGHT, surface.coords).x, 0.0, 1.0)
            rows[waiting], shares[waiting] = material.first, share * (1.0 - weight)
            rows[waiting + 1], shares[waiting + 1] = material.second, share * weight
            waiting += 2
        elif share > 0.0:
            shading, _ = shading_at(world, surface._replace(material=row), surface.shading_normal, 0.0)
            total += bsdf_albedo(shading.bsdf) * share
    return total


@device
def _albedo(job: DescribeJob, row: int) -> None:
    hit, albedo = load_hit(job.found[row]), ZERO
    if hit.object >= 0:
        # A ray only refines the position of a hit, which no texture depends on.
        albedo = _mean_albedo(job.world, surface_at(job.world, NO_RAY._replace(direction=UNIT_Z), hit, True))
    write_vector(job.hits.albedo, row, albedo)


ALBEDO = Kernel("albedo", _albedo, DescribeJob, features=GEOMETRY_FEATURES | {TEXTURES, SPECULAR, LAYERED})
