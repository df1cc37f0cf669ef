"""Device arrays in and out, on the PTX runner, whose stand-in for CuPy shows each wait and each copy."""

import inspect
import re

import needs
import numpy as np
import pytest
from gpu import stand_in
from gpu.producers import ByBoth, ByDLPack, ByInterface, ByNumbaInterface, ByOldInterface, Foreign, on_device
from reference import icosphere
from scene_graphs import tracer_of

import gpurt
from gpurt.queries import batch

RNG = np.random.default_rng(0)
ORIGINS, DIRECTIONS = RNG.normal(size=(4, 6, 3)), RNG.normal(size=(4, 6, 3))
BALL = gpurt.Mesh(*icosphere(1))


@pytest.fixture(scope="module")
def runner():
    needs.ptx_runner()
    return stand_in.runner_backend(gpus=(86, 86))


@pytest.fixture
def tracer(runner):
    return tracer_of(runner, BALL)


def assert_same(device, host):
    if isinstance(host, np.ndarray):
        np.testing.assert_array_equal(device.peek(), host, strict=True)
    else:
        for name, expected in host._columns().items():
            assert_same(getattr(device, name), expected)


QUERIES = dict.fromkeys(("intersect", "occluded", "count", "intersect_all"), 2)
QUERIES |= dict.fromkeys(("contains", "closest_point", "signed_distance", "winding_number"), 1)


@pytest.mark.parametrize("producer", [on_device, ByInterface, ByOldInterface, ByDLPack, ByBoth])
@pytest.mark.parametrize("query", QUERIES)
def test_queries_wait_for_their_inputs_and_stay_on_the_device(runner, tracer, query, producer, monkeypatch):
    cupy, inputs = runner.cupy, (ORIGINS, DIRECTIONS)[: QUERIES[query]]
    expected = getattr(tracer, query)(*inputs)
    monkeypatch.setattr(batch, "CHUNK", 10)
    arrays = [producer(cupy, host) for host in inputs]
    cupy.transfers.clear()
    with stand_in.Stream(cupy, 50):
        answer = getattr(tracer, query)(*arrays)
    assert not any(stream.is_busy for stream in cupy.streams.values())
    assert_same(answer, expected)
    assert max(size for _, size in cupy.transfers) <= 24, "nothing but constants should travel"
    totals = [("to host", 4)] * 3 if query == "intersect_all" else []
    assert [transfer for transfer in cupy.transfers if transfer[0] == "to host"] == totals


def test_an_input_that_is_not_waited_for_is_garbage(runner, tracer):
    assert not tracer.occluded(Foreign(runner.cupy, 0 * ORIGINS).array, DIRECTIONS).peek().any()


VIEWS = {
    "transposed": lambda a: a.transpose(1, 0, 2)[:4, :1],
    "components apart": lambda a: a.reshape(3, 4, 6).transpose(1, 2, 0),
    "reversed rows": lambda a: a[::-1, ::-1],
    "reversed components": lambda a: a[..., ::-1],
    "padded": lambda a: a.reshape(18, 4)[:6, 1:],
    "repeated": lambda a: np.broadcast_to(a[1], (4, 6, 3)),
    "one": lambda a: a[2, 3],
    "none": lambda a: a[:0],
}


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4", "i8"])
@pytest.mark.parametrize("view", VIEWS)
def test_any_strides_and_types(runner, tracer, view, dtype, monkeypatch):
    monkeypatch.setattr(batch, "CHUNK", 7)
    host, t_max = (ORIGINS * 1.5).astype(dtype), np.arange(12).astype(dtype)
    rays = on_device(runner.cupy, host, VIEWS[view]), DIRECTIONS[0], 0, on_device(runner.cupy, t_max, lambda a: a[::2])
    assert_same(tracer.intersect(*rays), tracer.intersect(VIEWS[view](host), DIRECTIONS[0], 0, t_max[::2]))


def test_numba_cudas_arrays_are_accepted(runner, tracer):
    hits = tracer.intersect(*(ByNumbaInterface(runner.cupy, host) for host in (ORIGINS, DIRECTIONS)))
    np.testing.assert_array_equal(hits.t.get(), tracer.intersect(ORIGINS, DIRECTIONS).t)


def test_results_feed_the_next_query(runner, tracer):
    def bounce(origins):
        hits = tracer.intersect(origins, DIRECTIONS)
        return tracer.intersect(hits.point, DIRECTIONS, ignore=hits)

    expected = bounce(ORIGINS - 3 * DIRECTIONS)
    assert expected.hit.any()
    assert_same(bounce(on_device(runner.cupy, ORIGINS - 3 * DIRECTIONS)), expected)


def test_unusable_arrays_are_named(runner, tracer):
    class Tracked(ByDLPack):
        def __dlpack__(self, **_):
            raise BufferError("Can't export tensors that require gradient, use tensor.detach()")

    cupy = runner.cupy
    with cupy.cuda.Device(1):
        elsewhere, foreign = on_device(cupy, ORIGINS), ByInterface(cupy, ORIGINS)
    askew = cupy.ndarray((3,), "f8", cupy.empty(32, np.uint8)[4:].data)
    for origins, message in [
        (elsewhere, "origins is not on GPU 0"),
        (foreign, "origins is not on GPU 0"),
        (on_device(cupy, ORIGINS.astype("f2")), "origins holds float16"),
        (on_device(cupy, ORIGINS[..., :2]), "origins must have shape"),
        (askew, "not aligned"),
        (Tracked(cupy, ORIGINS), "detach"),
    ]:
        with pytest.raises(gpurt.GpurtError, match=message):
            tracer.intersect(origins, DIRECTIONS)
    with pytest.raises(gpurt.GpurtError, match="is on a GPU, but this tracer runs on cpu"):
        tracer_of("cpu", BALL).contains(elsewhere)
    cupy.cuda.runtime.deviceSynchronize()


def test_the_stand_in_has_the_real_signatures(runner):
    real, ours = needs.package("cupy"), runner.cupy

    def documented(function):
        """Cython's functions state their parameters in their docstrings."""
        listed = re.search(r"\((.*?)\)", function.__doc__)[1].split(",")
        return [name for part in listed for name in part.split("=")[0].split()[-1:] if name not in ("self", "*")]

    pairs = [(real.from_dlpack, ours.from_dlpack), (real.ndarray, ours.ndarray)]
    pairs += [(real.ndarray.__dlpack__, ByDLPack.__dlpack__)]
    pairs += [(real.cuda.MemoryPointer.copy_from_device_async, stand_in.MemoryPointer.copy_from_device_async)]
    for name in ("streamSynchronize", "deviceSynchronize", "pointerGetAttributes"):
        pairs.append((getattr(real.cuda.runtime, name), getattr(ours.cuda.runtime, name)))
    for theirs, mine in pairs:
        assert documented(theirs) == [name for name in inspect.signature(mine).parameters if name != "self"]
    assert all(hasattr(real.ndarray, name) for name in ("data", "shape", "strides", "dtype", "device"))
    assert hasattr(real.cuda.runtime.PointerAttributes, "device") and hasattr(real.cuda.Device, "id")
