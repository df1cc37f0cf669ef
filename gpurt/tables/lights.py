"""Every light of a scene, in root space, with the chance of picking each."""

from __future__ import annotations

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
    Daylight,
    DirectionalLight,
    EnvironmentLight,
    Group,
    Light,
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
from .emitters import LightRows, mesh_sources, sphere_sources
from .environment import EnvironmentTables, environment_tables
from .instances import split_high_low
from .inventory import Inventory
from .light_tree import LightBounds, build_light_tree
from .profiles import ProfileTable, profile_axes

MAX_LIT_INSTANCES = 20_000
"""How many instances of groups are searched for lights."""
MAX_SOURCES = 4_000_000


class _GroupInstance(NamedTuple):
    """One instance of a group. `number` is its instance id, `matrix` leads to root space, `material` is inherited.

    `reach` sums the sizes of the translations on the way, which bounds their rounding error.
    """

    group: Group
    matrix: Array
    number: int
    material: Material | None
    reach: float


def _is_sampled(material: Material | None) -> bool:
    return material is not None and material.emits and not isinstance(material, Unlit)


def _is_lit(inventory: Inventory, group: Group, inherits_light: bool, known: dict[tuple[Group, bool], bool]) -> bool:
    """Whether a group holds a light or an emissive shape, at any depth. `known` keeps the answers."""

    def emits(node: Node) -> bool:
        return inherits_light if node.material is None else _is_sampled(node.material)

    if (group, inherits_light) not in known:
        members = inventory.members[group]
        inner = zip(members.groups, inventory.inner_groups(group), strict=True)
        known[group, inherits_light] = (
            bool(members.lights)
            or any(map(emits, members.shapes))
            or any(_is_lit(inventory, g, emits(n), known) for n, g in inner)
        )
    return known[group, inherits_light]


def _lit_instances(
    inventory: Inventory, instance: _GroupInstance, known: dict[tuple[Group, bool], bool]
) -> Iterator[_GroupInstance]:
    """Yields `instance`, and the instances of lit groups within it, in order of instance id."""
    yield instance
    group, number = instance.group, instance.number + 1
    for node, inner in zip(inventory.members[group].groups, inventory.inner_groups(group), strict=True):
        material = node.material or instance.material
        if _is_lit(inventory, inner, _is_sampled(material), known):
            matrix = instance.matrix @ node.transform
            reach = instance.reach + float(np.abs(matrix[:3, 3]).max())
            yield from _lit_instances(inventory, _GroupInstance(inner, matrix, number, material, reach), known)
        number += inventory.instance_counts[inner]


def _in_root_space(light: Light, matrix: Array, points: Array) -> Array:
    moved = transform_points(matrix, points)
    if np.abs(moved).max() > 8.0 * LARGEST:
        raise GpurtError(f"the transforms of a {type(light).__name__} take it past 1e15 from the rest of the scene")
    return moved


