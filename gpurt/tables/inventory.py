"""One walk of the scene graph, which lists what is in it and assigns the object and material ids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..backends import Backend
from ..errors import GpurtError, at, warn
from ..limits import check_memory
from ..scene import (
    AreaLight,
    Curves,
    Diffuse,
    Emissive,
    Group,
    Light,
    Material,
    Mesh,
    Node,
    Points,
    Rectangle,
    Scene,
    Shape,
    Texture,
    VertexColors,
    look_at,
)
from ..scene.fields import Checked
from ..scene.graph import groups_under, label
from ..scene.shapes import has_left_material
from ..scene.transforms import translate
from .device_meshes import MeshMirror, has_device_arrays
from .doubled_faces import TracedMesh, traced_mesh
from .reflectances import check_reflectance
from .top_nodes import TopNodes

DEFAULT_ALBEDO = 0.5
TRIANGLE_BYTES = 120
"""The least that a triangle takes while its tree is built."""


class Members(NamedTuple):
    """A group's nodes by what they hold. An area light is among the shapes, as a node of its own."""

    groups: list[Node]
    shapes: list[Node]
    lights: list[Node]


def with_parts(items: Iterable[Checked]) -> list[Checked]:
    """`items` and all that they hold, each once."""
    found = dict.fromkeys(items)
    waiting = list(found)
    for item in waiting:
        for part in item.parts():
            if part not in found:
                found[part] = None
                waiting.append(part)
    return waiting


def describe(node: Node) -> str:
    return repr(node.name) if node.name else f"a {type(node.content).__name__}"


def _area_light_node(node: Node, light: AreaLight) -> Node:
    """An area light as an emissive rectangle."""
    up = (0, 1, 0) if abs(light.direction[1]) < 0.999 else (0, 0, 1)
    pose = node.transform @ translate(light.position) @ look_at((0, 0, 0), -light.direction, up)
    width, height = light.size
    shape = Rectangle((-width / 2, -height / 2, 0), (width, 0, 0), (0, height, 0))
    return Node(shape, Emissive(light.radiance), pose, node.name)


