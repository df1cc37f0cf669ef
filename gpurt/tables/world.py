"""All of a scene's tables on a backend, kept in step with the scene."""

from __future__ import annotations

import logging
import threading
from collections.abc import Collection, Sequence

import numpy as np

from ..backends import Backend, CpuBackend, Memory
from ..backends.base import Array, new_table
from ..backends.pool import check_table_size
from ..errors import GpurtError, first_line
from ..kernels.layout.shading import Trait
from ..kernels.layout.world import World
from ..scene import (
    AreaLight,
    Group,
    ImageTexture,
    Light,
    Material,
    Mesh,
    Node,
    Principled,
    Scene,
    Shape,
    Texture,
    Unlit,
)
from ..scene.fields import Checked, tick
from .build_quality import BuildQuality
from .device_meshes import read_changes
from .features import features_to_compile, scene_features
from .geometry import GeometryTables
from .inventory import Inventory, with_parts
from .lights import LightTables
from .materials import MaterialTables
from .textures import Texels, byte_curves

log = logging.getLogger("gpurt")


class SceneTables:
    """`world` is the record that kernels are given, `features` are its own, and `variant` those to compile."""

    def __init__(
        self,
        scene: Scene,
        backend: Backend,
        accel: str,
        only: Collection[int] | None = None,
        dynamic: bool = False,
        quality: str = "auto",
    ) -> None:
        self.only, self._dynamic = only, dynamic
        is_default = isinstance(accel, str) and accel == "bvh"  # A wrong one is refused when it is opened.
        self.quality = BuildQuality(quality if is_default else "quick", backend.rays_per_second)
        self._deriving = threading.Lock()
        self.scene, self.backend, self.accel = scene, backend, accel
        self.cpu = backend if isinstance(backend, CpuBackend) else CpuBackend()
        self._unmerged: set[Group] = set()
        self._texels, self._curves = Texels(), byte_curves()
        self.extra_lights: Sequence[Node] = ()
        self._beside_extra: set[Checked] = set()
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
    def own_lights(self) -> set[Checked]:
        """The lights and emissive materials with which the scene lights itself.

        Emissive `Principled` and `Unlit` parts are an asset's decoration, and do not count.
        """
        lamps = (m for m in self.inventory.material_ids if m.emits and not isinstance(m, Principled | Unlit))
        return {*self.inventory.lights, *lamps}

    @property
    def has_own_light(self) -> bool:
        return bool(self.own_lights)

    @property
    def shining_extra_lights(self) -> Sequence[Node]:
        """The extra lights, unless the scene has gained a light of its own since they were set."""
        return self.extra_lights if self.extra_lights and self.own_lights <= self._beside_extra else ()

    @property
    def nbytes(self) -> int:
        return sum(int(np.prod(memory.shape)) * memory.dtype.itemsize for memory in self._memories)

    def set_extra_lights(self, nodes: Sequence[Node]) -> None:
        """Light the scene with these as well."""
        self.extra_lights, self._beside_extra = nodes, self.own_lights
        self._build_lights()
        self._publish()

    def _build(self) -> None:
        inventory = Inventory(self.scene, self.only, self.backend if self.backend.name == "cuda" else None)
        # Taken after the inventory makes its default material, or `update` would see that as changed.
        revision = tick()
        self.is_whole, self.inventory = False, inventory
        self._unmerged = {group for group in inventory.groups if self._dynamic or group in self._unmerged}
        self._closedness: Array | None = None
        self._bvh: GeometryTables | None = None
        layout, thorough = self.backend.node_layout, self.quality.starts_thorough
        self.geometry = GeometryTables(inventory, self.cpu, self.accel, layout, self._unmerged, thorough)
        self.quality.restart(self.geometry.pools["faces"].count)
        self._build_materials()
        self._build_lights()
        self._publish()
        self.revision, self.is_whole = revision, True

    def improve_trees(self) -> None:
        """Replace the trees by thorough ones, which give the same hits. Without the memory for both, the old stay."""
        self.quality.restart(0)
        try:
            geometry = self.geometry.with_accelerator(self.cpu, self.backend.node_layout, thorough=True)
            for pool in geometry.pools.values():
                pool.send(self.backend)
        except (MemoryError, GpurtError) as error:
            log.info("the quick BVH stays, since the thorough build failed: %s", first_line(error))
            return
        self.geometry, self.is_whole = geometry, False
        self._publish()
        self.is_whole = True

    def _build_materials(self) -> None:
        if not self._texels.holds_only(
            [item.image for item in self.inventory.shading if isinstance(item, ImageTexture)]
        ):
            self._texels = Texels()
        self._materials = MaterialTables(self.inventory.material_ids, self._texels)

    def _build_lights(self) -> None:
        self.lights = LightTables(self.inventory, self.center, self.cpu, self.shining_extra_lights, self.lights)
        self.geometry.set_emitters(self.lights.first_emitters, self.lights.emitter_counts)

    def update(self) -> None:
        """Redo only what the changes since last time touch."""
        inventory, since, revision = self.inventory, self.revision, tick()
        nodes = [node for node in inventory.nodes if node.revision > since]
        changed = {item for item in (*inventory.shapes, *inventory.lights, *inventory.shading) if item.revision > since}
        moved = {node for node in nodes if not np.array_equal(node.transform, inventory.held[node][2])}
        merging = self.geometry.groups_merging(moved)
        self._unmerged.update(merging)
        if not self.is_whole or merging or self._is_rearranged(nodes, changed, since):
            self._build()
            return
        reshaded = any(isinstance(item, Material | Texture) for item in changed)
        reshaded |= any(node.material is not inventory.held[node][1] for node in nodes)
        reshaped = {item for item in changed if not isinstance(item, Light | Material | Texture)}
        # Only what is still in use is checked: a faulty material may have been mended by replacing it.
        in_use = with_parts(node.material for node in inventory.nodes if node.material) if reshaded else ()
        others = [item for item in changed if not isinstance(item, Material | Texture)]
        for item in (*nodes, *in_use, *others, *(inventory.compounds if reshaped else ())):
            item.check()
        if not self._update_mirrors(changed, reshaped) or not self.geometry.can_update(reshaped):
            self._build()
            return
        self.is_whole = False
        if not self.geometry.update(moved, reshaped):
            self._build()
            return
        if reshaded:
            inventory.read_materials()
            self._build_materials()
            self.geometry.assign_materials()
        if self._changes_light(nodes, changed, reshaded):
            self._build_lights()
        inventory.held |= {node: (node.content, node.material, node.transform) for node in nodes}
        if reshaped:
            self._closedness = None
        if any(isinstance(item, Mesh) for item in reshaped):
            self.quality.restart(self.geometry.pools["faces"].count)
        if moved or reshaped or reshaded:
            self._bvh = None
        self._publish()
        self.revision, self.is_whole = revision, True

    def _update_mirrors(self, changed: set[Checked], reshaped: set[Checked]) -> bool:
        """Reads the meshes that have arrays on a GPU, and returns False if everything must be rebuilt.

        Those whose values are new are left in `changed`, and their mirrors in `reshaped`. The others leave both.
        """
        mirrors = self.inventory.mirrors
        if (found := read_changes(mirrors, reshaped)) is None:
            return False
        changed.difference_update(mirrors)
        reshaped.difference_update(mirrors)
        for mesh, changes in found.items():
            self.is_whole = False
            mirrors[mesh].take(changes, may_stay_on_device=not self.geometry.accelerator.is_study)
            changed.add(mesh)
            reshaped.add(mirrors[mesh])
        return True

    def _is_rearranged(self, nodes: list[Node], changed: Collection[Checked], since: int) -> bool:
        """Whether the graph has changed, or anything else that the numbering of objects and materials rests on."""
        inventory = self.inventory
        return (
            any(group.revision > since for group in inventory.groups)
            or any(node.content is not inventory.held[node][0] or node in inventory.area_light_nodes for node in nodes)
            or any(isinstance(item, AreaLight) for item in changed)
            or any(item in inventory.compounds or (isinstance(item, Shape) and any(item.parts())) for item in changed)
        )

    def _changes_light(self, nodes: list[Node], changed: Collection[Checked], reshaded: bool) -> bool:
        """Whether the lights' tables would come out differently. It may err toward yes."""
        inventory = self.inventory
        if any(isinstance(item, Light) for item in changed):
            return True
        if reshaded and (self.world["has_emitters"] or any(material.emits for material in inventory.material_ids)):
            return True
        if not (nodes or changed):
            return False
        touched = [node for node in inventory.objects if node.content in changed] if changed else []
        inherited = any(n.material and n.material.emits for m in inventory.members.values() for n in m.groups)
        seen: set[Group] = set()
        waiting = [*nodes, *touched]
        for node in waiting:
            if isinstance(node.content, Light) or (node.material.emits if node.material else inherited):
                return True
            if isinstance(node.content, Group) and node.content not in seen:
                seen.add(node.content)
                waiting += node.content.nodes
        return False

    def closedness(self) -> Array:
        """A `Closedness` for each object. They are found when first asked for."""
        with self._deriving:
            if self._closedness is None:
                self._closedness = self.geometry.closedness()
            return self._closedness

    def bvh_world(self) -> Array:
        """`world`, with the default BVH whatever the accelerator. It is built when first asked for."""
        if self.geometry.accelerator.kind == 0:
            return self.world
        with self._deriving:
            self._bvh = self._bvh or self.geometry.with_accelerator(self.cpu, self.backend.node_layout)
            world = self.world.copy()
            for name, pool in self._bvh.pools.items():
                world[name] = pool.send(self.backend).address
            world["root"], world["accelerator"] = self._bvh.root.row, 0
            return world

    def _publish(self) -> None:
        """Uploads the tables that have changed, and makes a new `world` record and `variant`."""
        assert self.lights is not None
        world, old, self._uploads = new_table(World, 1), self._uploads, {}

        def address(array: Array) -> int:
            check_table_size(array.size, array.itemsize, "lights")
            self._uploads[id(array)] = old.get(id(array)) or (array, self.backend.upload(array))
            return self._uploads[id(array)][1].address

        pools = self.geometry.pools | self._materials.pools | {"texels": self._texels.pool}
        memories = {name: pool.send(self.backend) for name, pool in pools.items()}
        for name, memory in memories.items():
            world[name] = memory.address
        for name, array in (
            self.lights.arrays | {"curves": self._curves, "node_ids": self.inventory.top_nodes.ids}
        ).items():
            world[name] = address(array)
        for name, value in self.lights.fields.items():
            world[name] = value
        if image := self.lights.environment:
            record = world["environment"]
            for name, value in (image.fields | {name: address(array) for name, array in image.arrays.items()}).items():
                record[name] = value
            record["x"], record["y"], record["z"] = self.lights.environment_axes
        world["root"], world["group_count"] = self.geometry.root.row, len(self.inventory.members[self.scene].groups)
        world["accelerator"] = self.geometry.accelerator.kind
        world["tie_distance"] = self.geometry.sizes.tie_distance(self.geometry.root, self.center)
        world["input_rounding"] = self.geometry.sizes.input_rounding(self.center)
        world["has_cut_outs"] = (self._materials.traits & Trait.CUT_OUT).any()
        world["has_transmitters"] = (self._materials.traits & Trait.TRANSMITS).any()
        world["has_hidden_backs"] = (self._materials.traits & Trait.HIDES_BACK).any()
        world["has_emitters"] = (self._materials.traits & Trait.EMITS).any()
        self.world, self._memories = world, [*memories.values(), *(memory for _, memory in self._uploads.values())]
        needed = scene_features(self.inventory, self.geometry, self.extra_lights)
        self.features, self.variant = needed, features_to_compile(needed, self.backend.name)
