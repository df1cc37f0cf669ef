"""A luminaire's measured intensities, with their symmetries unfolded and resampled to a light's `profile`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...errors import GpurtError, warn
from ...scene.fields import Array

_MOST_INTERVALS = {180.0: 1800, 360.0: 720}
"""The finest grid has a step of 0.1 degrees away from the axis, and of 0.5 around it."""
_TOLERATED = 0.02
"""Resampling that moves a measured value by more than this share of the peak is reported."""


class Photometry(NamedTuple):
    """`kind` is A, B or C. `candelas` has a row for each horizontal angle. The angles rise, and are in degrees."""

    kind: str
    horizontal: Array
    vertical: Array
    candelas: Array


def _mirrored(given: Photometry, plane: float) -> Photometry:
    """With each horizontal angle also on the other side of `plane`."""
    angles, rows = np.unique(np.append(given.horizontal, 2.0 * plane - given.horizontal), return_index=True)
    return given._replace(horizontal=angles, candelas=given.candelas[rows % len(given.horizontal)])


def _unfolded(given: Photometry) -> Photometry:
    """With the horizontal angles that its symmetry leaves out. For type C they then cover 0 to 360."""
    first, last = given.horizontal[[0, -1]]
    low, high = (0.0, 180.0) if given.kind == "C" else (-90.0, 90.0)
    if len(given.vertical) < 2 or not low <= given.vertical[0] <= given.vertical[-1] <= high:
        raise GpurtError(
            f"type {given.kind} needs two or more vertical angles from {low:g} to {high:g}, and this file's "
            f"{len(given.vertical)} run from {given.vertical[0]:g} to {given.vertical[-1]:g}"
        )
    if given.kind != "C":
        if -90.0 <= first < last <= 90.0:
            return _mirrored(given, 0.0) if first == 0.0 else given
        raise GpurtError(f"type {given.kind} needs horizontal angles from -90 or 0 to 90, not {first:g} to {last:g}")
    if first == last:
        return given._replace(horizontal=np.array([0.0, 360.0]), candelas=given.candelas[[0, 0]])
    for plane in {(0, 90): (90, 180), (0, 180): (180,), (90, 270): (90,), (-90, 90): (90,)}.get((first, last), ()):
        given = _mirrored(given, plane)
    angles = given.horizontal
    # Many files stop a step short of the full circle.
    if not 0.0 <= 360.0 - np.ptp(angles) <= 1.001 * np.diff(angles).max() or not -180.0 <= angles[0] <= 90.0:
        raise GpurtError(
            f"type C needs horizontal angles from 0 to 90, 180 or 360, or from 90 to 270, not {first:g} to {last:g}"
        )
    once = np.flatnonzero(angles < angles[0] + 360.0)
    around = np.concatenate([angles[once] - 360.0, angles, angles[angles > angles[-1] - 360.0] + 360.0])
    rows = np.concatenate([once, np.arange(len(angles)), np.flatnonzero(angles > angles[-1] - 360.0)])
    return given._replace(horizontal=around, candelas=given.candelas[rows])


def _value(given: Photometry, horizontal: Array, vertical: Array) -> Array:
    """Bilinear between the measured angles, and 0 beyond them."""
    places, is_measured = [], np.True_
    for wanted, angles in ((horizontal, given.horizontal), (vertical, given.vertical)):
        place = np.interp(wanted, angles, np.arange(len(angles)))
        before = np.minimum(place.astype(np.intp), len(angles) - 2)
        places.append((before, place - before))
        is_measured = is_measured & (angles[0] - 1e-6 <= wanted) & (wanted <= angles[-1] + 1e-6)
    (row, down), (column, across), table = *places, given.candelas
    upper, lower = (table[at, column] * (1.0 - across) + table[at, column + 1] * across for at in (row, row + 1))
    return np.asarray((upper * (1.0 - down) + lower * down) * is_measured)


def _even_angles(span: float, held: Array | None) -> Array:
    """The fewest even angles from 0 to `span` that include those that are `held`, or else the most allowed."""
    most = _MOST_INTERVALS[span]
    if held is not None and len(held) <= 4 * most:
        for count in range(1, most):
            if np.abs((held * (count / span) + 0.5) % 1.0 - 0.5).max() < 1e-6:
                return np.linspace(0.0, span, count + 1)
    return np.linspace(0.0, span, most + 1)


def _beam_angles(kind: str, around: Array, away: Array) -> tuple[Array, Array]:
    """The horizontal and vertical angles of type A or B, for those of type C.

    The beam's middle is at type C's nadir, and its top toward the 0 degree plane. Horizontal angles run to the right.
    Type A's planes share the beam's vertical axis, and type B's its horizontal one.
    """
    around, away = np.radians(around), np.radians(away)
    ahead, up, right = np.cos(away), np.sin(away) * np.cos(around), -np.sin(away) * np.sin(around)
    if kind == "A":
        return np.degrees(np.arctan2(right, ahead)), np.degrees(np.arcsin(up))
    return np.degrees(np.arcsin(right)), np.degrees(np.arctan2(up, ahead))


def _profile_angles(given: Photometry) -> tuple[Array, Array]:
    """The angles of type C, for each of the measured values."""
    if given.kind == "C":
        return given.horizontal[:, None] % 360.0, given.vertical
    across, rise = np.radians(given.horizontal)[:, None], np.radians(given.vertical)
    up = np.sin(rise) * (1.0 if given.kind == "A" else np.cos(across))
    right = np.sin(across) * (np.cos(rise) if given.kind == "A" else 1.0)
    return np.degrees(np.arctan2(-right, up)) % 360.0, np.degrees(np.arccos(np.cos(across) * np.cos(rise)))


def even_profile(given: Photometry, name: str) -> Array:
    """A light's `profile`. For type C, it holds every measured value if the angles lie on an even grid."""
    whole = _unfolded(given)
    if given.kind == "C":
        # Where light stops at the last measured angle, only a fine grid keeps it from leaking past.
        is_cut = any(given.candelas[:, end].any() and given.vertical[end] % 180.0 for end in (0, -1))
        around, away = _even_angles(360.0, whole.horizontal), _even_angles(180.0, None if is_cut else given.vertical)
        profile = _value(whole, around[:, None], away)
    else:
        around, away = _even_angles(360.0, None), _even_angles(180.0, None)
        profile = np.zeros((len(around), len(away)))
        ahead = away <= 90.0
        profile[:, ahead] = _value(whole, *_beam_angles(given.kind, around[:, None], away[ahead]))
    kept = _value(Photometry("C", around, away, profile), *_profile_angles(given))
    inner = (slice(None) if given.kind == "C" else slice(1, -1), slice(1, -1))  # The edges fade over one step.
    if (error := np.abs(kept - given.candelas)[inner].max(initial=0.0)) > _TOLERATED * given.candelas.max():
        share = error / given.candelas.max()
        warn(f"{name}: it has detail finer than the 0.1 x 0.5 degrees that are kept, so it is off by up to {share:.0%}")
    return profile
