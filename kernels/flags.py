"""The compile-time switches: the features that a scene chooses, and the node layout that a backend chooses.

A feature follows from the kinds of object in a scene, never from a number. So changing a colour, a transform or an
opacity compiles nothing. `gpurt/tables/features.py` derives them. Code behind a feature must give the same result as
code without it on any scene that lacks the feature.
"""

from .lang import Flag, Kernel

TEXTURES = Flag("textures")
"""Some material has a texture, which includes normal maps, opacity maps and vertex colours."""
SPECULAR = Flag("specular")
"""Some material is not diffuse: it is a metal, a glass, or one of the layered ones."""
LAYERED = Flag("layered")
"""Some material has several lobes: Plastic, Principled, Phong or Blend."""
ENVIRONMENT_MAP = Flag("environment")
PROFILES = Flag("profiles")
"""Some point or spot light has a photometric profile."""
CATCHERS = Flag("catchers")
"""Some material is a ShadowCatcher."""
GROUPS = Flag("groups")
"""The scene has groups, so instances may be nested. A mesh can be instanced without this."""
EXACT_SHAPES = Flag("exact")
"""Some shape is not a mesh. Without `ALL_SHAPES` and `CLOUDS`, it is a sphere."""
ALL_SHAPES = Flag("shapes")
CLOUDS = Flag("clouds")
"""Some shape is a Points or a Curves."""
ALL_ACCELERATORS = Flag("accelerators")
"""Grids, octrees, kd-trees and BSP trees. It also turns on the counting of nodes and tests."""
DISTORTION = Flag("distortion")
"""The camera is a fisheye, or has distortion coefficients. `gpurt/tables/view.py` adds it to a scene's features."""
SENSORS = Flag("sensors")
"""Samples may start from something other than one camera. `render_views`, `radiance` and `irradiance` add it."""

BVH2, BVH8, CWBVH = Flag("bvh2"), Flag("bvh8"), Flag("cwbvh")
"""The node layouts. A backend raises exactly one. See `traversal/node_layouts.py`."""

Features = frozenset[Flag]
Variant = Features | str
"""The features to compile into a kernel, or the name of one of `VARIANTS`."""

GEOMETRY_FEATURES = frozenset({GROUPS, EXACT_SHAPES, ALL_SHAPES, CLOUDS, ALL_ACCELERATORS})
SHADING_FEATURES = frozenset({TEXTURES, SPECULAR, LAYERED, ENVIRONMENT_MAP, PROFILES, CATCHERS})
ALL_FEATURES = GEOMETRY_FEATURES | SHADING_FEATURES | {DISTORTION, SENSORS}

VARIANTS: dict[str, Features] = {
    "mesh": ALL_FEATURES - {ALL_SHAPES, CLOUDS, ALL_ACCELERATORS, PROFILES, CATCHERS, DISTORTION, SENSORS},
    "full": ALL_FEATURES - {ALL_ACCELERATORS},
    "study": ALL_FEATURES,
}
"""General kernels, each of which serves many scenes. They are for compiling ahead of time."""


def features_of(kernel: Kernel, variant: Variant) -> Features:
    """Those of a variant's features that the kernel depends on. Scenes that differ in the others share its code."""
    features = VARIANTS[variant] if isinstance(variant, str) else variant
    return features if kernel.features is None else features & kernel.features


def general_variant(features: Features) -> str:
    """The name of the smallest of `VARIANTS` that has these features."""
    return next(name for name, held in VARIANTS.items() if features <= held)


def variant_name(variant: Variant) -> str:
    """For people and file names, such as "mesh" or "specular+textures"."""
    return variant if isinstance(variant, str) else "+".join(sorted(flag.name for flag in variant)) or "plain"
