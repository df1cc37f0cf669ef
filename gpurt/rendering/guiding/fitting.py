"""Fits each cell's mixture of lobes to its photons by expectation maximisation (EM), with a SIMD lane for each lobe.

On the plane z = 1 of its own space, a lobe is a Student's t distribution with four degrees of freedom, so the M step is
a weighted mean and covariance. A lobe's closeness, the inverse of the distance to its source, models parallax. It is
fitted by regression on the photons' positions in the cell. A fixed cosine lobe explains the remaining light.
"""

from __future__ import annotations

from typing import NamedTuple

from ...backends import CpuBackend
from ...backends.base import Array, Progress, new_table
from ...kernels.guiding.lobes import MIN_PATCH_DISTANCE
from ...kernels.lang import (
    Buffer,
    Kernel,
    Lanes,
    Record,
    Table,
    Vec3,
    device,
    lane,
    load8,
    maximum,
    real,
    recast,
    scratch,
    select,
    sqrt,
)
from ...kernels.layout.guiding import LOBES, Cell, Lobe, Photon
from ...kernels.maths import INV_PI, clamp, square
from ...kernels.vectors import ZERO, cross, dot, frame_around, length, max_component, normalize_or
from .cells import PhotonCells

MOST_PHOTONS, EM_ITERATIONS = 900, 7
TRUST, MOST_SHARE = 0.8, 0.55
"""The lobes get `TRUST` times the fraction of light that they explain as their share of samples, up to `MOST_SHARE`.

More would give large weights to the directions that they miss.
"""
_FIRST_WIDTH, _LONE_WIDTH, _LEAST_WIDTH = 0.3, 0.1, 0.005
"""Lobe widths in radians: at the start, for a lobe with a single photon, and the least for any."""
_TOLL, _BROAD_TOLL = 1.5, 6.0
"""A penalty against overfitting: a lobe's first few photons may be chance, and do not count.

A broad lobe helps less, so it loses more.
"""
_LEAST_MISFIT = 0.035
"""A cell whose misfit to a cosine lobe is below this is not guided: BSDF samples are better stratified and cheaper."""
_HEAVIEST = 16.0
"""A photon's power is clamped to this many times the mean."""


class _Job(Record):
    photons: Table[Photon]
    order: Table[int]
    spans: Table[int]
    cells: Buffer[Cell]
    lobes: Buffer[Lobe]


class _Shape(Record):
    """A lobe about the unit `axis`. Half of it lies within about 0.6 of the ellipse whose radii are `u` and `v`."""

    axis: Vec3
    u: Vec3
    v: Vec3
    inverse_distance: float
    chance: float


class _Sums(NamedTuple):
    """The E step's sufficient statistics: sums over the photons, each weighted by the lobe's responsibility for it.

    The sums from `pull` on are also weighted by the photon's pull, the Student's t weight that is smaller in the tails.
    (x, y) is the photon's position in the lobe's own space, and (p, q) its derivative with respect to closeness.
    """

    power: Lanes
    squares: Lanes
    inverse_distance: Lanes
    pull: Lanes
    x: Lanes
    y: Lanes
    xx: Lanes
    xy: Lanes
    yy: Lanes
    p: Lanes
    q: Lanes
    pp: Lanes
    px: Lanes


_photons, _shapes, _columns = scratch(Photon, MOST_PHOTONS), scratch(_Shape, LOBES), scratch(float, 11 * LOBES)


@device
def _take(job: _Job, index: int, taken: Buffer[Photon]) -> int:
    """Copies an even sample of a cell's photons, with points relative to their centre and a mean power of 1.

    Returns how many.
    """
    start, held = job.spans[2 * index], job.spans[2 * index + 1] - job.spans[2 * index]
    count, center, mean, reach = min(held, MOST_PHOTONS), ZERO, 0.0, 1e-20
    for i in range(count):
        place = min(held - 1, int((real(i) + 0.5) * (real(held) / real(count))))
        photon, own = job.photons[job.order[start + place]], taken[i]
        own.point, own.power, own.direction = photon.point, photon.power, photon.direction
        own.inverse_distance, own.cosine = photon.inverse_distance, photon.cosine
        center, mean = center + photon.point / real(count), mean + photon.power / real(count)
    for i in range(count):
        taken[i].point, taken[i].power = taken[i].point - center, min(_HEAVIEST, taken[i].power / mean)
        reach = max(reach, max_component(abs(taken[i].point)))
    for i in range(count):  # A source well inside the cell has no one direction.
        taken[i].inverse_distance = min(4.0 / reach, taken[i].inverse_distance)
    job.cells[index].center, job.cells[index].reach = center, reach
    return count