def _nearest_rotation(matrix: Array) -> Array:
    """It mirrors if the matrix does."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    return np.asarray(left @ right)


class LightTables:
    """`arrays` and `fields` go by the names of `World`'s fields. `extra` are lights that are not the scene's own."""

    def __init__(
        self, inventory: Inventory, center: Array, cpu: CpuBackend, extra: Sequence[Node], previous: LightTables | None
    ) -> None:
        self._inventory, self._previous = inventory, previous
        self._local: list[LightRows] = []
        self._local_count = 0
        self._profiles = ProfileTable()
        self._distant: list[tuple[Array, float]] = []
        self._emitters: list[tuple[int, int, Array]] = []
        self.environment: EnvironmentTables | None = None
        self._image: tuple[Array, Array] | None = None
        self.environment_axes = np.eye(3)
        self.fields: dict[str, Any] = {"sky": np.zeros(3), "visible_sky": np.zeros(3)}
        for node in extra:
            self._add_light(node.content, translate(-center) @ node.transform)
        self._gather(center)
        self.arrays: dict[str, Array] = {"profiles": self._profiles.array()}
        self._tabulate_lights(cpu)
        self._tabulate_emitters()
        self._previous = None

    def _gather(self, center: Array) -> None:
        any_emits = any(map(_is_sampled, self._inventory.material_ids))
        root = _GroupInstance(self._inventory.scene, translate(-center), 0, None, 0.0)
        for visited, instance in enumerate(_lit_instances(self._inventory, root, {})):
            if visited == MAX_LIT_INSTANCES or self._local_count > MAX_SOURCES:
                if any(
                    members.lights
                    for group, members in self._inventory.members.items()
                    if group is not self._inventory.scene
                ):
                    raise GpurtError(f"groups that hold lights are repeated more than {MAX_LIT_INSTANCES:,} times")
                warn(f"only the first {visited:,} copies of emissive groups are sampled as lights; the rest add noise")
                return
            members = self._inventory.members[instance.group]
            for node in members.lights:
                self._add_light(node.content, instance.matrix @ node.transform)
            for node in members.shapes if any_emits else ():
                if (material := node.material or instance.material) and _is_sampled(material):
                    self._add_emitter(node, material, instance)

    def _add_emitter(self, node: Node, material: Material, instance: _GroupInstance) -> None:
        mesh, matrix = self._inventory.meshes[node], instance.matrix @ node.transform
        sources = (
            mesh_sources(mesh, material, matrix, instance.reach, self._inventory.traced[node].is_doubled)
            if mesh
            else None
        )
        if isinstance(node.content, Sphere):
            sources = sphere_sources(node.content, material, matrix, instance.reach)
        if sources and len(sources.rows):
            owner = sources.rows["object"] = self._inventory.object_ids[node]
            sources.rows["material"] = self._inventory.material_id(material)
            self._emitters.append(
                (owner, instance.number, np.where(sources.of_face < 0, -1, sources.of_face + self._local_count))
            )
            self._add_local(sources)

    def _add_local(self, sources: LightRows) -> None:
        self._local.append(sources)
        self._local_count += len(sources.rows)

    def _add_light(self, light: object, matrix: Array) -> None:
        row = np.zeros(1, dtype_of(shading.Light))
        row["material"], row["visible"] = -1, getattr(light, "visible", True)
        if isinstance(light, SkyLight):
            self.fields["sky"] += light.radiance
            self.fields["visible_sky"] += light.radiance * light.visible
        elif isinstance(light, Daylight):
            # The sky turns only by the rotation in the matrix, and the sun must keep its place in the sky.
            rigid = np.eye(4)
            rigid[:3, :3] = _nearest_rotation(matrix)
            self._add_light(light.sky(), rigid)
            if (sun := light.sun()).irradiance.any():
                self._add_light(sun, rigid)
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
        elif isinstance(light, PointLight | SpotLight):
            self._add_point(light, matrix, row)
        else:
            raise GpurtError(f"kernels know no light {type(light).__name__}")

    def _add_point(self, light: PointLight | SpotLight, matrix: Array, row: Array) -> None:
        profile = None if light.profile is None else self._profiles.add(light.profile)
        intensity = light.intensity * (profile.peak if profile else 1.0)
        if not intensity.any():
            return
        position, spread = _in_root_space(light, matrix, light.position[None]), math.pi
        row["high"], row["low"] = split_high_low(position)
        row["kind"], row["emission"], row["face"] = LightKind.POINT, intensity, -1
        if profile or isinstance(light, SpotLight):
            row["kind"], row["axis"] = LightKind.SPOT, unit_rows(matrix[:3, :3] @ light.direction)
        if isinstance(light, SpotLight):
            inner = 0.75 * light.angle if light.inner_angle is None else light.inner_angle
            row["falloff"], spread = Falloff[light.falloff.upper()], math.radians(light.angle)
            row["inner"], row["outer"] = math.cos(math.radians(inner)), math.cos(spread)
            row["inner_angle"], row["outer_angle"] = math.radians(inner), spread
        elif profile:  # A spot that never fades. Its cone only tells guiding where to send photons.
            row["inner"], row["outer"] = -2.0, math.cos(profile.reach)
        if profile:
            row["face"], spread = profile.row, min(spread, profile.reach)
            row["edge_u"], row["edge_v"] = profile_axes(light, matrix[:3, :3])
        bounds = LightBounds(
            position,
            np.zeros((1, 3)),
            np.zeros(1),
            row["axis"],
            np.array([spread]),
            intensity.mean(keepdims=True),
        )
        self._add_local(LightRows(row, bounds, np.zeros(0, int)))

    def _set_environment(self, light: EnvironmentLight, matrix: Array) -> EnvironmentTables:
        if self.environment is not None:
            raise GpurtError("a scene may have only one EnvironmentLight or Daylight")
        old, self._image = self._previous, (light.image, light.scale)
        was = old._image if old else None
        if old and old.environment and was and was[0] is light.image and np.array_equal(was[1], light.scale):
            self.environment = old.environment
        else:
            self.environment = environment_tables(light.image, light.scale)
        self.environment_axes = _nearest_rotation(matrix @ rotate((0, 1, 0), light.rotation)).T
        return self.environment

    def _tabulate_lights(self, cpu: CpuBackend) -> None:
        """Sets the light selection probabilities.

        If there are both kinds, the light tree gets half and the distant lights share half, mostly by strength.
        """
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
            bounds = LightBounds(*map(np.concatenate, zip(*(sources.bounds for sources in self._local), strict=True)))
            self.arrays["light_nodes"], rows["slot"][distant:] = build_light_tree(
                cpu, bounds._replace(power=bounds.power + 1e-300), distant
            )
        in_sky = (rows["kind"][:distant] == LightKind.ENVIRONMENT) | (rows["size"][:distant] > 0.0)
        self.fields |= {"light_count": len(rows), "distant_count": distant, "tree_chance": tree_chance}
        self.fields["has_background"] = in_sky.any() or self.fields["sky"].any()

    def fluxes_through(self, center: Array, radius: float) -> Array:
        """Roughly how much each light, and last the sky, sends into a ball in root space."""
        disc = math.pi * radius**2
        fluxes = [4.0 * disc * np.array([strength for _, strength in self._distant])]
        for rows, bounds, _ in self._local:
            distance2 = ((bounds.center - center) ** 2).sum(axis=1)
            ball = np.where(distance2 > radius**2, disc / np.maximum(distance2, radius**2), 4.0 * math.pi)
            beam = 2.0 * math.pi * (1.0 - np.cos(bounds.spread))
            beam = np.where(rows["material"] < 0, beam, np.maximum(beam, math.pi))
            fluxes.append(bounds.power * np.minimum(ball, beam))
        return np.append(np.concatenate(fluxes), 4.0 * disc * math.pi * self.fields["sky"].mean())

    def _tabulate_emitters(self) -> None:
        emitters = sorted(self._emitters, key=lambda emitter: emitter[:2])
        table = self.arrays["emitters"] = new_table(Emitter, len(emitters))
        table["instance_id"] = [instance for _, instance, _ in emitters]
        table["lights"] = np.cumsum([0] + [len(lights) for *_, lights in emitters])[:-1]
        lights = np.concatenate([np.zeros(0, int)] + [lights for *_, lights in emitters])
        self.arrays["face_lights"] = np.where(lights < 0, -1, lights + len(self._distant)).astype(np.int32)
        self.emitter_counts = np.bincount(
            np.array([owner for owner, *_ in emitters], int), minlength=len(self._inventory.objects)
        )
        self.first_emitters = np.cumsum(self.emitter_counts) - self.emitter_counts
