"""How each object of a scene takes part in the queries about inside and outside.

A closed surface is asked by rays, which give a whole number exactly. The others are summed over a winding tree. All of
this is found when it is first needed, and kept until the tables change.
"""

from __future__ import annotations

import threading
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..backends import Memory
from ..backends.base import Array, new_table
from ..kernels.layout.queries import Closedness
from ..kernels.layout.solids import Bounds
from ..tables import SceneTables, open_shapes
from ..tables.winding import WindingTables


class _LazyTree:
    """The winding tree of the objects for which `is_summed`."""

    def __init__(self, tables: SceneTables, is_summed: Array) -> None:
        self._winding, self._lock = WindingTables(tables, is_summed), threading.Lock()
        self._placed: tuple[Array, bytes] | None = None

    def packed(self, tables: SceneTables) -> bytes:
        """A `WindingTree`. Any change to the tables makes a new `world`, and may have moved an instance."""
        with self._lock:
            if self._placed is None or self._placed[0] is not tables.world:
                self._placed = tables.world, self._winding.place(tables).tobytes()
            return self._placed[1]


class Roles(NamedTuple):
    """`by_ray` has the `Closedness` with which rays count each object. Either is None if it has no objects."""

    by_ray: Memory | None
    tree: _LazyTree | None


class Solids:
    """`inside` is for `contains` and `signed_distance`, and `winding` for `winding_number`.

    `open_meshes` are the ids of those meshes, and `unsummed` those of the exact shapes that have no winding number.
    """

    def __init__(self, tables: SceneTables, closedness: Array) -> None:
        self.closedness, pools = closedness, tables.geometry.pools
        exact, kinds = tables.geometry.exact_objects(), np.zeros(len(closedness), np.int32)
        kinds[exact] = pools["instances"].rows["kind"][pools["objects"].rows["instance"][exact]]
        is_exact, is_open = kinds != 0, closedness == Closedness.OPEN
        is_sheet = is_exact & (closedness == Closedness.NONE)
        has_triangles = is_sheet & np.isin(kinds, open_shapes.KINDS)
        # An exact solid's normals point outward, as a wound mesh's do. A mesh that is wound at random must be summed.
        is_wound = (closedness == Closedness.WOUND) | (is_exact & ~is_sheet)
        is_summed = is_open | has_triangles | (~is_exact & (closedness == Closedness.CLOSED))
        self.has_exact_shapes = bool(len(exact))
        self.open_meshes, self.unsummed = np.flatnonzero(is_open), np.flatnonzero(is_sheet & ~has_triangles)
        trees = [_LazyTree(tables, chosen) if chosen.any() else None for chosen in (is_open, is_summed)]
        by_ray = [np.where(is_open, Closedness.NONE, closedness), is_wound * Closedness.WOUND]
        sent = [tables.backend.upload(roles.astype(np.int32)) if roles.any() else None for roles in by_ray]
        self.inside = Roles(sent[0], trees[0])
        self.winding = Roles(sent[1], trees[0] if np.array_equal(is_open, is_summed) else trees[1])


_known: WeakKeyDictionary[SceneTables, Solids] = WeakKeyDictionary()
_finding = threading.Lock()


def solids_of(tables: SceneTables) -> Solids:
    closedness = tables.closedness()  # It is a new array whenever a shape or the numbering has changed.
    with _finding:
        solids = _known.get(tables)
        if solids is None or solids.closedness is not closedness:
            solids = _known[tables] = Solids(tables, closedness)
        return solids


def packed_bounds(tables: SceneTables) -> bytes:
    """The scene's `Bounds`, widened for rounding."""
    root, bounds = tables.geometry.root, new_table(Bounds, 1)
    margin = np.inf if root.unbounded else 2.0**-16 * np.abs([root.lower, root.upper]).max()
    bounds["lower"], bounds["upper"] = np.nan_to_num(root.lower) - margin, np.nan_to_num(root.upper) + margin
    return bounds.tobytes()