class Inventory:
    """Objects are numbered as a depth-first walk first meets them; area lights come after all the shapes.

    With `only`, the other objects keep their numbers but are not members of their groups. Meshes with arrays on a GPU
    are listed by their mirrors, which keep those arrays on `gpu` if it is given.
    """

    def __init__(self, scene: Scene, only: Collection[int] | None = None, gpu: Backend | None = None) -> None:
        scene.check()
        self.scene = scene
        self.groups = list(groups_under(scene))
        """Inner ones first."""
        self.members: dict[Group, Members] = {}
        self.objects: list[Node] = []
        self.area_light_nodes: dict[Node, Node] = {}
        self._visit(scene)
        self.objects += self.area_light_nodes.values()
        self.object_ids = {node: index for index, node in enumerate(self.objects)}
        if only is not None:
            if strays := sorted(set(only) - set(range(len(self.objects)))):
                raise GpurtError(f"there is no object {strays[0]}: the scene has {len(self.objects)}, numbered from 0")
            for members in self.members.values():
                members.shapes[:] = [node for node in members.shapes if self.object_ids[node] in only]
        self.nodes = [node for group in self.groups for node in group.nodes]
        self.held = {node: (node.content, node.material, node.transform) for node in self.nodes}
        """Each node's fields as the tables have them."""
        self.top_nodes = TopNodes(scene, self.object_ids, self.area_light_nodes)
        self.shapes = with_parts(node.content for node in self.objects if isinstance(node.content, Shape))
        self.compounds = {
            item for item in self.shapes if any(item.parts()) and not isinstance(item, Material | Texture)
        }
        """The shapes, and their parts, that hold other shapes or materials."""
        self.lights = with_parts(node.content for node in self.nodes if isinstance(node.content, Light))
        for item in (*self.nodes, *self.shapes, *self.lights):
            item.check()
        self.meshes: dict[Node, Mesh | None] = {}
        self.traced: dict[Node, TracedMesh] = {}
        self.uses: Counter[Mesh | None] = Counter()
        self.mirrors: dict[Mesh, MeshMirror] = {}
        triangles = 0
        for node in self.objects:
            with at(describe(node)):
                if isinstance(shape := node.content, Mesh) and shape not in self.mirrors and has_device_arrays(shape):
                    self.mirrors[shape] = MeshMirror(shape, describe(node), gpu)
                traced = self.trace(node)
            mesh, self.meshes[node], self.traced[node] = traced.mesh, traced.mesh, traced
            self.uses[mesh] += 1
            if mesh and self.uses[mesh] == 1:
                triangles += len(mesh.faces)
                check_memory(triangles * TRIANGLE_BYTES, "the scene", "use fewer triangles, or instances")
        self.instance_counts: dict[Group, int] = {}
        """How many instance ids each group takes up: one for itself, and one for each instance of a group nested in it.
        """
        for group in self.groups:
            self.instance_counts[group] = 1 + sum(self.instance_counts[inner] for inner in self.inner_groups(group))
        if self.instance_counts[scene] >= 2**63:
            raise GpurtError(
                f"the scene has {self.instance_counts[scene]:.1e} copies of groups; instance_id holds up to 2^63"
            )
        self._default_material = Diffuse(DEFAULT_ALBEDO, name="default")
        self._painted_material = Diffuse(VertexColors(), name="vertex colors")
        self.read_materials()
        self._check_colors()

    def trace(self, node: Node) -> TracedMesh:
        """The triangles that now stand for an object. `traced` has those that the tables were built from."""
        shape = self.mirrors.get(node.content, node.content) if isinstance(node.content, Mesh) else node.content
        return traced_mesh(shape) if isinstance(shape, Shape) else TracedMesh(None)

    def _visit(self, group: Group) -> None:
        members = self.members[group] = Members([], [], [])
        for node in group.nodes:
            if isinstance(node.content, Group):
                members.groups.append(node)
                if node.content not in self.members:
                    self._visit(node.content)
            elif isinstance(node.content, Shape):
                members.shapes.append(node)
                self.objects.append(node)
            elif isinstance(node.content, AreaLight):
                members.shapes.append(self.area_light_nodes.setdefault(node, _area_light_node(node, node.content)))
            else:
                members.lights.append(node)

    def inner_groups(self, group: Group) -> list[Group]:
        return [node.content for node in self.members[group].groups if isinstance(node.content, Group)]

    def read_materials(self) -> None:
        """Number the materials: the default one, those inside shapes, then the nodes' in the order of the objects."""
        in_shapes = [part for part in self.shapes if isinstance(part, Material)]
        on_nodes = [node.material for node in (*self.objects, *self.nodes) if node.material is not None]
        self._painted = self._painted_objects()
        self.shading = with_parts([self._default_material, *in_shapes, *on_nodes])
        self.shading += with_parts([self._painted_material] if self._painted else [])
        """The materials and their textures."""
        for item in self.shading:
            item.check()
        materials = [item for item in self.shading if isinstance(item, Material)]
        self.material_ids = {material: index for index, material in enumerate(materials)}

    def _colored_shape(self, node: Node) -> Mesh | Points | Curves | None:
        """An object's mesh or cloud, if that has colours."""
        shape = node.content if isinstance(node.content, Points | Curves) else self.meshes[node]
        return shape if shape is not None and shape.colors is not None else None

    def _painted_objects(self) -> set[Node]:
        """The meshes and clouds that show their colours, as they have no material and inherit none."""
        bare = {node for node in self.meshes if not node.material and self._colored_shape(node)}
        if not bare:
            return bare
        reached_bare, reached_with_material = set[Group]([self.scene]), set[Group]()
        for group in reversed(self.groups):
            for node, inner in zip(self.members[group].groups, self.inner_groups(group), strict=True):
                if node.material or group in reached_with_material:
                    reached_with_material.add(inner)
                if not node.material and group in reached_bare:
                    reached_bare.add(inner)
        for group in reached_with_material:
            if group in reached_bare and not bare.isdisjoint(self.members[group].shapes):
                warn(
                    f"{label(group)} is added both with a material and without, so its meshes' colours are not shown;"
                    " give it Diffuse(VertexColors()) where it has none"
                )
            bare.difference_update(self.members[group].shapes)
        return bare

    def material_of(self, node: Node) -> Material | None:
        """An object's material, or None if it inherits one or has the default."""
        return self._painted_material if node in self._painted else node.material

    def _check_colors(self) -> None:
        if not any(node.material for members in self.members.values() for node in members.groups):
            for node in (n for n, mesh in self.meshes.items() if mesh and not n.material and has_left_material(mesh)):
                warn(f"{describe(node)} has no material; to keep the one that it came with, add it without Mesh()")
        uses: dict[tuple[Material | None, Mesh | Points | Curves | None], Node] = {}
        for node in self.meshes:
            uses[self.material_of(node), self._colored_shape(node)] = node
        for (material, mesh), node in uses.items():
            if material is not None:
                check_reflectance(material, mesh, describe(node))

    def material_id(self, material: Material | None) -> int:
        return -1 if material is None else self.material_ids[material]

    def names(self) -> dict[str, tuple[str, ...]]:
        """What each `object_id`, `material_id` and `node_id` stands for.

        An object without a name takes that of the nearest group around it, and failing that its type and number.
        """
        inherited: dict[Group, str | None] = {self.scene: None}
        named: dict[Node, str | None] = {}
        for group in reversed(self.groups):
            for node in self.members[group].groups:
                if isinstance(inner := self.held[node][0], Group):
                    inherited.setdefault(inner, inner.name or node.name or inherited[group])
            named |= dict.fromkeys(self.members[group].shapes, inherited[group])
        objects = (n.name or named.get(n) or f"{type(n.content).__name__} {i}" for n, i in self.object_ids.items())
        materials = (m.name or f"{type(m).__name__} {i}" for m, i in self.material_ids.items())
        return {"object_id": tuple(objects), "material_id": tuple(materials), "node_id": self.top_nodes.names()}
