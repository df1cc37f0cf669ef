"""The camera and lights that gpurt chooses for one scene."""

from __future__ import annotations

import itertools
import logging
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...backends.base import Array
from ...formats.common.issued import issue
from ...formats.common.issued import issued as _issued
from ...formats.common.origin import origin_of
from ...queries import Hits
from ...scene import Camera, Node, Principled, Scene
from ...scene.transforms import IDENTITY, rotate, transform_points
from ...tables import SceneTables
from ..locked_tables import LockedTables
from . import extents, first_edition, lights, metering, upright, views
from .stage import Stage, turns_about

log = logging.getLogger("gpurt")
EDITION = 2
"""Counts the ways in which gpurt has chosen cameras and lights. A checkpoint goes on with the one that it began in."""
Z_UP = np.array([(1.0, 0.0, 0.0, 0.0), (0.0, 0.0, -1.0, 0.0), (0.0, 1.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)])
"""From stage space, where +y is up and +z is the front, to a world where +z is up."""
_UNORIENTED = (".obj", ".off", ".ply", ".stl", *upright.SURVEY_SUFFIXES)


def _moved(camera: Camera, matrix: Array) -> Camera:
    return replace(camera, world_from_camera=matrix @ camera.world_from_camera)


def world_from_stage(scene: Scene) -> Array:
    """`Z_UP` for a model file that is as it was read and seems to have z up. The guess is reported in a note."""
    origin = origin_of(scene)
    if origin and origin.up:
        return Z_UP if origin.up == "z" else IDENTITY
    if not origin or origin.suffix not in _UNORIENTED or not origin.is_untouched(scene):
        return IDENTITY
    reasons, is_told = upright.signs_of_z_up(scene.nodes, origin.suffix)
    if is_told:
        log.info("z is taken to be up, as %s; pass --up z to keep it so with --orbit or --eye, or --up y", reasons[0])
        return Z_UP
    if reasons or origin.suffix != ".obj":
        log.info("y is taken to be up; if the model lies on its side, pass --up z")
    return IDENTITY


