"""From a document to a scene."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

from ...scene import Curves, Group, Material, Mesh, Points, Scene
from ...scene.fields import Array, number
from ...scene.transforms import IDENTITY
from ..common.origin import record_origin
from . import lights
from .accessors import Accessors
from .animation import Pose, pose_at
from .cameras import read_camera
from .clips import measure_clip
from .document import Document
from .entries import Entry
from .materials import Materials
from .meshes import Meshes
from .nodes import INSTANCE_BYTES, NodeTree, instances_of, is_invertible

_WEIGHT_BYTES = 256


class _Part(NamedTuple):
    """A primitive as one node uses it. `instance_matrices` are the world transforms of its instances, if it has any."""

    mesh: Mesh | Points | Curves
    material: Material | None
    matrix: Array
    instance_matrices: list[Array] | None
    name: str | None


class _Sources:
    """The parts of a document that do not depend on the animation time."""

    def __init__(self, document: Document) -> None:
        self.document, self.accessors, self.tree = document, Accessors(document), NodeTree(document)
        self.meshes, self.materials = Meshes(document, self.accessors), Materials(document)
        self.shown = self.tree.shown()
        self.lights = document.root.extension(lights.EXTENSION).children("lights")


class _PosedNodes:
    """The visible nodes, evaluated in one pose of the animation."""

    def __init__(self, sources: _Sources, pose: Pose) -> None:
        self._sources, self._document, self._pose = sources, sources.document, pose
        self._world = sources.tree.world_from_nodes(pose)
        self._skins: dict[Entry, Array] = {}

    def _nodes(self) -> Iterator[tuple[int, Entry]]:
        return ((index, self._sources.tree.nodes[index]) for index in self._sources.shown)

    def _joints(self, skin: Entry) -> Array:
        if skin not in self._skins:
            matrices = self._world[skin.indices("joints", len(self._world))]
            if not len(matrices):
                raise skin.error("has no joints")
            if "inverseBindMatrices" in skin:
                inverses = self._sources.accessors.read(skin, "inverseBindMatrices", "MAT4")
                if len(inverses) < len(matrices):
                    raise skin.error(f"has {len(matrices)} joints, but {len(inverses)} inverseBindMatrices")
                matrices = matrices @ inverses[: len(matrices)].reshape(-1, 4, 4).transpose(0, 2, 1)
            self._skins[skin] = matrices
        return self._skins[skin]

    def _parts_of(self, index: int, node: Entry) -> Iterator[_Part]:
        sources, document = self._sources, self._document
        source = document.follow(node, "mesh", "meshes")
        primitives, posed = source.children("primitives"), self._pose.get((index, "weights"))
        at_rest = (node if "weights" in node else source).items("weights", number())
        weights = tuple(at_rest if posed is None else posed.tolist())
        document.spend(node, (INSTANCE_BYTES + 8 * len(weights)) * len(primitives) + _WEIGHT_BYTES * len(at_rest))
        instances, instance_matrices = instances_of(document, sources.accessors, node), None
        if instances is not None:
            instance_matrices = [
                matrix for matrix in self._world[index] @ instances if is_invertible(document, node, matrix)
            ]
        for primitive in filter(sources.meshes.is_drawn, primitives):
            # A skin's joints alone place it: the transform of its own node does not count.
            is_skinned = "skin" in node and "JOINTS_0" in primitive.child("attributes")
            joints = self._joints(document.follow(node, "skin", "skins")) if is_skinned else None
            if is_skinned and instance_matrices is not None:
                document.remark(node.place, "a skinned mesh is shown once, without its instances")
            if is_skinned or is_invertible(document, node, self._world[index]):
                look = sources.materials.of(primitive)
                if mesh := sources.meshes.of(primitive, look, weights if any(weights) else (), joints):
                    matrix = IDENTITY if is_skinned else self._world[index]
                    # The default material is a rough metal, which would darken a scan's colours.
                    material = look.material if isinstance(mesh, Mesh) or "material" in primitive else None
                    yield _Part(
                        mesh, material, matrix, None if is_skinned else instance_matrices, node.name or source.name
                    )

    @functools.cached_property
    def parts(self) -> list[list[_Part]]:
        """Those of each node that has a mesh."""
        return [list(self._parts_of(index, node)) for index, node in self._nodes() if "mesh" in node]

    @functools.cached_property
    def lights(self) -> list[tuple[Entry, Array]]:
        known = self._sources.lights
        return [
            (known[node.extension(lights.EXTENSION).index("light", len(known))], self._world[index])
            for index, node in self._nodes()
            if node.has_extension(lights.EXTENSION) and is_invertible(self._document, node, self._world[index])
        ]

    @functools.cached_property
    def cameras(self) -> list[tuple[Entry, Array]]:
        return [
            (node, self._world[index])
            for index, node in self._nodes()
            if "camera" in node and is_invertible(self._document, node, self._world[index])
        ]

    def light_gain(self) -> float | None:
        parts = [part for parts in self.parts for part in parts]
        surfaces = [(part.mesh, matrix) for part in parts for matrix in part.instance_matrices or [part.matrix]]
        # Loose points and lines must not change the exposure of a model that has faces.
        surfaces = [surface for surface in surfaces if isinstance(surface[0], Mesh)] or surfaces
        return lights.choose_gain(self._document, self.lights, lights.meter_points(surfaces))


def _add_parts(scene: Scene, parts: list[_Part]) -> None:
    """Instanced parts are one group added many times, so they share an `object_id` and differ in `instance_id`."""
    group, instance_matrices = Group(), []
    for part in parts:
        if part.instance_matrices is None:
            scene.add(part.mesh, part.material, part.matrix, part.name)
        else:
            group.add(part.mesh, part.material, name=part.name)
            instance_matrices = part.instance_matrices
    for matrix in instance_matrices:
        scene.add(group, transform=matrix)


def _add_lights(scene: Scene, sources: _Sources, now: _PosedNodes, is_posed: bool) -> None:
    """Adds the lights.

    Their gain is metered in the rest pose, so that all frames of an animation have the same exposure.
    """
    if not any(lights.read_light(*placed) for placed in now.lights):
        return
    gain = (_PosedNodes(sources, {}).light_gain() if is_posed else None) or now.light_gain()
    if gain is None:
        cause = "they shine on nothing, so they are left out and the model gets default lighting"
        sources.document.remark(f"extensions.{lights.EXTENSION}.lights", cause)
        return
    for entry, matrix in now.lights:
        if light := lights.read_light(entry, matrix, gain):
            scene.add(light, name=entry.name)


def assemble(document: Document, time: float | None) -> Scene:
    sources = _Sources(document)
    scene = _scene_at(sources, time)
    if time is not None:
        clip = functools.partial(measure_clip, document, sources.accessors, functools.partial(_scene_at, sources))
        record_origin(scene, ".gltf", functools.cache(clip))
    return scene


def _scene_at(sources: _Sources, time: float | None) -> Scene:
    document, scene = sources.document, Scene(default_lighting=True)
    pose = {} if time is None else pose_at(document, sources.accessors, time)
    now = _PosedNodes(sources, pose)
    for are_meshes in (True, False):  # So a mesh's object_id does not depend on whether points and lines are read.
        for parts in now.parts:
            _add_parts(scene, [part for part in parts if isinstance(part.mesh, Mesh) == are_meshes])
    if not now.parts:
        document.remark("nodes", "no node of the scene has a mesh, so there is nothing to see")
    _add_lights(scene, sources, now, bool(pose))
    if now.cameras:
        node, matrix = now.cameras[0]
        if view := document.forgiving(
            lambda: read_camera(document.follow(node, "camera", "cameras"), matrix), None, "a camera is chosen instead"
        ):
            scene.camera, scene.settings = view
        for other, _ in now.cameras[1:]:
            document.remark(other.place, f"its camera is not used, as {node.place} has the first")
    return scene