@device
def _seed(photons: Table[Photon], count: int, shapes: Buffer[_Shape]) -> None:
    """Initialises the lobes. Each points at the source of one photon, chosen by stratified sampling of their power."""
    total, reached, i = 0.0, 0.0, 0
    for row in range(count):
        total += photons[row].power
    for which in range(LOBES):
        while i < count - 1 and reached + photons[i].power < (real(which) + 0.5) / LOBES * total:
            reached, i = reached + photons[i].power, i + 1
        photon, shape = photons[i], shapes[which]
        toward = photon.direction + photon.point * photon.inverse_distance
        shape.axis = normalize_or(toward, photon.direction)
        frame = frame_around(shape.axis)
        shape.u, shape.v = frame.x * _FIRST_WIDTH, frame.y * _FIRST_WIDTH
        shape.inverse_distance, shape.chance = photon.inverse_distance / max(0.5, length(toward)), 0.7 / LOBES


@device
def _rows(shape: _Shape) -> tuple[Vec3, Vec3, float]:
    """A `Lobe`'s x and y, and its pdf along its axis."""
    scale = 1.0 / dot(cross(shape.u, shape.v), shape.axis)
    return cross(shape.v, shape.axis) * scale, cross(shape.axis, shape.u) * scale, 2.0 * INV_PI * scale


@device
def _spread(shapes: Table[_Shape], columns: Buffer[float]) -> None:
    """Transposes the lobes into `columns`, so that each SIMD lane holds one lobe."""
    for which in range(LOBES):
        shape, own = shapes[which], recast(columns, which, float)
        x, y, peak = _rows(shape)
        for axis in range(3):
            own[8 * axis], own[24 + 8 * axis], own[48 + 8 * axis] = x[axis], y[axis], shape.axis[axis]
        own[72], own[80] = shape.inverse_distance, shape.chance * peak


@device
def _dot(columns: Table[float], first: int, v: Vec3) -> Lanes:
    return load8(columns, first) * v.x + load8(columns, first + 8) * v.y + load8(columns, first + 16) * v.z


@device
def _total(lanes: Lanes) -> float:
    low = (lane(lanes, 0) + lane(lanes, 1)) + (lane(lanes, 2) + lane(lanes, 3))
    return low + ((lane(lanes, 4) + lane(lanes, 5)) + (lane(lanes, 6) + lane(lanes, 7)))


@device
def _expect(photons: Table[Photon], count: int, columns: Table[float], plain: float) -> tuple[_Sums, float, float]:
    """The E step. Returns the sums, the power explained by the cosine lobe (whose weight is `plain`), and the misfit.

    The misfit is the squared Hellinger distance, from 0 to 1, between the cosine lobe alone and the mixture.
    """
    inverse_distance, density = load8(columns, 72), load8(columns, 80)
    none, left, overlap, power = inverse_distance * 0.0, 0.0, 0.0, 0.0
    s = _Sums(none, none, none, none, none, none, none, none, none, none, none, none, none)
    for i in range(count):
        photon = photons[i]
        way, point = photon.direction, photon.point
        ahead, inward = _dot(columns, 48, way), _dot(columns, 48, point)
        inverse, depth = 1.0 / maximum(ahead, 0.01), maximum(1.0 - inverse_distance * inward, MIN_PATCH_DISTANCE)
        slope_x, slope_y = _dot(columns, 0, way) * inverse, _dot(columns, 24, way) * inverse
        aside_x, aside_y = _dot(columns, 0, point), _dot(columns, 24, point)
        x, y = slope_x * depth + inverse_distance * aside_x, slope_y * depth + inverse_distance * aside_y
        p, q, pull = aside_x - slope_x * inward, aside_y - slope_y * inward, 1.0 / (1.0 + x * x + y * y)
        falloff = pull * inverse
        pdfs = select(ahead > 0.01, density * (depth * falloff) * (depth * falloff) * falloff, none)
        cosine = plain * INV_PI * (photon.cosine + 1e-3)
        scale = photon.power / (cosine + _total(pdfs))
        r, left = pdfs * scale, left + cosine * scale
        overlap, power = overlap + sqrt(cosine * scale * photon.power / plain), power + photon.power
        w = r * pull
        s = _Sums(
            s.power + r,
            s.squares + r * photon.power,
            s.inverse_distance + r * photon.inverse_distance,
            s.pull + w,
            s.x + w * x,
            s.y + w * y,
            s.xx + w * x * x,
            s.xy + w * x * y,
            s.yy + w * y * y,
            s.p + w * p,
            s.q + w * q,
            s.pp + w * (p * p + q * q),
            s.px + w * (p * x + q * y),
        )
    return s, left, 1.0 - overlap / power