class Stager:
    """Each choice is made when it is first needed, and then stays."""

    def __init__(self, built: LockedTables) -> None:
        self._built, self._tables, self._scene = built, built.tables, built.tables.scene
        self._rays = 2 if built.tables.backend.name == "numpy" else 512
        self._lighting = threading.Lock()
        self._lights: dict[tuple[int, bool], Sequence[Node]] = {}
        self._lit_for: tuple[Camera | None, tuple[int, int]] | None = None
        self._applied: tuple[int, bool] | None = None

    @cached_property
    def _turn(self) -> Array:
        return world_from_stage(self._scene)

    @cached_property
    def _clip(self) -> tuple[LockedTables, Array] | None:
        """For a posed file: the scene at one fixed moment, and points that outline its whole animation."""
        origin = origin_of(self._scene)
        motion = origin.motion(self._scene) if origin and origin.clip and self._tables.only is None else None
        if not origin or not origin.clip or motion is None or not (clip := origin.clip()):
            return None
        still = Scene(default_lighting=True)
        for node in clip.still.nodes:
            still.add(node.content, node.material, motion @ node.transform)
        built = LockedTables(SceneTables(still, self._tables.backend, "bvh"))
        return built, transform_points(motion, clip.outline)

    @property
    def _model(self) -> LockedTables:
        """What is looked at to make the choices."""
        return self._clip[0] if self._clip else self._built

    def _is_files(self, camera: Camera) -> bool:
        origin = origin_of(self._scene)
        return origin is not None and camera is origin.camera

    def _may_fill(self) -> bool:
        """Whether default lights may join the scene's own, which holds if they are all a model file's."""
        origin = origin_of(self._scene)
        return bool(self._scene.default_lighting and origin and origin.gave_all(self._tables.own_lights))

    def _subject(self, built: LockedTables, turn: Array) -> views.Subject:
        inventory, axes = built.tables.inventory, turn[:3, :3]

        def intersect(origins: Array, directions: Array, t_min: Array | float = 0.0) -> Hits:
            hits = built.intersect(origins @ axes.T, directions @ axes.T, t_min)
            return replace(hits, point=hits.point @ axes)

        of_groups = (node.material for members in inventory.members.values() for node in members.groups)
        inherited = next(filter(None, of_groups), None)
        materials = [node.material or inherited for node in inventory.objects]
        is_floor, rest = extents.wide_floors(inventory, turn.T)
        if (core := extents.cloud_core(inventory, turn.T)) is not None:
            rest = np.array([core.min(axis=0), core.max(axis=0)])
        origin = origin_of(self._scene)
        return views.Subject(
            intersect,
            np.sort(built.tables.bounds @ axes, axis=0) if rest is None else rest,
            self._rays,
            np.array([bool(material and material.hide_back) for material in materials], bool),
            np.array([bool(material and not material.two_sided) for material in materials], bool),
            is_floor,
            self._tables.has_own_light and not (self._may_fill() and inventory.lights),
            not origin or origin.suffix not in _UNORIENTED,
        )

    @cached_property
    def _first_stage(self) -> Stage:
        tables, hides_backs = self._tables, bool(self._tables.world[0]["has_hidden_backs"])
        return first_edition.find_view(
            self._built.intersect, tables.bounds, self._rays, tables.has_own_light, hides_backs
        )

    @cached_property
    def _stage(self) -> Stage:
        """In stage space."""
        stage = views.find_view(self._subject(self._model, self._turn))
        outline = self._clip[1] if self._clip else extents.cloud_core(self._tables.inventory, self._turn.T)
        return stage if outline is None else stage._replace(outline=outline)

    def _stage_for(self, is_placed: bool) -> tuple[Stage, Array]:
        """A view that the caller has placed keeps +y up, and takes in the whole scene."""
        if not is_placed:
            return self._stage, self._turn
        return self._stage if self._clip else self._first_stage, IDENTITY

    def camera(self, size: tuple[int, int], orbit: Array | None, fov: float | None) -> Camera:
        first = self._first_stage.camera(size, orbit, fov)
        stage, turn = self._stage_for(orbit is not None)
        return issue(_moved(stage.camera(size, orbit, fov), turn), turn, first)

    def turntable(
        self, frames: int, first: Camera | None, size: tuple[int, int], orbit: Array | None, fov: float | None
    ) -> list[Camera]:
        level = _issued[first].world_from_stage if first and first in _issued else IDENTITY
        stage, turn = self._stage_for(orbit is not None or (first is not None and level is IDENTITY))
        pivot = stage.middle if first or stage.eye is None or orbit is not None else stage.eye
        start = _moved(first, turn.T) if first else stage.camera(size, orbit, fov, min(frames, 36))
        cameras = [_moved(start, turn @ step) for step in turns_about(pivot, frames)]
        is_callers = first is not None and not self._is_files(first) and first not in _issued
        return cameras if is_callers else [issue(camera, turn) for camera in cameras]

    @property
    def bounds(self) -> Array:
        """The scene's, or for a posed file those of its whole animation."""
        return np.array([self._clip[1].min(axis=0), self._clip[1].max(axis=0)]) if self._clip else self._tables.bounds

    def footprint(self) -> tuple[Array, Array]:
        """The model's bounds in stage space, tight at the bottom, and the matrix from there to the world."""
        if self._clip:
            return self.bounds, IDENTITY
        turn = self._turn
        bounds = np.sort(np.nan_to_num(self._tables.bounds) @ turn[:3, :3], axis=0)
        intersect = self._subject(self._built, turn).intersect
        bounds[0, 1] = extents.lowest_point(self._tables.inventory, turn[:3, 1], intersect, bounds, self._rays)
        return bounds, turn

    def _view(self, camera: Camera | None, size: tuple[int, int], edition: int) -> Camera:
        if chosen := camera or self._scene.camera:
            known = _issued.get(chosen)
            return known.first if edition == 1 and known and known.revision == chosen.revision else chosen
        if edition == 1:
            return self._first_stage.camera(size)
        return issue(_moved(self._stage.camera(size), self._turn), self._turn)

    def set_up(self, camera: Camera | None, size: tuple[int, int], edition: int) -> Camera:
        """Returns the camera for a render, and lights the scene for the first one that it was asked about."""
        view, key = self._view(camera, size, edition), (edition, self._tables.has_own_light)
        wanted = key if self._scene.default_lighting else None
        if wanted != self._applied:
            with self._lighting:
                if wanted and key not in self._lights:
                    request = self._lit_for or (camera, size)
                    self._lights[key] = self._choose_lights(self._view(*request, edition), edition)
                    self._lit_for = request if self._lights[key] else self._lit_for
                self._built.light(self._lights[key] if wanted else ())
                self._applied = wanted
        return view

    def _choose_lights(self, camera: Camera, edition: int) -> Sequence[Node]:
        """A camera that the caller made gets the plain studio, whatever the model looks like through it."""
        has_own_light = self._tables.has_own_light
        if edition == 1 or not (camera in _issued or self._is_files(camera)):
            intersect, bounds = self._built.intersect, self._tables.bounds
            return () if has_own_light else lights.light_for(intersect, bounds, camera, self._rays)
        if has_own_light and not self._may_fill():
            return ()
        model, turn = self._model, _issued[camera].world_from_stage if camera in _issued else IDENTITY
        if has_own_light:
            if not metering.is_too_dark(_metered(model, (), camera, 8), self._is_files(camera)):
                return ()
            log.info("its own lights leave the model dark, so default lights are added; --own-lights leaves them out")
        chosen = _placed_lights(model, self._subject(model, turn), camera, turn)
        materials = model.tables.inventory.material_ids
        if has_own_light or not any(isinstance(material, Principled) and material.emits for material in materials):
            return chosen
        # A studio that is all but off needs the same kernel as the render does.
        off = lights.dimmed(chosen[:1], 1e-6)
        readings = (_metered(model, nodes, camera, bounces) for nodes, bounces in ((off, 0), (off, 8), (chosen, 8)))
        emitted, own, lit = readings
        if metering.is_lit_by_glow(emitted, own):
            chosen = chosen[:1]
        if (gain := metering.studio_gain(emitted, own, lit)) < 1.0:
            log.info("the default lights are dimmed to %.0f%%, so that the model's own glow shows", 100.0 * gain)
        return lights.dimmed(chosen, gain)


