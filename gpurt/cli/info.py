"""gpurt info."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterable

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array
from ..errors import at
from ..scene import Camera, Group, Texture
from ..tables import SceneTables
from . import options
from .console import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scene(parser)


def _kinds(items: Iterable[object]) -> str:
    return (
        ", ".join(f"{count:,} {name}" for name, count in Counter(type(item).__name__ for item in items).most_common())
        or "none"
    )


def _point(values: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:.7g}" for value in values) + ")"


def _camera(camera: Camera | None) -> str:
    if camera is None:
        return "none; one is chosen to show the scene"
    lens = {"perspective": f", {camera.fov:.4g} degrees ({camera.fov_axis})"}.get(camera.projection, "")
    return f"{camera.projection}{lens}, at {_point(camera.position)} facing {_point(camera.axes[2].round(4))}"


def run(arguments: argparse.Namespace) -> None:
    scene = options.load_scene(arguments)
    with at(arguments.scene):
        tables = SceneTables(scene, CpuBackend(), "bvh")
    inventory, settings = tables.inventory, scene.settings
    placed: dict[Group, int] = {}
    for group in inventory.groups:
        own = sum(len(mesh.faces) for node in inventory.members[group].shapes if (mesh := inventory.meshes[node]))
        placed[group] = own + sum(placed[inner] for inner in inventory.inner_groups(group))
    stored = sum(len(mesh.faces) for mesh in inventory.uses if mesh)
    emissive = sum(
        node.material.emits
        for node in inventory.objects
        if node.material and node not in inventory.area_light_nodes.values()
    )
    lights = _kinds(inventory.lights) + f"; {emissive:,} emissive object{'s' * (emissive != 1)}" * bool(emissive)
    lines = {
        "objects": _kinds(node.content for node in inventory.objects),
        "groups": f"{len(inventory.groups) - 1:,}, placed {inventory.instance_counts[scene] - 1:,} times"
        if len(placed) > 1
        else "none",
        "triangles": f"{stored:,}" + f" stored, {placed[scene]:,} in the scene" * (placed[scene] != stored),
        "bounds": "none" if np.isnan(tables.bounds).any() else " to ".join(map(_point, tables.bounds)),
        "materials": _kinds(list(inventory.material_ids)[1:]),
        "textures": _kinds(item for item in inventory.shading if isinstance(item, Texture)),
        "lights": lights + "; default lighting is used" * (scene.default_lighting and not tables.has_own_light),
        "camera": _camera(scene.camera),
        "settings": f"{settings.size[0]}x{settings.size[1]}, {settings.spp} spp, {settings.integrator}, "
        f"{settings.max_bounces} bounces",
        "memory": f"{tables.nbytes / 2**20:,.1f} MiB of tables on the CPU",
    }
    print(printable(str(arguments.scene)))
    for label, value in lines.items():
        print(f"  {label:<10} {value}")
