"""Absorbing solids. A medium is the row of the material that a ray is inside, or -1."""

from ..flags import SPECULAR
from ..lang import Vec3, device
from ..layout.shading import Trait
from ..layout.world import World
from ..maths import exp
from ..shading.shading_point import Shading, is_front
from ..shading.surfaces import Surface
from ..vectors import ONE


@device
def transmittance(world: World, medium: int, distance: float) -> Vec3:
    """Beer's law."""
    if not SPECULAR or medium < 0:
        return ONE
    depth = world.materials[medium].absorption * -distance
    return Vec3(exp(depth.x), exp(depth.y), exp(depth.z))


@device
def medium_before(world: World, surface: Surface, outgoing: Vec3, medium: int) -> int:
    """The medium that a ray came through. One that hits a solid from inside was in it, even if it never entered it."""
    if not SPECULAR:
        return -1
    absorbs = (world.materials[surface.material].traits & Trait.ABSORBS) != 0
    return surface.material if absorbs and not is_front(surface, outgoing) else medium


@device
def medium_beyond(shading: Shading, medium: int) -> int:
    """The medium on the far side of a surface. Solids do not nest, so leaving one leads into clear air."""
    traits = shading.bsdf.material.traits
    if (traits & Trait.THIN) != 0:
        return medium
    return shading.row if shading.is_front and (traits & Trait.ABSORBS) != 0 else -1
