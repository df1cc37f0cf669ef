"""The Phong material's own record, and the options of the `whitted`, `raycast` and `ao` integrators."""

from enum import IntEnum

from ..lang import Record, Vec3


class PhongDetails(Record, align=16):
    reflection: Vec3  # Times `Bsdf.specular`, which carries its texture.
    shininess: float
    transmission: Vec3  # Times `Bsdf.transmission`.
    peak: float  # The highlight's value at its centre, for a white `tint`.
    ambient: Vec3  # Negative to use the diffuse colour.
    highlight_albedo: float  # The most that a white highlight reflects, from any direction.
    is_blinn: int
    is_normalized: int


class Sampling(IntEnum):
    SOBOL = 0
    CENTER = 1
    REGULAR = 2
    JITTERED = 3


class ClassicalOptions(Record, align=16):
    ambient: Vec3
    sky_is_ambient: int
    sampling: int
    cells: int  # The number of cells in a pixel's supersampling grid.
    rows: int
    stride: int  # From one sample's cell to the next's. It shares no factor with `cells`.
    min_weight: float
    fixed_falloff: float  # If positive, it replaces 1 / distance^2 for point and spot lights.
    shadow_samples: int
    max_lights: int
    is_flat: int
    ao_distance: float