def _is_pale(node: Node) -> bool:
    color = getattr(node.material, "color", None)
    return isinstance(color, np.ndarray) and bool(color.max() > 0.6)


def _placed_lights(model: LockedTables, subject: views.Subject, camera: Camera, turn: Array) -> list[Node]:
    """The studio, then any lamps, which are metered since a room's brightness depends much on its colour."""
    level = _moved(camera, turn.T)
    studio, *lamps = lights.light_for(subject.intersect, subject.bounds, level, subject.rays)
    if not lamps and camera.projection == "perspective":
        lamps = lights.lamps_in_cells(subject, level)
    if abs(level.axes[2, 1]) < 1e-6:
        # From above, the studio's darker floor is the backdrop. A level view needs that too, or grey meets grey.
        studio.transform = rotate(level.axes[0], 18.0)
    for node in (studio, *lamps):
        node.transform = turn @ node.transform
    if any(map(_is_pale, itertools.compress(model.tables.inventory.objects, subject.is_floor))):
        # A floor faces the key light, and a pale one would fill the picture with white.
        (studio,) = lights.dimmed([studio], 0.7)
    if not lamps:
        return [studio]
    without, together = (_metered(model, nodes, camera, 8) for nodes in ([studio], [studio, *lamps]))
    backdrop = lights.plain_backdrop() if metering.is_sealed(without) else studio
    return [backdrop, *lights.dimmed(lamps, metering.lamp_gain(without, together))]


def _metered(model: LockedTables, extra_lights: Sequence[Node], camera: Camera, bounces: int) -> Array:
    model.light(extra_lights)
    with model.reading() as tables:
        return metering.meter(tables, camera, bounces)
