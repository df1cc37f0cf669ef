"""The side from which a model is best seen. Everything here is in a space where +y is up."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.base import Array
from ...queries import Hits
from ...scene import look_at
from .stage import INSIDE_FOV, Stage, orbit_direction
from .survey import Intersect, ball_around, detail, from_outside, inner_view, outline_of, sphere_points, square_points

_SQUARE_ON = ((0.0, 0.0), (180.0, 0.0), (90.0, 0.0), (-90.0, 0.0), (0.0, 89.0), (0.0, -89.0))
_OBLIQUE = ((30.0, 18.0), (-60.0, 18.0), (60.0, 18.0), (140.0, 18.0), (-140.0, 18.0), (20.0, 55.0))
"""Candidate views as (azimuth from +z, elevation)."""
_FLAT = 2.5
"""A model is flat if it covers this many times more of the picture along one axis than along the others."""
_MOST_LAYERS = 6


class Subject(NamedTuple):
    """A model to look at. `hides_back`, `is_black_behind` and `is_floor` have a flag for each object.

    `rays` sets how many rays each question takes. A `self_lit` model has lamps within it. One that `has_front`
    comes from a format in which models face +z.
    """

    intersect: Intersect
    bounds: Array
    rays: int
    hides_back: Array
    is_black_behind: Array
    is_floor: Array
    self_lit: bool
    has_front: bool

    def see(self, origins: Array, directions: Array) -> tuple[Hits, Array]:
        """The hits of a camera's rays, which pass through hidden backs, and the t of the last that each passed."""
        hits = self.intersect(origins, directions)
        entries = np.zeros(hits.t.shape)
        for _ in range(_MOST_LAYERS):
            passes = _backs(hits, self.hides_back)
            if not passes.any():
                break
            entries = np.where(passes, hits.t * (1.0 + 1e-6), entries)
            hits = self.intersect(origins, directions, entries)
        return hits, entries

    def shown(self, origins: Array, directions: Array) -> Hits:
        """What a camera sees of the model, without the floor under it and without black backs."""
        hits = self.see(origins, directions)[0]
        is_blank = _flagged(hits, self.is_floor) | _backs(hits, self.is_black_behind | self.hides_back)
        return replace(hits, hit=hits.hit & ~is_blank)


def _flagged(hits: Hits, flags: Array) -> Array:
    found: Array = np.append(flags, False)[hits.object_id]
    return found


def _backs(hits: Hits, flags: Array) -> Array:
    found: Array = _flagged(hits, flags) & ~hits.front_face
    return found


def _is_closed_room(subject: Subject, outside: Hits, details: Array, middle: Array, radius: float) -> bool:
    """Whether walls that face inward hide all that there is to see.

    A solid whose faces are wound the wrong way has such walls too, so a room must also be unlit or black from
    outside, or be a plain shell that holds something.
    """
    backs = outside.hit & ~outside.front_face & ~_flagged(outside, subject.hides_back)
    if backs.sum() <= 0.95 * outside.hit.sum():
        return False
    if subject.self_lit or _backs(outside, subject.is_black_behind).sum() > 0.5 * backs.sum():
        return True
    directions = sphere_points(subject.rays)
    first = subject.intersect(middle + 1e-3 * radius, directions)
    beyond = subject.intersect(middle + 1e-3 * radius, directions, np.where(first.hit, first.t * 1.001, 0.0))
    return bool(details.max() < 30.0 and beyond.hit.mean() > 0.005)