@device
def _maximise(s: _Sums, which: int, reach: float, shape: _Shape) -> None:
    """The M step for one lobe.

    It leaves the lobe's power, less the penalty, in `chance`. With fewer photons it stays wider.
    """
    power, pull = lane(s.power, which), lane(s.pull, which)
    photons = square(power) / max(1e-20, lane(s.squares, which))
    toll = _TOLL + _BROAD_TOLL * min(1.0, 2.0 * dot(cross(shape.u, shape.v), shape.axis))
    shape.chance = power * max(0.0, 1.0 - toll / photons) if pull > 1e-6 else 0.0
    if not shape.chance > 0.0:
        return
    x, y, p, q = lane(s.x, which) / pull, lane(s.y, which) / pull, lane(s.p, which) / pull, lane(s.q, which) / pull
    # The distances that the photons travelled are a prior on closeness, which decides it where the cell is too small to
    # show parallax. The prior is weak: light through a window has the window's parallax, however far its source.
    told = lane(s.inverse_distance, which) / power
    doubt = (square(told) + square(0.2 / reach)) * 4.0 * photons
    spread, lean = lane(s.pp, which) / pull - p * p - q * q, lane(s.px, which) / pull - p * x - q * y
    change = (told - shape.inverse_distance - doubt * lean) / (1.0 + doubt * max(0.0, spread))
    change = clamp(change, -shape.inverse_distance, 4.0 / reach - shape.inverse_distance)
    grow = 4.0 * (1.0 + 5.0 / photons)
    xx, yy = grow * max(1e-4, lane(s.xx, which) / pull - x * x), grow * max(1e-4, lane(s.yy, which) / pull - y * y)
    xy = grow * (lane(s.xy, which) / pull - x * y)

    toward = shape.axis + shape.u * (x + change * p) + shape.v * (y + change * q)
    size = length(toward)
    frame = frame_around(toward / size)
    ua, ub = dot(shape.u, frame.x) / size, dot(shape.u, frame.y) / size
    va, vb = dot(shape.v, frame.x) / size, dot(shape.v, frame.y) / size
    least = square(_LEAST_WIDTH) + square(_LONE_WIDTH) / photons
    aa = max(0.0, ua * ua * xx + 2.0 * ua * va * xy + va * va * yy) + least
    bb = max(0.0, ub * ub * xx + 2.0 * ub * vb * xy + vb * vb * yy) + least
    slant = (ua * ub * xx + (ua * vb + va * ub) * xy + va * vb * yy) / sqrt(aa)
    shape.axis, shape.inverse_distance = frame.z, (shape.inverse_distance + change) / size
    shape.u, shape.v = frame.x * sqrt(aa) + frame.y * slant, frame.y * sqrt(max(least, bb - slant * slant))


@device
def _write(job: _Job, index: int, shapes: Buffer[_Shape], share: float) -> None:
    """Writes a cell's lobes, the most probable first. Those that are negligible or numerically unsound are left out."""
    cell, total = job.cells[index], 0.0
    for which in range(LOBES):
        total += shapes[which].chance
    for _ in range(LOBES):
        best = 0
        for which in range(1, LOBES):
            best = select(shapes[which].chance > shapes[best].chance, which, best)
        shape, lobe = shapes[best], job.lobes[index * LOBES + cell.lobe_count]
        x, y, peak = _rows(shape)
        chance, shape.chance = shape.chance * share / total, 0.0
        is_sound = (
            0.0 < peak < 1e9 and dot(x, x) + dot(y, y) < 1e9 and 0.0 <= shape.inverse_distance * cell.reach < 100.0
        )
        if is_sound and chance > 1e-3:
            lobe.x, lobe.y, lobe.z, lobe.inverse_distance = x, y, shape.axis, shape.inverse_distance
            lobe.chance, lobe.density = chance, chance * peak
            cell.share, cell.lobe_count = cell.share + chance, cell.lobe_count + 1


@device
def _fit(job: _Job, index: int) -> None:
    photons, shapes, columns, plain, misfit = _photons(), _shapes(), _columns(), 0.3, 0.0
    count = _take(job, index, photons)
    if count == 0:
        return
    _seed(photons, count, shapes)
    for _ in range(EM_ITERATIONS):
        _spread(shapes, columns)
        sums, total, misfit = _expect(photons, count, columns, plain)
        plain = total
        for which in range(LOBES):
            _maximise(sums, which, job.cells[index].reach, shapes[which])
            total += shapes[which].chance
        for which in range(LOBES):
            shapes[which].chance /= total
        plain = max(0.02, plain / total)
    if misfit > _LEAST_MISFIT:
        _write(job, index, shapes, min(MOST_SHARE, TRUST * (1.0 - plain)))


FIT = Kernel("guide-fit", _fit, _Job)


def fit_cells(
    cpu: CpuBackend, photons: Array, photon_cells: PhotonCells, progress: Progress | None = None
) -> tuple[Array, Array]:
    """The rows of `Guidance.cells` and `Guidance.lobes`."""
    cells, lobes = new_table(Cell, len(photon_cells.spans)), new_table(Lobe, LOBES * len(photon_cells.spans))
    tables = {
        "photons": photons,
        "order": photon_cells.order,
        "spans": photon_cells.spans,
        "cells": cells,
        "lobes": lobes,
    }
    cpu.run_reporting(FIT, len(cells), progress, **tables)
    return cells, lobes
