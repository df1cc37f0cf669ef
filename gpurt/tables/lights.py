"""Every light of a scene, in root space, with the chance of picking each."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends import CpuBackend
from ..backends.base import Array, new_table
from ..errors import GpurtError, warn
from ..kernels.lang import dtype_of
from ..kernels.layout import shading
from ..kernels.layout.shading import Emitter, Falloff, LightKind, LightNode
from ..scene import (
    DirectionalLight,
    EnvironmentLight,
    Group,
    Material,
    Node,
    PointLight,
    SkyLight,
    Sphere,
    SpotLight,
    SunLight,
    Unlit,
)
from ..scene.fields import LARGEST
from ..scene.transforms import rotate, transform_points, translate, unit_rows
from .emitters import Sources, mesh_sources, sphere_sources
from .environment import EnvironmentTables, environment_tables
from .instances import split_high_low
from .inventory import Inventory
from .light_tree import Glow, build_light_tree

MAX_LIT_COPIES = 20_000
"""How many copies of groups are searched for lights."""
MAX_SOURCES = 4_000_000


class _Copy(NamedTuple):
    group: Group
    matrix: Array
    number: int
    material: Material | None
    reach: float


def _is_sampled(material: Material | None) -> bool:
    return material is not None and material.emits and not isinstance(material, Unlit)


def _lit_copies(inventory: Inventory, center: Array) -> Iterator[_Copy]:
    """The copies of groups that hold a light or an emissive shape, in order of their `instance_id`."""

    @functools.cache
    def is_lit(group: Group, inherits_light: bool) -> bool:
        def glows(node: Node) -> bool:
            return inherits_light if node.material is None else _is_sampled(node.material)

        members = inventory.members[group]
        inner = zip(members.groups, inventory.inner_groups(group), strict=True)
        return bool(members.lights) or any(map(glows, members.shapes)) or any(is_lit(g, glows(n)) for n, g in inner)

    def visit(copy: _Copy) -> Iterator[_Copy]:
        yield copy
        number = copy.number + 1
        for node, inner in zip(inventory.members[copy.group].groups, inventory.inner_groups(copy.group), strict=True):
            material = node.material or copy.material
            if is_lit(inner, _is_sampled(material)):
                matrix = copy.matrix @ node.transform
                yield from visit(
                    _Copy(inner, matrix, number, material, copy.reach + float(np.abs(matrix[:3, 3]).max()))
                )
            number += inventory.copies[inner]

    return visit(_Copy(inventory.scene, translate(-center), 0, None, 0.0))


class LightTables:
    """`arrays` and `fields` go by the names of `World`'s fields. `extra` are lights that are not the scene's own."""

    def __init__(
        self, inventory: Inventory, center: Array, cpu: CpuBackend, extra: Sequence[Node], previous: LightTables | None
    ) -> None:
        self._inventory, self._previous = inventory, previous
        self._local: list[Sources] = []
        self._local_count = 0
        self._distant: list[tuple[Array, float]] = []
        self._emitters: list[tuple[int, int, Array]] = []
        self.environment: EnvironmentTables | None = None
        self._image: tuple[Array, Array] | None = None
        self.environment_axes = np.eye(3)
        self.fields: dict[str, Any] = {"sky": np.zeros(3), "visible_sky": np.zeros(3)}
        for node in extra:
            self._add_light(node, translate(-center))
        self._gather(center)
        self.arrays: dict[str, Array] = {}
        self._tabulate_lights(cpu)
        self._tabulate_emitters()
        self._previous = None

    def _gather(self, center: Array) -> None:
        any_emits = any(map(_is_sampled, self._inventory.material_ids))
        for visited, copy in enumerate(_lit_copies(self._inventory, center)):
            if visited == MAX_LIT_COPIES or self._local_count > MAX_SOURCES:
                if any(
                    members.lights
                    for group, members in self._inventory.members.items()
                    if group is not self._inventory.scene
                ):
                    raise GpurtError(f"groups that hold lights are repeated more than {MAX_LIT_COPIES:,} times")
                warn(f"only the first {visited:,} copies of emissive groups are sampled as lights; the rest add noise")
                return
            members = self._inventory.members[copy.group]
            for node in members.lights:
                self._add_light(node, copy.matrix)
            for node in members.shapes if any_emits else ():
                if (material := node.material or copy.material) and _is_sampled(material):
                    self._add_emitter(node, material, copy)

    def _add_emitter(self, node: Node, material: Material, copy: _Copy) -> None:
        mesh, matrix = self._inventory.meshes[node], copy.matrix @ node.transform
        sources = mesh_sources(mesh, material, matrix, copy.reach) if mesh else None
        if isinstance(node.content, Sphere):
            sources = sphere_sources(node.content, material, matrix, copy.reach)
        if sources and len(sources.rows):
            owner = sources.rows["object"] = self._inventory.object_ids[node]
            sources.rows["material"] = self._inventory.material_id(material)
            self._emitters.append(
                (owner, copy.number, np.where(sources.of_face < 0, -1, sources.of_face + self._local_count))
            )
            self._add_local(sources)

    def _add_local(self, sources: Sources) -> None:
        self._local.append(sources)
        self._local_count += len(sources.rows)

    def _add_light(self, node: Node, outer: Array) -> None:
        light, matrix, row = node.content, outer @ node.transform, np.zeros(1, dtype_of(shading.Light))
        row["material"], row["visible"] = -1, getattr(light, "visible", True)
        if isinstance(light, SkyLight):
            self.fields["sky"] += light.radiance
            self.fields["visible_sky"] += light.radiance * light.visible
        elif isinstance(light, EnvironmentLight):
            row["kind"] = LightKind.ENVIRONMENT
            self._distant.append((row, math.pi * self._set_environment(light, matrix).mean))
        elif isinstance(light, DirectionalLight):
            angle = math.radians(light.angle) if isinstance(light, SunLight) and light.angle > 1e-3 else 0.0
            row["kind"], row["emission"], row["size"] = (
                LightKind.DISTANT,
                light.irradiance,
                2.0 * math.sin(angle / 4.0) ** 2,
            )
            row["axis"] = -unit_rows(matrix[:3, :3] @ light.direction)
            self._distant.append((row, 0.5 * float(light.irradiance.mean())))
        elif isinstance(light, PointLight | SpotLight) and light.intensity.any():
            self._add_point(light, matrix, row)

    def _add_point(self, light: PointLight | SpotLight, matrix: Array, row: Array) -> None:
        position, spread = transform_points(matrix, light.position[None]), math.pi
        if np.abs(position).max() > 8.0 * LARGEST:
            raise GpurtError(f"the transforms of a {type(light).__name__} take it past 1e15 from the rest of the scene")
        (row["high"], row["low"]), row["kind"], row["emission"] = (
            split_high_low(position),
            LightKind.POINT,
            light.intensity,
        )
        if isinstance(light, SpotLight):
            inner = 0.75 * light.angle if light.inner_angle is None else light.inner_angle
            row["kind"], row["falloff"], spread = (
                LightKind.SPOT,
                Falloff[light.falloff.upper()],
                math.radians(light.angle),
            )
            row["axis"] = unit_rows(matrix[:3, :3] @ light.direction)
            row["inner"], row["outer"] = math.cos(math.radians(inner)), math.cos(spread)
        glow = Glow(
            position,
            np.zeros((1, 3)),
            np.zeros(1),
            row["axis"],
            np.array([spread]),
            light.intensity.mean(keepdims=True),
        )
        self._add_local(Sources(row, glow, np.zeros(0, int)))

    def _set_environment(self, light: EnvironmentLight, matrix: Array) -> EnvironmentTables:
        if self.environment is not None:
            raise GpurtError("a scene may have only one EnvironmentLight")
        old, self._image = self._previous, (light.image, light.scale)
        if old and old.environment and old._image and old._image[0] is light.image and old._image[1] is light.scale:
            self.environment = old.environment
        else:
            self.environment = environment_tables(light.image, light.scale)
        left, _, right = np.linalg.svd((matrix @ rotate((0, 1, 0), light.rotation))[:3, :3])
        self.environment_axes = (left @ right).T
        return self.environment

    def _tabulate_lights(self, cpu: CpuBackend) -> None:
        """Half the picks go to the tree if there are distant lights too. Those share the rest mostly by strength."""
        distant = len(self._distant)
        rows = self.arrays["lights"] = new_table(shading.Light, distant + self._local_count)
        start = 0
        for part in [row for row, _ in self._distant] + [sources.rows for sources in self._local]:
            rows[start : start + len(part)], start = part, start + len(part)
        tree_chance = 0.0 if not self._local else 0.5 if distant else 1.0
        strengths = np.array([strength for _, strength in self._distant]) + 1e-30
        rows["chance"][:distant] = (1.0 - tree_chance) * (0.9 * strengths / strengths.sum() + 0.1 / max(1, distant))
        self.arrays["light_nodes"] = new_table(LightNode, 0)
        if self._local_count > 1:
            glow = Glow(*map(np.concatenate, zip(*(sources.glow for sources in self._local), strict=True)))
            self.arrays["light_nodes"], rows["slot"][distant:] = build_light_tree(
                cpu, glow._replace(power=glow.power + 1e-300), distant
            )
        in_sky = (rows["kind"][:distant] == LightKind.ENVIRONMENT) | (rows["size"][:distant] > 0.0)
        self.fields |= {"light_count": len(rows), "distant_count": distant, "tree_chance": tree_chance}
        self.fields["has_background"] = in_sky.any() or self.fields["sky"].any()

    def fluxes_through(self, center: Array, radius: float) -> Array:
        """Roughly how much each light, and last the sky, sends into a ball in root space."""
        disc = math.pi * radius**2
        fluxes = [4.0 * disc * np.array([strength for _, strength in self._distant])]
        for rows, glow, _ in self._local:
            distance2 = ((glow.center - center) ** 2).sum(axis=1)
            ball = np.where(distance2 > radius**2, disc / np.maximum(distance2, radius**2), 4.0 * math.pi)
            beam = 2.0 * math.pi * (1.0 - np.cos(glow.spread))
            beam = np.where(rows["material"] < 0, beam, np.maximum(beam, math.pi))
            fluxes.append(glow.power * np.minimum(ball, beam))
        return np.append(np.concatenate(fluxes), 4.0 * disc * math.pi * self.fields["sky"].mean())

    def _tabulate_emitters(self) -> None:
        emitters = sorted(self._emitters, key=lambda emitter: emitter[:2])
        table = self.arrays["emitters"] = new_table(Emitter, len(emitters))
        table["instance_id"] = [copy for _, copy, _ in emitters]
        table["lights"] = np.cumsum([0] + [len(lights) for *_, lights in emitters])[:-1]
        lights = np.concatenate([np.zeros(0, int)] + [lights for *_, lights in emitters])
        self.arrays["face_lights"] = np.where(lights < 0, -1, lights + len(self._distant)).astype(np.int32)
        self.emitter_counts = np.bincount(
            np.array([owner for owner, *_ in emitters], int), minlength=len(self._inventory.objects)
        )
        self.first_emitters = np.cumsum(self.emitter_counts) - self.emitter_counts
