"""The passes (AOVs) that a frame may hold, and the rendering of those that take one ray per pixel."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator

import numpy as np

from ..backends.base import Array, new_table
from ..errors import GpurtError
from ..kernels.entries import launched_with
from ..kernels.integrators.aovs import AOVS
from ..kernels.integrators.cost import COST
from ..kernels.layout.aovs import AovJob, PixelAovs
from ..kernels.layout.queries import RawHit
from ..scene import Camera
from ..scene.fields import converted, listed, suggestion
from ..tables import SceneTables
from ..tables.view import view_record, view_variant
from .frame import Frame
from .resolve import FILTERED_PASSES

BAND = 1 << 18
"""How many pixels' AOVs are rendered in one launch."""

UNFILTERED_PASSES: dict[str, Callable[[Array, SceneTables], Array]] = {
    "depth": lambda aovs, _: aovs["depth"],
    "distance": lambda aovs, _: aovs["distance"],
    "position": lambda aovs, tables: tables.center + (aovs["high"].astype(np.float64) + aovs["low"]),
    "normal": lambda aovs, _: aovs["normal"],
    "shading_normal": lambda aovs, _: aovs["shading_normal"],
    "uv": lambda aovs, _: np.column_stack([aovs["u"], aovs["v"]]),
    "object_id": lambda aovs, _: aovs["object_id"],
    "instance_id": lambda aovs, _: aovs["instance_id"],
    "material_id": lambda aovs, _: aovs["material_id"],
    "face_id": lambda aovs, _: aovs["face_id"],
    "node_id": lambda aovs, _: aovs["node_id"],
}
"""How each is read from rows of `PixelAovs`. A new one needs only a line here."""

PASSES = (*FILTERED_PASSES, *UNFILTERED_PASSES, "cost")


def checked_passes(passes: Collection[str]) -> tuple[str, ...]:
    names = converted("passes", listed("a list of names"), [passes] if isinstance(passes, str) else passes)
    for name in names:
        if not isinstance(name, str) or name not in PASSES:
            raise GpurtError(f"there is no pass {name!r}{suggestion(name, PASSES)}")
    return tuple(names)


def trace_aovs(
    tables: SceneTables, camera: Camera, size: tuple[int, int], places: Array | None = None, found: Array | None = None
) -> Iterator[tuple[slice, Array]]:
    """Yields bands of rows, each with its `PixelAovs`, which the next band may overwrite.

    A row is a pixel, or one of `places`: (x, y) in pixels from the image's corner. `found` gets each row's `RawHit`.
    """
    backend, job = tables.backend, new_table(AovJob, 1)
    count = size[0] * size[1] if places is None else len(places)
    memory = backend.empty(PixelAovs, min(BAND, count))
    job["world"], job["view"] = tables.world, view_record(camera, size, "box", tables.center)
    job["aovs"] = memory.address
    if found is not None:
        hits = backend.empty(RawHit, min(BAND, count))
        job["found"], job["keeps_hits"] = hits.address, 1
    for first in range(0, count, BAND):
        job["first"], rows = first, min(BAND, count - first)
        band = slice(first, first + rows)
        if places is not None:
            sent = backend.upload(places[band].astype(np.float32).ravel())
            job["places"], job["has_places"] = sent.address, 1
        backend.launch(AOVS, view_variant(tables, job["view"]), job, rows)
        if found is not None:
            found[band] = backend.download(hits)[:rows]
        yield band, backend.download(memory)[:rows]


def render_aovs(
    tables: SceneTables, camera: Camera, size: tuple[int, int], passes: Collection[str]
) -> dict[str, Array]:
    """Those of `passes` that come from one ray through each pixel's centre."""
    wanted = {name: UNFILTERED_PASSES[name] for name in passes if name in UNFILTERED_PASSES}
    if not wanted:
        return {}
    images: dict[str, Array] = {}
    for rows, aovs in trace_aovs(tables, camera, size):
        for name, read in wanted.items():
            band = read(aovs, tables)
            if not rows.start:
                images[name] = np.empty((size[0] * size[1], *band.shape[1:]), band.dtype)
            images[name][rows] = band
    return {name: image.reshape(*size[::-1], *image.shape[1:]) for name, image in images.items()}


def cost_pass(tables: SceneTables, camera: Camera, size: tuple[int, int]) -> Array:
    """(height, width, 2) int32: nodes visited and shapes tested for the first hit through each pixel's centre."""
    width, height = size
    costs, job = np.empty(2 * width * height, np.int32), new_table(COST.job, 1)
    memory = tables.backend.receive(costs)
    job["world"], job["view"] = tables.world, view_record(camera, size, "box", tables.center)
    job["costs"] = memory.address
    tables.backend.launch(COST, launched_with(COST, view_variant(tables, job["view"])), job, width * height)
    tables.backend.collect(memory, costs)
    return costs.reshape(height, width, 2)


def add_unfiltered_passes(frame: Frame, tables: SceneTables, camera: Camera, passes: Collection[str]) -> None:
    """Give `frame` those of `passes` that are unfiltered, and the names that its ids stand for."""
    frame.passes |= render_aovs(tables, camera, frame.size, passes)
    if "cost" in passes:
        frame.passes["cost"] = cost_pass(tables, camera, frame.size)
    if any(name in frame for name in ("object_id", "material_id", "node_id")):
        frame.names = {name: names for name, names in tables.inventory.names().items() if name in frame}
