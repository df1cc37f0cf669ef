"""The scene graph: groups of nodes, each of which places a shape, a light or another group."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, cast

from numpy.typing import ArrayLike

from ..errors import GpurtError
from ..kernels.layout.geometry import MAX_NESTING
from .attributes import Guarded
from .camera import Camera
from .clouds import Curves, Points
from .csg import Csg, Part
from .fields import Array, Checked, Field, boolean, converted, instance_of, optional, text, tick
from .foreign_meshes import is_foreign_mesh
from .foreign_scenes import foreign_pieces, is_foreign_scene, is_foreign_shape
from .lights import Light
from .materials import Material
from .names import matcher, nearest
from .settings import Settings
from .shapes import Mesh, Shape
from .transforms import affine


def _adopted(content: Any, material: Material | None) -> tuple[Any, Material | None]:
    """A node's content and material, with another library's mesh or scene converted."""
    if not (is_foreign_shape(content) or is_foreign_scene(content)):
        return content, material
    pieces, group = foreign_pieces(content, material), Group()
    if is_foreign_shape(content) and len(pieces) == 1:
        return pieces[0].mesh, pieces[0].material
    for piece in pieces:
        group.add(piece.mesh, None if material else piece.material, piece.transform, piece.name)
    return group, material


def _content(value: Any) -> Shape | Light | Group:
    if is_foreign_mesh(value):
        return Mesh(value)
    content: Shape | Light | Group = instance_of(Shape | Light | Group, "a shape, a light or a Group")(value)
    return content


@dataclass(eq=False, repr=False)
class Node(Checked, abstract=True):
    """What `add` returns. Change its fields, then call `Tracer.update`. A `material` of None is inherited."""

    content: Field[Shape | Light | Group] = Field(_content)
    material: Field[Material | None] = Field(optional(instance_of(Material, "a material")), None)
    transform: Field[Array] = Field(affine, None)
    name: Field[str | None] = Field(optional(text), None)

    def check(self) -> None:
        if self.material is not None and isinstance(self.content, Light):
            raise GpurtError("a light takes no material")

    @property
    def bounds(self) -> Array:
        """The corners of the box around its content as `transform` places it, in the space of its group."""
        from .bounds import bounds_of

        return bounds_of(self)

    def __repr__(self) -> str:
        from .outline import node_line

        return f"Node({node_line(self)})"


def _names(node: Node) -> list[str]:
    """A node goes by its own name, and by that of a group that it holds."""
    return [name for name in (node.name, node.content.name if isinstance(node.content, Group) else None) if name]


class Group(Guarded):
    """Nodes that are placed together. Adding a group many times stores its contents once."""

    _attributes: ClassVar[tuple[str, ...]] = ("name", "revision")
    _advice: ClassVar[Mapping[str, str]] = {
        name: f"set the {name} of the node that add returns" for name in ("transform", "material")
    }

    def __init__(self, name: str | None = None) -> None:
        self.name = converted("name", optional(text), name)
        self._nodes: list[Node] = []
        self.revision = tick()

    @property
    def nodes(self) -> tuple[Node, ...]:
        return tuple(self._nodes)

    @property
    def bounds(self) -> Array:
        """The lower and upper corners of the box around all that is finite in it, as (2, 3), or NaN if nothing is."""
        from .bounds import bounds_of

        return bounds_of(self)

    def add(
        self,
        content: Shape | Light | Group,
        material: Material | None = None,
        transform: ArrayLike | None = None,
        name: str | None = None,
    ) -> Node:
        """Place `content` by the 4 x 4 `transform`. A group's `material` goes to all in it that have none.

        A mesh of trimesh or Open3D becomes a `Mesh`, with its own colours and material unless it is given a `material`.
        A `trimesh.Scene`, or a mesh of several materials, becomes a `Group`.
        """
        node = Node(*_adopted(content, material), transform, name)
        if isinstance(content, Group) and self in groups_under(content):
            raise GpurtError(f"adding {label(content)} to {label(self)} would make a cycle: a group cannot hold itself")
        self._nodes.append(node)
        self.revision = tick()
        return node

    def remove(self, node: Node) -> None:
        if not isinstance(node, Node) or node not in self._nodes:
            raise GpurtError(f"that node is not in {label(self)}")
        self._nodes.remove(node)
        self.revision = tick()

    def find(self, name: str) -> Node:
        """The first node that `find_all` gives. If there is none, the error suggests the nearest name."""
        matches = matcher(converted("name", text, name))
        for node in nodes_under(self):
            if any(map(matches, _names(node))):
                return node
        known = (each for node in nodes_under(self) for each in _names(node))
        raise GpurtError(f"{label(self)} has no node named {name!r}{nearest(name, known)}")

    def find_all(self, name: str) -> list[Node]:
        """The nodes of this name at any depth, each once. In `name`, * stands for any text and ? for any letter."""
        matches = matcher(converted("name", text, name))
        return [node for node in nodes_under(self) if any(map(matches, _names(node)))]

    def replace_materials(self, materials: Material | Mapping[str, Material | None] | None) -> None:
        """Gives every shape in it one material, or with a dict replaces those of some names, at any depth.

        The keys are names of materials, written as for `find_all`, and the first that fits is used. None removes a
        material, so that one is inherited. The group changes in place, and so do all instances of it.
        """
        wanted = optional(instance_of(Material, "a material, a dict of them by name, or None"))
        holders = _material_holders(self)
        if not isinstance(materials, Mapping):
            converted("materials", wanted, materials)
            for holder in holders:
                if holder.material is not None or (isinstance(holder, Node) and isinstance(holder.content, Shape)):
                    holder.material = materials
            return
        known = dict.fromkeys(holder.material.name for holder in holders if holder.material and holder.material.name)
        chosen: dict[str | None, Material | None] = {}
        for name, material in materials.items():
            found = list(filter(matcher(converted("a material's name", text, name)), known))
            if not found:
                raise GpurtError(f"{label(self)} has no material named {name!r}{nearest(name, known)}")
            chosen = dict.fromkeys(found, converted(f"materials[{name!r}]", wanted, material)) | chosen
        for holder in holders:
            if holder.material and holder.material.name in chosen:
                holder.material = chosen[holder.material.name]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, revision=tick())

    def __repr__(self) -> str:
        from .outline import outline

        return outline(self)


def label(group: Group) -> str:
    """A group in a few words, for messages."""
    name, count = f"{group.name!r}, " if group.name else "", len(group._nodes)
    return f"{type(group).__name__}({name}{count:,} node{'s' * (count != 1)})"


def nodes_under(root: Group) -> Iterator[Node]:
    """Each node once, depth first: a node comes before those of the group that it holds."""
    seen, waiting = {root}, list(reversed(root.nodes))
    while waiting:
        yield (node := waiting.pop())
        if isinstance(node.content, Group) and node.content not in seen:
            seen.add(node.content)
            waiting += reversed(node.content.nodes)


def _material_holders(root: Group) -> list[Node | Part]:
    """The nodes under it, and the parts of their CSG solids."""
    holders: list[Node | Part] = list(nodes_under(root))
    seen = set()
    for holder in holders:
        shape = holder.content if isinstance(holder, Node) else holder.shape
        if isinstance(shape, Csg) and shape not in seen:
            seen.add(shape)
            holders += shape.shapes
    return holders


def groups_under(root: Group) -> dict[Group, int]:
    """Each group once, inner ones first and `root` last, with how deep groups nest inside it."""
    heights: dict[Group, int] = {}

    def visit(group: Group, path: tuple[Group, ...]) -> int:
        if group in path:
            raise GpurtError(f"{label(group)} holds itself: the scene graph has a cycle")
        if len(path) + heights.get(group, 0) > MAX_NESTING:
            raise GpurtError(f"groups nest more than {MAX_NESTING} deep at {label(group)}")
        if group not in heights:
            inner = dict.fromkeys(node.content for node in group.nodes if isinstance(node.content, Group))
            heights[group] = max((1 + visit(child, (*path, group)) for child in inner), default=0)
        return heights[group]

    visit(root, ())
    return heights


class Scene(Group):
    """A group with a camera and settings.

    Without a camera, one is chosen that shows the scene well. With `default_lighting`, which model files have, lights
    are chosen too for as long as the scene has none of its own.
    """

    _attributes = (*Group._attributes, "camera", "settings", "default_lighting")
    _advice: ClassVar[Mapping[str, str]] = {
        **Group._advice,
        **{name: f"set scene.settings.{name}" for name in Settings.__dataclass_fields__},
        "lights": "add each light with scene.add",
        "env": "add a SkyLight or an EnvironmentLight with scene.add",
        "background_color": "add a SkyLight with scene.add",
    }

    def __init__(
        self,
        camera: Camera | None = None,
        settings: Settings | None = None,
        *,
        default_lighting: bool = False,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        self.camera = camera
        self.settings = Settings() if settings is None else settings
        self.default_lighting = default_lighting
        self.check()

    def check(self) -> None:
        converted("Scene.camera", optional(instance_of(Camera, "a Camera")), self.camera)
        converted("Scene.settings", instance_of(Settings, "a Settings"), self.settings)
        converted("Scene.default_lighting", boolean, self.default_lighting)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Writes a .toml or .json scene file, from which `gpurt.load` gives the same picture, and returns its path.

        Large arrays and images go in a folder beside it. If saving fails, what was saved there before is left whole.
        """
        from ..formats.scene_file import write

        return write(self, path)


def without_clouds(scene: Scene) -> Scene:
    """A copy without its `Points` and `Curves`, or the groups that held nothing else. It shares all other contents."""
    copies: dict[Group, Group] = {}
    for group in groups_under(scene):
        copies[group] = own = copy.copy(group)
        own._nodes = []
        for node in group.nodes:
            if not isinstance(inner := node.content, Group | Points | Curves):
                own._nodes.append(node)
            elif isinstance(inner, Group) and (copies[inner].nodes or not inner.nodes):
                own._nodes.append(Node(copies[inner], node.material, node.transform, node.name))
    return cast(Scene, copies[scene])
