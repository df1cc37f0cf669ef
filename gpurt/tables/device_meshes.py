"""Meshes whose vertices or normals are arrays on a GPU.

The owner of such an array may change it at any time, and a tracer must hold the scene as it was at its last update. So
each tracer takes a snapshot of the array, which on `cuda` stays on the GPU, and builds its tables from that.
"""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend, Memory
from ..backends.base import Array
from ..backends.device_arrays import adopt, detached, gather, is_on_device
from ..errors import GpurtError, at
from ..kernels.layout.queries import Closedness
from ..scene import Mesh
from ..scene.device_fields import count_rows, host_value
from ..scene.fields import Checked, Field, converted, tick
from ..scene.shapes import has_left_material
from .closedness import closedness_of, is_wound_by_index
from .doubled_faces import TracedMesh, traced_mesh
from .vertex_kernels import store_normals, store_positions, summarise

log = logging.getLogger("gpurt")


class Snapshot(NamedTuple):
    """A tracer's own copy of an array on its GPU, as float64. `bounds` are those of the rows that faces use."""

    memory: Memory
    bounds: Array


Changes = dict[str, Snapshot | Array | None]
"""New values of a mesh's fields, by name."""


def has_device_arrays(item: object) -> bool:
    return isinstance(item, Mesh) and (is_on_device(item.vertices) or is_on_device(item.normals))


def _to_host(backend: Backend, name: str, memory: Memory) -> Array:
    """It is checked and converted as the field of that name does, so an invalid number gets the same error."""
    rows: Array = converted(f"Mesh.{name}", vars(Mesh)[name].convert, backend.download(memory).reshape(-1, 3))
    return rows


def _are_same(one: Array | None, other: Array | None) -> bool:
    return one is other or (one is not None and other is not None and np.array_equal(one, other))


class _Downloaded(Field[Any]):
    """A field that is copied from its snapshot when the host first reads it."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is not None and self.name not in vars(instance):
            instance.download(self.name)
        return super().__get__(instance, owner)


class MeshMirror(Mesh, abstract=True):
    """Stands for the user's mesh `source` in one tracer's tables. To code on the host it is an ordinary `Mesh`.

    `backend` is the tracer's if that is `cuda`. Without it, the arrays are copied to the host whenever they are read.
    `label` names the mesh in messages.
    """

    vertices = _Downloaded(vars(Mesh)["vertices"].convert)
    normals = _Downloaded(vars(Mesh)["normals"].convert, None)

    def __init__(self, source: Mesh, label: str, backend: Backend | None) -> None:
        self._label = label
        self._source, self._backend, self._left_material = source, backend, has_left_material(source)
        self._count = count_rows(source.vertices)
        self._snapshots: dict[str, Snapshot] = {}
        self._is_ahead = self._may_log = False
        if backend:
            used = np.zeros(self._count, np.uint8)
            used[source.faces] = 1
            self._used = backend.upload(used)
        vars(self).update(dict.fromkeys(Mesh.__dataclass_fields__))
        self.take(self._read_fields(), may_stay_on_device=False)
        self.check()  # The builders need the arrays on the host, and this fetches them.
        self._may_log = True

    def parts(self) -> Iterator[Checked]:
        """A mesh has none, and looking for them would download its arrays."""
        return iter(())

    @property
    def is_ahead(self) -> bool:
        """Whether its last change is applied on the GPU alone, which leaves the host's tables out of date."""
        return self._is_ahead

    @property
    def backend(self) -> Backend | None:
        return self._backend

    @property
    def device_bounds(self) -> Array:
        return self._snapshots["vertices"].bounds

    def download(self, name: str) -> None:
        assert self._backend
        if self._may_log:
            self._may_log = False
            log.info("%s is copied from the GPU to the host; the guide to queries lists what needs that", self._label)
        vars(self)[name] = _to_host(self._backend, name, self._snapshots[name].memory)

    def changes(self) -> Changes | None:
        """How the user's mesh now differs from this one, or None if it has other faces or more or fewer vertices."""
        with at(self._label):
            self._source.check()
            if count_rows(self._source.vertices) != self._count or not _are_same(self._source.faces, self.faces):
                return None
            vars(self)["faces"] = self._source.faces  # Equal arrays are compared only once.
            return self._read_fields()

    def _read_fields(self) -> Changes:
        changes: Changes = {}
        for name in Mesh.__dataclass_fields__:
            if self._backend and is_on_device(value := getattr(self._source, name)):
                if snapshot := self._snapshot(self._backend, name, value):
                    changes[name] = snapshot
                continue
            rows = host_value(self._source, name)
            if name in self._snapshots or not _are_same(rows, vars(self)[name]):
                changes[name] = rows
        return changes

    def _snapshot(self, backend: Backend, name: str, value: Any) -> Snapshot | None:
        """None if the array holds what it held last time."""
        array = adopt(backend, f"Mesh.{name}", detached(value))
        if array.shape != (self._count, 3):
            raise GpurtError(f"Mesh.{name} must be an array of shape ({self._count}, 3), not {array.shape}")
        memory, old = gather(backend, array, 0, 3 * self._count, as_longs=False), self._snapshots.get(name)
        summary = summarise(backend, memory, old.memory if old else memory, self._used)
        if not summary.is_valid:
            _to_host(backend, name, memory)  # This raises, and names the row.
        return Snapshot(memory, np.array(summary.bounds)) if summary.has_changed or not old else None

    def take(self, changes: Changes, may_stay_on_device: bool) -> None:
        """Apply `changes`. If they are all on the GPU, the tables can follow them there."""
        is_plain = may_stay_on_device and len(self.faces) > 0 and traced_mesh(self) == TracedMesh(self)
        for name, value in changes.items():
            if isinstance(value, Snapshot):
                self._snapshots[name] = value
                vars(self).pop(name, None)
            else:
                vars(self)[name] = value
                self._snapshots.pop(name, None)
        self._is_ahead = is_plain and all(name in self._snapshots for name in ("vertices", *changes))
        if not self._is_ahead:  # A new revision has the host look for doubled faces again.
            vars(self)["revision"] = tick()

    def store(self, vertices: Memory, rows: Mapping[str, int], center: Array) -> None:
        """Write the snapshots to the GPU's table of vertices, at the rows of a `StoredMesh`."""
        assert self._backend
        store_positions(self._backend, self._snapshots["vertices"].memory, vertices, rows["positions"], center)
        if normals := self._snapshots.get("normals"):
            store_normals(self._backend, normals.memory, vertices, rows["normals"])

    @cached_property
    def _is_wound(self) -> bool:
        return is_wound_by_index(self.faces, self._count)

    def closedness(self, center: Array) -> Closedness:
        """As stored about `center`. If the faces close up by their indices, the vertices need not be read."""
        if self._is_wound:
            return Closedness.WOUND
        return closedness_of((self.vertices - center).astype(np.float32), self.faces)


def read_changes(mirrors: Mapping[Mesh, MeshMirror], changed: Collection[Checked]) -> dict[Mesh, Changes] | None:
    """What is new in each of the user's meshes that has a mirror, or None if the tables must be built again.

    Every mirror is asked, since an array that is changed in place leaves no sign on the host.
    """
    if any(has_device_arrays(item) and item not in mirrors for item in changed):
        return None
    found = {}
    for mesh, mirror in mirrors.items():
        if (changes := mirror.changes()) is None:
            return None
        if changes:
            found[mesh] = changes
    return found
