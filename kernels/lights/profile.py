"""A photometric profile: a spot's intensity by direction, in the angles of type C photometry.

From its first row of `World.profiles`, a profile has its number of planes, the number of samples in each, and then the
planes. Planes run from 0 to 360 degrees about the light's axis, and samples from 0 to 180 degrees away from it. Both
include their ends.
"""

from ..lang import Table, Vec3, device, real, select, sqrt
from ..layout.shading import Light
from ..maths import INV_PI, atan2, clamp
from ..vectors import Frame, to_frame


@device
def _cell(share: float, count: int) -> tuple[int, float]:
    """The interval between `count` even samples that `share` falls in, and where in it."""
    place = clamp(share, 0.0, 1.0) * real(count - 1)
    cell = min(int(place), count - 2)
    return cell, place - real(cell)


@device
def profile_value(profiles: Table[float], light: Light, direction: Vec3) -> float:
    """From 0 to 1, for light that leaves in `direction`."""
    planes, samples = int(profiles[light.face]), int(profiles[light.face + 1])
    local = to_frame(Frame(light.edge_u, light.edge_v, light.axis), direction)
    turns = atan2(local.y, local.x) * (0.5 * INV_PI)
    plane, around = _cell(select(turns < 0.0, turns + 1.0, turns), planes)
    sample, away = _cell(atan2(sqrt(local.x * local.x + local.y * local.y), local.z) * INV_PI, samples)
    row = light.face + 2 + plane * samples + sample
    before = profiles[row] * (1.0 - away) + profiles[row + 1] * away
    after = profiles[row + samples] * (1.0 - away) + profiles[row + samples + 1] * away
    return before * (1.0 - around) + after * around
