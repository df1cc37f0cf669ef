"""All of a scene's tables on a backend, kept in step with the scene."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..backends import Backend, CpuBackend, Memory
from ..backends.base import Array, new_table
from ..kernels.layout.shading import Trait
from ..kernels.layout.world import World
from ..scene import AreaLight, Group, ImageTexture, Light, Material, Node, Principled, Scene, Texture, Unlit
from ..scene.fields import tick
from .geometry import GeometryTables
from .inventory import Inventory
from .lights import LightTables
from .materials import MaterialTables
from .textures import Texels, byte_curves


class SceneTables:
    """`world` is the record that kernels are given, and `variant` the kernel variant that it needs."""

    def __init__(self, scene: Scene, backend: Backend, accel: str, only: Collection[int] | None = None) -> None:
        self._only = only
        self.scene, self.backend, self.accel = scene, backend, accel
        self._cpu = backend if isinstance(backend, CpuBackend) else CpuBackend()
        self._unmerged: set[Group] = set()
        self._texels, self._curves = Texels(), byte_curves()
        self._extra_lights: Sequence[Node] = ()
        self._uploads: dict[int, tuple[Array, Memory]] = {}
        self.lights: LightTables | None = None
        self.is_whole = False
        """False from when an update starts to change the tables until it has finished."""
        self._build()

    @property
    def center(self) -> Array:
        """Where root space has its origin."""
        return self.geometry.center

    @property
    def bounds(self) -> Array:
        """The lower and upper corner of all that is finite, or NaN."""
        return np.array([self.geometry.root.lower + self.center, self.geometry.root.upper + self.center])

    @property
    def has_own_light(self) -> bool:
        """An asset's glowing parts, which have `Principled` materials, are not meant to light it, and do not count."""
        lamps = (m for m in self.inventory.material_ids if m.emits and not isinstance(m, Principled | Unlit))
        return bool(self.inventory.lights) or any(lamps)

    @property
    def nbytes(self) -> int:
        return sum(int(np.prod(memory.shape)) * memory.dtype.itemsize for memory in self._memories)

    def set_extra_lights(self, nodes: Sequence[Node]) -> None:
        """Light the scene with these as well."""
        self._extra_lights = nodes
        self._build_lights()
        self._publish()

    def _build(self) -> None:
        revision, inventory = tick(), Inventory(self.scene, self._only)
        self.is_whole, self.inventory = False, inventory
        self._unmerged &= set(inventory.groups)
        self.geometry = GeometryTables(inventory, self._cpu, self.accel, self.backend.wide_nodes, self._unmerged)
        self._build_materials()
        self._build_lights()
        self._publish()
        self._revision, self.is_whole = revision, True

    def _build_materials(self) -> None:
        if not self._texels.holds_only(
            [item.image for item in self.inventory.shading if isinstance(item, ImageTexture)]
        ):
            self._texels = Texels()
        self._materials = MaterialTables(self.inventory.material_ids, self._texels)

    def _build_lights(self) -> None:
        extra = () if self.has_own_light else self._extra_lights
        self.lights = LightTables(self.inventory, self.center, self._cpu, extra, self.lights)
        self.geometry.set_emitters(self.lights.first_emitters, self.lights.emitter_counts)

    def update(self) -> None:
        """Redo only what the changes since last time touch."""
        inventory, since, revision = self.inventory, self._revision, tick()
        nodes = [node for node in inventory.nodes if node.revision > since]
        changed = {item for item in (*inventory.shapes, *inventory.lights, *inventory.shading) if item.revision > since}
        for item in (*nodes, *changed):
            item.check()
        moved = {node for node in nodes if node.transform is not inventory.held[node][2]}
        reshaped = {item for item in changed if not isinstance(item, Light | Material | Texture)}
        merging = self.geometry.groups_merging(moved)
        self._unmerged.update(merging)
        if (
            not self.is_whole
            or merging
            or self._is_rearranged(nodes, changed, since)
            or not self.geometry.can_follow(reshaped)
        ):
            self._build()
            return
        self.is_whole = False
        self.geometry.follow(moved, reshaped)
        reshaded = any(isinstance(item, Material | Texture) for item in changed)
        reshaded |= any(node.material is not inventory.held[node][1] for node in nodes)
        if reshaded:
            inventory.read_materials()
            self._build_materials()
            self.geometry.assign_materials()
        if reshaded or self._may_move_light(moved, changed):
            self._build_lights()
        inventory.held |= {node: (node.content, node.material, node.transform) for node in nodes}
        self._publish()
        self._revision, self.is_whole = revision, True

    def _is_rearranged(self, nodes: list[Node], changed: Collection[object], since: int) -> bool:
        """Whether the graph has changed, or anything else that the numbering of objects and materials rests on."""
        inventory = self.inventory
        return (
            any(group.revision > since for group in inventory.groups)
            or any(node.content is not inventory.held[node][0] or node in inventory.panels for node in nodes)
            or any(isinstance(item, AreaLight) for item in changed)
            or any(item in changed and any(True for _ in item.parts()) for item in inventory.shapes)
        )

    def _may_move_light(self, moved: set[Node], changed: Collection[object]) -> bool:
        if changed:
            return True
        for node in moved:
            row = self.inventory.object_ids.get(node)
            if (
                row is None
                or (self.lights and self.lights.emitter_counts[row])
                or (node.material and node.material.emits)
            ):
                return True
        return False

    def _publish(self) -> None:
        assert self.lights is not None
        world, old, self._uploads = new_table(World, 1), self._uploads, {}

        def address(array: Array) -> int:
            self._uploads[id(array)] = old.get(id(array)) or (array, self.backend.upload(array))
            return self._uploads[id(array)][1].address

        pools = self.geometry.pools | self._materials.pools | {"texels": self._texels.pool}
        memories = {name: pool.send(self.backend) for name, pool in pools.items()}
        for name, memory in memories.items():
            world[name] = memory.address
        for name, array in (self.lights.arrays | {"curves": self._curves}).items():
            world[name] = address(array)
        for name, value in self.lights.fields.items():
            world[name] = value
        if image := self.lights.environment:
            record = world["environment"]
            record["texels"], record["rows"], record["columns"] = (
                address(image.texels),
                address(image.rows),
                address(image.columns),
            )
            record["height"], record["width"] = image.texels.shape[:2]
            record["x"], record["y"], record["z"] = self.lights.environment_axes
        world["root"], world["group_count"] = self.geometry.root.row, len(self.inventory.members[self.scene].groups)
        world["accelerator"] = self.geometry.forest.kind
        world["has_cut_outs"] = (self._materials.traits & Trait.CUT_OUT).any()
        world["has_emitters"] = (self._materials.traits & Trait.EMITS).any()
        self.world, self._memories = world, [*memories.values(), *(memory for _, memory in self._uploads.values())]
        least = self.geometry.forest.variant
        self.variant = "full" if least == "mesh" and self.geometry.has_other_shapes else least
