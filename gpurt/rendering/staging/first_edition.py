"""The view that gpurt first chose for a bare model.

A checkpoint holds only a hash of some cameras, so those that were begun with this view need it worked out again, to
the last bit. Nothing here may change.
"""

from __future__ import annotations

import numpy as np

from ...backends.base import Array
from .stage import Stage, orbit_direction
from .survey import Intersect, ball_around, detail, from_outside, inner_view, outline_of, sphere_points

_VIEWS = ((30.0, 18.0), (0.0, 0.0), (180.0, 0.0), (90.0, 0.0), (-90.0, 0.0), (0.0, 80.0))
"""Candidate views as (azimuth from +z, elevation), in order of preference."""


def find_view(intersect: Intersect, bounds: Array, rays: int, self_lit: bool, hides_backs: bool = False) -> Stage:
    """Chooses a three-quarter view from the front, unless another side, or the inside, shows far more detail.

    `rays` sets how many rays each candidate takes. A `self_lit` model is seen square on, as its outer sides are likely
    to be dark. One that `hides_backs` is seen from a side that shows front faces.
    """
    bounds, middle, radius = ball_around(bounds)
    backs = np.vstack([[orbit_direction(*angles) for angles in _VIEWS], sphere_points(6)])
    hits = from_outside(intersect, middle, radius, backs, 4 * rays)
    details = np.array([detail(hits, view) for view in range(len(backs))])
    outline = outline_of(hits, bounds, radius)
    inner_detail, eye, back = inner_view(intersect, bounds, radius, rays)
    if inner_detail > max(50.0, (4.0 if self_lit else 1.5) * details.max()):
        return Stage(back * radius / 2.0, outline, eye)
    if hides_backs:
        details *= 0.1 + (hits.front_face & hits.hit).sum(axis=1) / np.maximum(1, hits.hit.sum(axis=1))
    chosen = int(np.argmax(details[: len(_VIEWS)] * [0.1 if self_lit else 1.0, 0.6, 0.4, 0.4, 0.4, 0.3]))
    return Stage(backs[chosen], outline)
