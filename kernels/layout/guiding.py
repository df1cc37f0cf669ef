"""Photons, and the field of directions that is fitted to them."""

from ..lang import U32, Buffer, Record, Table, Vec3
from .render import View
from .world import World

LOBES = 8
SIDES, AXIS_BITS = 6, 5
"""A voxel has a side for each axis and sign that a surface's normal may be nearest to, which counts as a voxel too."""
VOXELS = SIDES << 3 * AXIS_BITS
COARSE_SHIFT = 6
"""A voxel's number, less this many bits, is that of the coarse voxel of 4 x 4 x 4 that it is in."""
RAYS_A_THREAD = 64


class Region(Record, align=16):
    """A cube in root space. With all that lies around it, it is cut into 2^`AXIS_BITS` voxels along each axis."""

    center: Vec3
    radius: float  # Half the cube's side.


class Lobe(Record, align=16):
    """The rows of a matrix that takes a direction to where the lobe is the cube of the cosine to z."""

    x: Vec3
    closeness: float  # 1 / the distance along `z` at which the lobe's light seems to start.
    y: Vec3
    chance: float
    z: Vec3
    density: float  # Its chance times its pdf at `z`.


class Cell(Record, align=16):
    """Where light comes from, as seen from `center`. Its lobes' chances add up to `share`."""

    center: Vec3
    share: float
    lobe_count: int
    reach: float  # How far its photons lay from the centre along any axis. Lobes follow a point no farther.


class Guidance(Record, align=16):
    """The `options` of the guided path tracer."""

    region: Region
    voxels: Table[int]  # The row of each one's cell.
    cells: Table[Cell]
    lobes: Table[Lobe]  # `LOBES` rows for each cell.


class Photon(Record):
    """Light that reached `point` from the unit `direction`, at an angle to the surface of this `cosine`."""

    point: Vec3
    power: float
    direction: Vec3
    closeness: float
    cosine: float


class PhotonJob(Record, align=16):
    """A thread's rays each fill a row of `photons` and `voxels`. Where one left no photon, its voxel is -1."""

    world: World
    view: View
    region: Region
    sums: Table[float]  # The cumulative chances of the lights, and then of the sky: light_count + 2 values.
    splits: Table[int]  # How many ways a photon goes on from each coarse voxel. With 0: one, and it is not kept.
    photons: Buffer[Photon]
    voxels: Buffer[int]
    seed: U32
    run: U32  # Each has random numbers of its own.
    thread_count: int
    max_bounces: int
    from_camera: int
    is_pilot: int  # Leave a photon wherever a ray lands, of use or not.
    far: float  # From the region's centre, a distance beyond all that is finite.
