"""The records of path guiding: photons, and the directional distributions that are fitted to them."""

from ..lang import U32, Buffer, Record, Table, Vec3
from .render import View
from .world import World

LOBES = 8
SIDES, AXIS_BITS = 6, 5
"""Each grid position has six voxels: one for each signed axis that a surface's normal may be nearest to."""
VOXELS = SIDES << 3 * AXIS_BITS
COARSE_SHIFT = 6
"""Shift a voxel's number right by this to get that of the coarse voxel, of 4 x 4 x 4, that holds it."""
RAYS_PER_THREAD = 64


class Region(Record, align=16):
    """The cube that guiding concentrates on, in root space.

    The cube and all the space around it are divided into 2^`AXIS_BITS` voxels along each axis.
    """

    center: Vec3
    radius: float  # Half the cube's side.


class Lobe(Record, align=16):
    """A linearly transformed cosine. `x`, `y` and `z` are the rows of a matrix to the space where the lobe is cos^3."""

    x: Vec3
    inverse_distance: float  # 1 / the distance along `z` at which the lobe's light seems to start.
    y: Vec3
    chance: float
    z: Vec3
    density: float  # Its chance times its pdf at `z`.


class Cell(Record, align=16):
    """The distribution of incident light at `center`.

    `share` is the probability of sampling it rather than the BSDF. Its lobes' chances add up to that.
    """

    center: Vec3
    share: float
    lobe_count: int
    reach: float  # How far its photons lay from the centre on any axis. Parallax is compensated only this far.


class Guidance(Record, align=16):
    """The `options` of the guided path tracer."""

    region: Region
    voxels: Table[int]  # For each voxel, the row of its cell.
    cells: Table[Cell]
    lobes: Table[Lobe]  # `LOBES` rows for each cell.


class Photon(Record):
    """Light that reached `point` from the unit `direction`, at an angle to the surface of this `cosine`."""

    point: Vec3
    power: float
    direction: Vec3
    inverse_distance: float
    cosine: float
    sharpness: (
        float  # For a caustic on a surface that can be guided, 1 over its source's solid angle. Otherwise near 0.
    )


class PhotonJob(Record, align=16):
    """Each ray fills one row of `photons` and of `voxels`. If it left no photon, its voxel is -1."""

    world: World
    view: View
    region: Region
    sums: Table[float]  # The cumulative chances of the lights, and then of the sky: light_count + 2 values.
    # For each coarse voxel, how many photons to split one into. With 0, it goes on unsplit and is not recorded.
    splits: Table[int]
    photons: Buffer[Photon]
    voxels: Buffer[int]
    seed: U32
    run: U32  # Each run gets different random numbers.
    thread_count: int
    max_bounces: int
    from_camera: int
    is_pilot: int  # In a pilot run, every hit records a photon, whether or not guiding could use it.
    far: float  # From the region's centre, a distance beyond all that is finite.
