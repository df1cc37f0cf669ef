"""What a scene's tables hold, in words: for `gpurt info`, and for printing a tracer."""

from __future__ import annotations

import numpy as np

from ..scene import Curves, Group, Points, Texture
from ..scene.graph import label
from ..scene.outline import camera_text, kinds, point_text, settings_text
from .inventory import Inventory
from .world import SceneTables


def _triangles(inventory: Inventory) -> str:
    placed: dict[Group, int] = {}
    for group in inventory.groups:
        members = inventory.members[group]
        own = sum(len(mesh.faces) for node in members.shapes if (mesh := inventory.meshes[node]))
        inner = (inventory.held[node][0] for node in members.groups)
        placed[group] = own + sum(placed[each] for each in inner if isinstance(each, Group))
    stored, total = sum(len(mesh.faces) for mesh in inventory.uses if mesh), placed[inventory.scene]
    return f"{stored:,}" + f" stored, {total:,} in the scene" * (total != stored)


def _clouds(inventory: Inventory) -> dict[str, str]:
    shapes = dict.fromkeys(node.content for node in inventory.objects)
    points = sum(len(shape.positions) for shape in shapes if isinstance(shape, Points))
    curves = sum(len(shape.counts) for shape in shapes if isinstance(shape, Curves))
    return {name: f"{count:,} stored" for name, count in (("points", points), ("curves", curves)) if count}


def _lights(tables: SceneTables) -> str:
    inventory = tables.inventory
    lamps = set(inventory.area_light_nodes.values())
    emissive = sum(node.material.emits for node in inventory.objects if node.material and node not in lamps)
    words = kinds(inventory.lights) + f"; {emissive:,} emissive object{'s' * (emissive != 1)}" * bool(emissive)
    return words + "; default lighting is used" * (tables.scene.default_lighting and not tables.has_own_light)


def summary_lines(tables: SceneTables) -> list[str]:
    inventory, scene = tables.inventory, tables.scene
    groups, instances = len(inventory.groups) - 1, inventory.instance_counts[scene] - 1
    place = "GPU" if tables.backend.name == "cuda" else "CPU"
    facts = {
        "objects": kinds(node.content for node in inventory.objects),
        "groups": f"{groups:,}, placed {instances:,} times" if groups else "none",
        "triangles": _triangles(inventory),
        **_clouds(inventory),
        "bounds": "none" if np.isnan(tables.bounds).any() else " to ".join(map(point_text, tables.bounds)),
        "materials": kinds(list(inventory.material_ids)[1:]),
        "textures": kinds(item for item in inventory.shading if isinstance(item, Texture)),
        "lights": _lights(tables),
        "camera": camera_text(scene.camera),
        "settings": settings_text(scene.settings),
        "memory": f"{tables.nbytes / 2**20:,.1f} MiB of tables on the {place}",
    }
    return [f"  {name:<10} {value}" for name, value in facts.items()]


def tracer_summary(kind: str, tables: SceneTables) -> str:
    """It takes no lock, so that printing a tracer never waits for a render or an update."""
    head = f"{kind}({label(tables.scene)}, backend={tables.backend.name!r}, accel={tables.accel!r})"
    if not tables.is_whole:
        return f"{head}\n  its last update has not finished"
    tables.scene.check()
    chosen = [] if tables.only is None else [f"  {'only':<10} {len(tables.only):,} of the objects are traced"]
    return "\n".join([head, *summary_lines(tables), *chosen])
