"""Small queries on a CPU, which reuse launches and working arrays, and stay on the calling thread."""

import gc
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from reference import cube, icosphere

import gpurt
from gpurt.backends import CpuBackend, cpu
from gpurt.backends.base import address_of
from gpurt.kernels.lang import dtype_of
from gpurt.kernels.layout.queries import DescribeJob, Rays
from gpurt.kernels.queries import SCAN
from gpurt.queries import batch, running
from gpurt.queries.packing import packer

DOWN = (0, 0, -1)
QUERIES = {
    "intersect": lambda tracer, o, d: vars(tracer.intersect(o, d)),
    "one field": lambda tracer, o, d: vars(tracer.intersect(o, d, fields=["face_id"])),
    "limits": lambda tracer, o, d: vars(tracer.intersect(o, d, 0.25, abs(d[..., 0]))),
    "ignoring": lambda tracer, o, d: vars(tracer.intersect(o, d, ignore=tracer.intersect(o, d))),
    "one origin": lambda tracer, o, d: vars(tracer.intersect((0, 0, 0), d)),
    "occluded": lambda tracer, o, d: {"occluded": tracer.occluded(o, d)},
    "count": lambda tracer, o, d: {"count": tracer.count(o, d)},
    "contains": lambda tracer, o, d: {"inside": tracer.contains(o)},
    "closest_point": lambda tracer, o, d: vars(tracer.closest_point(o, 0.5)),
    "signed_distance": lambda tracer, o, d: {"distance": tracer.signed_distance(o)},
}


@pytest.fixture
def tracer():
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh(*icosphere(1)))
    return gpurt.Tracer(scene, "cpu")


def described(arrays):
    return {n: (type(a), a.dtype, a.shape, a.tobytes()) for n, a in arrays.items() if a is not None}


def test_reused_launches_give_the_bytes_of_new_ones(tracer, monkeypatch):
    rng = np.random.default_rng(0)
    shapes = [(batch.SMALL,), (), (7,), (1,), (2, 1, 3), (batch.SMALL + 1,)]
    rays = [rng.normal(size=(2, *shape, 3)).astype(kind) for kind in ("f4", "f8", "i2") for shape in shapes]
    reused = [query(tracer, *pair) for pair in rays for query in QUERIES.values()]
    monkeypatch.setattr(batch, "SMALL", 0)
    new = [query(tracer, *pair) for pair in rays for query in QUERIES.values()]
    for one, other in zip(reused, new, strict=True):
        assert described(one) == described(other)


def test_a_second_call_sets_up_no_launch(tracer, monkeypatch):
    tracer.intersect(np.zeros((5, 3)), DOWN)
    monkeypatch.delattr(batch.RayBatch, "bind")
    assert tracer.intersect(np.zeros((9, 3)), DOWN).hit.all()


@pytest.mark.parametrize("accel", ["bvh", "grid"])
def test_small_queries_see_an_update(accel):
    scene = gpurt.Scene()
    node = scene.add(gpurt.Mesh(*cube()))
    tracer = gpurt.Tracer(scene, "cpu", accel)
    for height in (0, 1, 2, -1000):
        node.transform = gpurt.translate((0, 0, height))
        tracer.update()
        assert tracer.intersect((0, 0, 5), DOWN).t == tracer.signed_distance((0, 0, 5)) == 4.5 - height


def test_threads_get_their_own_answers(tracer):
    rays = np.random.default_rng(1).normal(size=(4, 2, 200, 3))
    expected = [tracer.intersect(*pair).t for pair in rays]

    def is_always_right(pair, t):
        return all(np.array_equal(tracer.intersect(*pair).t, t) for _ in range(300))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(is_always_right, rays, expected))
    finally:
        sys.setswitchinterval(interval)


def test_what_is_kept_is_bounded_and_goes_with_the_tracer():
    scene = gpurt.Scene()
    scene.add(gpurt.Mesh(*cube()))
    tracer, names = gpurt.Tracer(scene, "cpu"), list(gpurt.Hits.__dataclass_fields__)
    tables = weakref.ref(tracer._built.tables)
    for first in names:
        for second in names:
            tracer.intersect((0, 0, 5), DOWN, fields=[first, second])
            assert len(running._shelves[tables()].idle) <= running._MOST_KINDS + 1
    del tracer
    gc.collect()
    assert tables() is None


class Simulated(CpuBackend):
    """Its kernel only advances a clock, by `cost` for each index."""

    def __init__(self, monkeypatch):
        super().__init__(2)
        self.now, self.cost, self.ran, self.shared = 0.0, 0.0, [], 0
        monkeypatch.setattr(cpu, "time", SimpleNamespace(perf_counter=lambda: self.now))
        monkeypatch.setattr(cpu, "native", lambda *_: self.kernel)

    def kernel(self, job, start, stop):
        self.now += self.cost * (stop - start)
        self.ran += range(start, stop)

    def _spread(self, run, count, progress):
        self.shared = count
        run(0, count)

    def indices_shared(self, count, cost):
        self.cost, self.ran, self.shared = cost, [], 0
        self.bind(SCAN, "mesh", bytes(32))(count)
        assert self.ran == list(range(count))
        return self.shared


def test_only_slow_or_large_launches_wake_other_threads(monkeypatch):
    backend = Simulated(monkeypatch)
    assert backend.indices_shared(100, 1e-3) == 99
    assert backend.indices_shared(1, 1e-3) == backend.indices_shared(0, 1e-3) == 0
    assert backend.indices_shared(1000, 1e-7) == 0
    assert backend.indices_shared(10**5, 1e-9) == 10**5
    backend.indices_shared(1000, 1e-5)
    assert backend.indices_shared(1000, 1e-5) > 900


def test_a_packed_record_is_laid_out_as_numpy_lays_it_out():
    rays = bytes(range(dtype_of(Rays).itemsize))
    packed = packer(DescribeJob).by_name({"has_ray_id": 1, "first_ray": -(2**40), "found": 2**63, "rays": rays})
    (job,) = np.frombuffer(packed, dtype_of(DescribeJob))
    assert (job["has_ray_id"], job["first_ray"], job["found"], job["ray_id"]) == (1, -(2**40), 2**63, 0)
    assert job["rays"].tobytes() == rays


def test_every_kind_of_array_has_its_address():
    rows = np.zeros((4, 3))
    for array in (rows[1:], rows[::-1], rows.T, rows[:0], np.broadcast_to(rows[1], (2, 3)), np.zeros(2, "f4,i4")):
        assert address_of(array) == array.ctypes.data