def _view_from_a_wall(subject: Subject, middle: Array, radius: float) -> tuple[Array, Array] | None:
    """The `eye` and `back` of the best view across a closed room, from just inside one of its walls."""
    spread = square_points(subject.rays) * math.tan(math.radians(INSIDE_FOV) / 2.0) * [1.3, 1.0]
    best, found = 0.0, None
    for azimuth in (0, 25, -25, 65, -65, 115, -115, 155, -155, 180):
        level = orbit_direction(azimuth, 0.0)
        wall = subject.intersect(middle + 1.01 * radius * level, -level)
        if not wall.hit:
            continue
        eye, back = middle + 0.92 * (wall.point - middle), orbit_direction(azimuth, 6.0)
        directions = np.column_stack([spread, -np.ones(len(spread))]) @ look_at(back, (0, 0, 0))[:3, :3].T
        hits = subject.intersect(eye, directions[None])
        clear = min(1.0, float(np.quantile(np.minimum(hits.t, radius), 0.25)) / (0.4 * radius))
        score = detail(hits, 0) * clear**2 * (1.0 - abs(azimuth) / 400.0)
        if score > best and (hits.hit & hits.front_face).mean() > 0.9:
            best, found = score, (eye, back)
    return found


def _frontness(seen: Hits, view: int) -> float:
    """How much a side of a flat model looks like its front: it shows front faces, and many different ones."""
    hit = seen.hit[view]
    faces = len(np.unique(seen.object_id[view][hit].astype(np.int64) << 32 | seen.face_id[view][hit]))
    return float(faces**0.25 * (0.45 + 0.55 * seen.front_face[view][hit].sum() / max(1, hit.sum())))


def _preferences(subject: Subject, seen: Hits) -> Array:
    """A weight for each of `_SQUARE_ON`, then each of `_OBLIQUE`. Views past the last weight are a last resort."""
    along = seen.hit[:6].mean(axis=1).reshape(3, 2).max(axis=1)
    if along.max() > _FLAT * np.median(along):
        if along.argmax() < 2:
            return np.array([weight * _frontness(seen, view) for view, weight in enumerate((1.0, 0.5, 1.0, 0.8))])
        return np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.1, 1.0, 0.0, 0.0, 0.0, 0.0, 0.9])
    if subject.self_lit:  # Its outer sides are likely to be dark.
        return np.array([1.0, 0.7, 0.7, 0.7, 0.1, 0.05, 0.25, 0.1, 0.1, 0.1, 0.1, 0.2])
    sides = [0.4, 0.4, 0.4, 0.4] if subject.has_front else [0.65, 0.7, 0.85, 0.8]
    return np.array([0.5, 0.3, 0.3, 0.3, 0.1, 0.1, 1.0, *sides, 0.45])


def find_view(subject: Subject) -> Stage:
    """A three-quarter view from the front, unless another side shows far more. A flat model is seen face on.

    A view is scored by the area that the model covers and by the number of faces seen. A building or a closed room is
    seen from inside.
    """
    bounds, middle, radius = ball_around(subject.bounds)
    named = [orbit_direction(*angles) for angles in (*_SQUARE_ON, *_OBLIQUE)]
    backs = np.vstack([named, sphere_points(4)])
    outside = from_outside(subject.intersect, middle, radius, backs, 4 * subject.rays)
    is_plain = not (subject.hides_back | subject.is_black_behind | subject.is_floor).any()
    seen = outside if is_plain else from_outside(subject.shown, middle, radius, backs, 4 * subject.rays)
    details, covers = np.array([detail(seen, view) for view in range(len(backs))]), seen.hit.mean(axis=1)
    outline = outline_of(outside, bounds, radius)
    inner_detail, eye, back = inner_view(subject.intersect, bounds, radius, subject.rays)
    if inner_detail > max(50.0, (4.0 if subject.self_lit else 1.5) * details.max()):
        return Stage(back * radius / 2.0, outline, eye)
    is_room = _is_closed_room(subject, outside, details, middle, radius)
    if is_room and (across := _view_from_a_wall(subject, middle, radius)):
        return Stage(across[1] * radius / 2.0, outline, across[0])
    preferred = _preferences(subject, seen)
    weights = np.maximum(np.pad(preferred, (0, len(backs) - len(preferred))), 0.02)
    # Detail cannot make up for a view that is nearly edge on.
    weights *= np.minimum(1.0, covers / max(0.4 * covers.max(), 1e-9)) ** 3
    scores = weights * np.sqrt(covers * details)
    return Stage(backs[int(np.argmax(scores)) if scores.any() else len(_SQUARE_ON)], outline)
