"""Frames and the results of queries behave as Python and NumPy users expect."""

import dataclasses
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from reference import icosphere

import gpurt
from gpurt.visibility import Fragments

ORIGINS = np.random.default_rng(0).uniform((-1.5, -1.5, 3), (1.5, 1.5, 4), (4, 3, 3))
DOWN = (0, 0, -1)


@pytest.fixture(scope="module")
def tracer():
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 5), (0, 0, 0)), gpurt.Settings(size=(6, 4), spp=2))
    scene.add(gpurt.Mesh(*icosphere(1)))
    scene.add(gpurt.SkyLight())
    return gpurt.Tracer(scene, "cpu")


def assert_same(one, other):
    assert type(one) is type(other)
    np.testing.assert_equal(vars(one), vars(other))


def test_a_frame_is_its_colour_to_numpy_and_its_passes_to_python(tracer):
    frame = tracer.render(passes=["depth"])
    assert np.asarray(frame) is frame.color and not np.shares_memory(np.array(frame), frame.color)
    assert np.asarray(frame, np.float64).dtype == np.float64 and np.mean(frame) == frame.color.mean()
    assert np.stack([frame, frame]).shape == np.array([frame, frame]).shape == (2, 4, 6, 3)
    assert list(frame) == ["color", "depth"] and len(frame) == 2 and dict(frame)["depth"] is frame["depth"]
    copy = pickle.loads(pickle.dumps(frame))
    assert np.array_equal(copy, frame) and copy.stats == frame.stats
    with pytest.raises(gpurt.GpurtError, match=r"index frame\.color"):
        frame[0, 0]


@pytest.mark.parametrize("kind", ["png", "jpg", "webp", "exr", "npz"])
def test_an_open_file_gets_what_a_path_does(tracer, tmp_path, kind):
    frame, memory = tracer.render(), io.BytesIO()
    (path,) = frame.save(tmp_path / f"a.{kind}", exposure=-1)
    with (tmp_path / f"b.{kind}").open("wb") as file:
        assert frame.save(file, exposure=-1) == []
        assert Path(file.name).read_bytes() == path.read_bytes()
    frame.save(memory, exposure=-1, format=None if kind == "png" else kind.upper())
    assert memory.getvalue() == path.read_bytes()


def test_what_an_open_file_cannot_take(tracer, tmp_path):
    frame, closed = tracer.render(), io.BytesIO()
    closed.close()
    for target, options, message in [
        (io.StringIO(), {}, "open it with 'wb'"),
        (closed, {}, "closed file"),
        (io.BufferedReader(io.BytesIO()), {}, "not open for writing"),
        (io.BytesIO(), {"format": "doc"}, "one of png"),
        (io.BytesIO(), {"exposure": "png"}, "format="),
        (tmp_path / "a.png", {"format": "exr"}, "does not end with"),
    ]:
        with pytest.raises(gpurt.GpurtError, match=message):
            frame.save(target, **options)
    with pytest.warns(gpurt.SceneWarning, match="leaves out depth"):
        tracer.render(passes=["depth"]).save(io.BytesIO())


def test_progress_may_be_true_or_false(tracer, capsys):
    cameras, plain = [tracer.camera()] * 2, tracer.render(progress=False)
    assert len(list(tracer.render_frames(cameras, progress=False))) == 2 and not capsys.readouterr().err
    assert np.array_equal(tracer.render(progress=True), plain) and "100%" in capsys.readouterr().err
    assert len(list(tracer.render_frames(cameras, progress=True))) == 2 and "100%" in capsys.readouterr().err


KEYS = [1, -1, slice(1, 3), (2, 1), (..., 0), (slice(None), None), [3, 0], ORIGINS[..., 0] > 0, ([0, 1], [2, 2])]


@pytest.mark.parametrize("fields", [None, ["point"], ["hit", "uv"]])
def test_indexing_a_result_is_asking_about_those_rays(tracer, fields):
    for query in (
        lambda points: tracer.intersect(points, DOWN, fields=fields),
        lambda points: tracer.closest_point(points, fields=fields),
    ):
        whole = query(ORIGINS)
        assert len(whole) == len(list(whole)) == 4 and whole.shape == (4, 3)
        assert_same(pickle.loads(pickle.dumps(whole)), whole)
        for key in KEYS:
            assert_same(whole[key], query(ORIGINS.reshape(-1, 3)[np.arange(12).reshape(4, 3)[key]]))
        for key in (4, (0, 0, 0), np.ones(5, bool)):
            with pytest.raises(IndexError):
                whole[key]


def test_all_hits_and_fragments_are_indexed_by_row(tracer):
    every = tracer.intersect_all(ORIGINS, DOWN)
    entries, first = every[every.front_face], tracer.intersect(ORIGINS, DOWN)
    assert len(every) == 2 * len(entries) > 0 and np.array_equal(entries.t, first[first.hit].t)
    assert np.array_equal(entries.ray_id, np.flatnonzero(first.hit))
    fragments = Fragments(np.zeros((5, 3, 3)), *[np.arange(5)] * 3)[1:3]
    assert fragments.corners.shape == (2, 3, 3) and fragments.face_id.tolist() == [1, 2]


def test_chosen_hits_can_be_ignored(tracer):
    hits = tracer.intersect(ORIGINS, DOWN)
    assert (tracer.count(ORIGINS[hits.hit], DOWN, ignore=hits[hits.hit]) == 1).all()
    with pytest.raises(gpurt.GpurtError, match="fields left out"):
        tracer.count(ORIGINS, DOWN, ignore=tracer.intersect(ORIGINS, DOWN, fields=["t"]))


def test_a_result_as_records_and_as_text(tracer):
    hits, one = tracer.intersect(ORIGINS, DOWN, fields=["t", "point", "hit"]), tracer.intersect((0, 0, 3), (0, 0, 1))
    records = np.asarray(hits)
    assert records.shape == (4, 3) and records.dtype.names == ("hit", "point", "t")
    np.testing.assert_equal(records["point"], hits["point"])
    assert repr(hits) == f"Hits(shape (4, 3), {hits.hit.sum()} hit: hit, point, t)"
    assert "hit=False" in repr(one) and "t=inf" in repr(one) and one and np.asarray(one).shape == ()
    assert repr(tracer.intersect(ORIGINS, DOWN, fields=[])) == "Hits(no fields)"
    with pytest.raises(TypeError, match="single result"):
        len(one)
    with pytest.raises(gpurt.GpurtError, match="left it out"):
        hits["normal"]


class OnGpu:
    """Like CuPy's arrays, it can be indexed but never becomes NumPy's by itself."""

    def __init__(self, values):
        self.values, self.shape = values, np.shape(values)

    def __getitem__(self, key):
        return OnGpu(self.values[tuple(part.values if isinstance(part, OnGpu) else part for part in key)])

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")


def test_results_on_a_gpu_stay_there(tracer):
    host = tracer.intersect(ORIGINS, DOWN, fields=["hit", "point"])
    device = dataclasses.replace(host, hit=OnGpu(host.hit), point=OnGpu(host.point))
    chosen = device[device.hit]
    assert np.array_equal(chosen.point.values, host.point[host.hit]) and chosen.t is None
    assert repr(chosen) == f"Hits(shape ({len(chosen)},), on a GPU: hit, point)"
