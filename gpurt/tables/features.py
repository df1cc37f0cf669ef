"""Which of the kernels' features a scene needs. `kernels/flags.py` says what each one is."""

from __future__ import annotations

import os
from collections.abc import Sequence

from ..errors import GpurtError
from ..kernels import flags
from ..scene import (
    Conductor,
    Daylight,
    Diffuse,
    Emissive,
    EnvironmentLight,
    Glass,
    Mirror,
    Node,
    ShadowCatcher,
    Texture,
    ThinGlass,
)
from .geometry import GeometryTables
from .inventory import Inventory

_DIFFUSE = Diffuse | Emissive
_ONE_LOBE = _DIFFUSE | Mirror | Conductor | Glass | ThinGlass
"""Any other material, including a new class, counts as layered, which compiles the code for all of them."""


def scene_features(inventory: Inventory, geometry: GeometryTables, extra_lights: Sequence[Node]) -> flags.Features:
    """Features depend on the scene's classes and never on its values, so animating a value compiles nothing."""
    lights = [*inventory.lights, *(node.content for node in extra_lights)]
    needed = {
        flags.TEXTURES: any(isinstance(item, Texture) for item in inventory.shading),
        flags.SPECULAR: not all(isinstance(material, _DIFFUSE) for material in inventory.material_ids),
        flags.LAYERED: not all(isinstance(material, _ONE_LOBE) for material in inventory.material_ids),
        flags.ENVIRONMENT_MAP: any(isinstance(light, EnvironmentLight | Daylight) for light in lights),
        flags.PROFILES: any(getattr(light, "profile", None) is not None for light in lights),
        flags.GROUPS: len(inventory.groups) > 1,
        flags.EXACT_SHAPES: geometry.has_exact_shapes,
        flags.ALL_SHAPES: geometry.has_other_shapes,
        flags.CLOUDS: geometry.has_clouds,
        flags.CATCHERS: any(isinstance(material, ShadowCatcher) for material in inventory.material_ids),
        flags.ALL_ACCELERATORS: geometry.accelerator.is_study,
    }
    return frozenset(flag for flag, is_needed in needed.items() if is_needed)


def features_to_compile(needed: flags.Features, backend: str) -> flags.Features:
    """With `GPURT_FEATURES=all`, a general variant: one kernel then serves many scenes, a little more slowly.

    On a CPU the variant includes every exact shape, so that scenes with and without them share one slow compilation.
    """
    if backend == "numpy":
        return needed
    choice = os.environ.get("GPURT_FEATURES") or "scene"
    if choice not in ("scene", "all"):
        raise GpurtError(f"GPURT_FEATURES must be scene or all, not {choice!r}")
    if choice == "scene":
        return needed
    return flags.VARIANTS[flags.general_variant(needed | {flags.ALL_SHAPES} if backend == "cpu" else needed)]
