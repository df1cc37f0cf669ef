"""The passes over a mesh's vertices that an update makes on a GPU. They read rows of three float64 numbers."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..backends import Backend, Memory
from ..backends.base import Array
from ..kernels.lang import INF, Buffer, Byte, Double, Kernel, Record, Table, Vec3, device, real, recast, sqrt
from ..kernels.layout.geometry import Block
from ..scene.fields import LARGEST

_MOST_THREADS, _FAN_IN = 32768, 32


class _Summary(Record):
    low_x: Double
    low_y: Double
    low_z: Double
    high_x: Double
    high_y: Double
    high_z: Double
    is_invalid: int
    has_changed: int


class _SummaryJob(Record, align=16):
    """Thread i reduces every `threads`-th of `count` items, from the i-th on, to `summaries[i]`.

    The items are `rows`, or with `merges` the `parts` that an earlier launch wrote.
    """

    rows: Table[Double]
    previous: Table[Double]
    used: Table[Byte]
    parts: Table[_Summary]
    summaries: Buffer[_Summary]
    largest: Double
    count: int
    threads: int
    merges: int


@device
def _summarise(job: _SummaryJob, index: int) -> None:
    low_x, low_y, low_z = Double(INF), Double(INF), Double(INF)
    high_x, high_y, high_z = Double(-INF), Double(-INF), Double(-INF)
    is_invalid, has_changed, item = 0, 0, index
    while item < job.count:
        if job.merges != 0:
            part = job.parts[item]
            low_x, low_y, low_z = min(low_x, part.low_x), min(low_y, part.low_y), min(low_z, part.low_z)
            high_x, high_y, high_z = max(high_x, part.high_x), max(high_y, part.high_y), max(high_z, part.high_z)
            is_invalid, has_changed = is_invalid | part.is_invalid, has_changed | part.has_changed
        else:
            for at in range(3 * item, 3 * item + 3):
                is_invalid |= int(not (-job.largest <= job.rows[at] and job.rows[at] <= job.largest))
                has_changed |= int(job.rows[at] != job.previous[at])
            if job.used[item] != 0:
                x, y, z = job.rows[3 * item], job.rows[3 * item + 1], job.rows[3 * item + 2]
                low_x, low_y, low_z = min(low_x, x), min(low_y, y), min(low_z, z)
                high_x, high_y, high_z = max(high_x, x), max(high_y, y), max(high_z, z)
        item += job.threads
    summary = job.summaries[index]
    summary.low_x, summary.low_y, summary.low_z = low_x, low_y, low_z
    summary.high_x, summary.high_y, summary.high_z = high_x, high_y, high_z
    summary.is_invalid, summary.has_changed = is_invalid, has_changed


class _StoreJob(Record, align=16):
    """Index i writes row `first` + i of `vertices`: a position less the centre, or a normal made unit length."""

    rows: Table[Double]
    vertices: Buffer[Block]
    center_x: Double
    center_y: Double
    center_z: Double
    first: int
    are_normals: int


@device
def _store(job: _StoreJob, index: int) -> None:
    row = recast(job.rows, 3 * index, Double)
    x, y, z = row[0] - job.center_x, row[1] - job.center_y, row[2] - job.center_z
    if job.are_normals != 0:
        x, y, z = Double(real(x)), Double(real(y)), Double(real(z))  # As a `Mesh` keeps them on the host.
        length = sqrt(x * x + y * y + z * z)
        if length > Double(0.0):
            x, y, z = x / length, y / length, z / length
    job.vertices[job.first + index].xyz = Vec3(real(x), real(y), real(z))


SUMMARISE = Kernel("summarise-vertices", _summarise, _SummaryJob, features=frozenset())
STORE = Kernel("store-vertices", _store, _StoreJob, features=frozenset())


class Summary(NamedTuple):
    bounds: list[list[float]]
    """The lower and the upper corner of the rows that are used."""
    is_valid: bool
    """Whether every number is finite and within the limit for a scene."""
    has_changed: bool


def summarise(backend: Backend, rows: Memory, previous: Memory, used: Memory) -> Summary:
    """`used` has a byte for each row. The reduction ends on the device, so one record comes back."""
    count = used.shape[0]
    fields: dict[str, Any] = {"rows": rows, "previous": previous, "used": used, "largest": LARGEST}
    while True:
        threads = max(1, min(_MOST_THREADS, -(-count // _FAN_IN)))
        summaries = backend.empty(_Summary, threads)
        backend.launch_with(SUMMARISE, threads, summaries=summaries, count=count, threads=threads, **fields)
        if threads == 1:
            break
        count, fields = threads, {"parts": summaries, "merges": 1}
    *corners, is_invalid, has_changed = backend.download(summaries)[0].tolist()
    return Summary([corners[:3], corners[3:]], not is_invalid, bool(has_changed))


def store_positions(backend: Backend, rows: Memory, vertices: Memory, first: int, center: Array) -> None:
    x, y, z = center
    count = rows.shape[0] // 3
    backend.launch_with(STORE, count, rows=rows, vertices=vertices, first=first, center_x=x, center_y=y, center_z=z)


def store_normals(backend: Backend, rows: Memory, vertices: Memory, first: int) -> None:
    backend.launch_with(STORE, rows.shape[0] // 3, rows=rows, vertices=vertices, first=first, are_normals=1)
