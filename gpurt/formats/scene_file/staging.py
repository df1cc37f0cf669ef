"""The `[staging]` table: what gpurt knows of a scene, beyond its contents, when it chooses a camera and lights.

Without it, a bare model that was saved would be shown from another side or in another light.
"""

from __future__ import annotations

from typing import Any

from ...errors import GpurtError
from ...scene import Group, Light, Node, Scene
from ...scene.fields import Checked, choice, converted, floats, instance_of, integer, optional, text, tick
from ...scene.transforms import IDENTITY, affine, transform_points
from ..common.issued import issue, issued
from ..common.origin import Clip, Origin, origin_of, record_origin

KEYS = ("format", "up", "camera", "world_from_stage", "edited", "still", "outline")


def _source_of_light(node: Node) -> Checked | None:
    if isinstance(node.content, Light):
        return node.content
    return node.material if node.material and node.material.emits else None


def _clip(scene: Scene, origin: Origin) -> dict[str, Any]:
    motion = origin.motion(scene) if origin.clip else None
    if motion is None or not origin.clip or not (clip := origin.clip()):
        return {}
    still = Group("still")
    for node in clip.still.nodes:
        still.add(node.content, node.material, motion @ node.transform)
    return {"still": still, "outline": transform_points(motion, clip.outline)}


def describe(scene: Scene) -> dict[str, Any]:
    """Its values are plain, but for arrays and the group `still`."""
    table: dict[str, Any] = {}
    if origin := origin_of(scene):
        table["format"] = origin.suffix
        if origin.up or not origin.is_untouched(scene):  # Which way is up is guessed only for a model as it was read.
            table["up"] = origin.up or "y"
        if scene.camera is not None and scene.camera is origin.camera:
            table["camera"] = "model"
        sources = [_source_of_light(node) for node in scene.nodes]
        present = {source for source in sources if source}
        foreign = set() if origin.gave_all(present) else {each for each in present if not origin.gave_all([each])}
        if foreign:
            table["edited"] = [row for row, source in enumerate(sources) if source in foreign]
        table |= _clip(scene, origin)
    if scene.camera is not None and scene.camera in issued:
        table["camera"] = "chosen"
        if (turn := issued[scene.camera].world_from_stage) is not IDENTITY:
            table["world_from_stage"] = turn
    return table


def _restored_clip(table: dict[str, Any]) -> Clip:
    outline, still = converted("outline", floats(-1, 3), table["outline"]), Scene()
    if not len(outline):
        raise GpurtError("outline has no points")
    for node in table["still"].nodes:
        still.add(node.content, node.material, node.transform)
    return Clip(still, outline)


def restore(scene: Scene, table: dict[str, Any]) -> None:
    """From what `describe` gave."""
    camera = converted("camera", optional(choice("model", "chosen")), table.get("camera"))
    if camera == "chosen" and scene.camera:
        issue(scene.camera, converted("world_from_stage", affine, table.get("world_from_stage")))
    if "format" not in table:
        return
    clip = _restored_clip(table) if "still" in table else None
    record_origin(scene, converted("format", text, table["format"]), (lambda: clip) if clip else None)
    if origin := origin_of(scene):
        origin.up = converted("up", optional(choice("y", "z")), table.get("up"))
        origin.camera = scene.camera if camera == "model" else None
    nodes = scene.nodes
    for row in converted("edited", instance_of(list, "a list of rows"), table.get("edited", [])):
        index = converted("each row of edited", integer(0), row)
        if index < len(nodes) and (source := _source_of_light(nodes[index])):
            vars(source)["revision"] = tick()  # What is newer than the record of the origin is not the model's own.
