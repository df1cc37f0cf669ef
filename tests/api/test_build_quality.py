"""When a tracer gets thorough trees, and that nothing but its speed shows it."""

import threading

import numpy as np
import pytest

import gpurt
from gpurt.backends import CpuBackend
from gpurt.tables import geometry

FIELDS = ("t", "object_id", "instance_id", "face_id")
ORIGINS, DIRECTIONS = np.random.default_rng(1).normal(size=(2, 500, 3))


def sticks(rng, count=600):
    """Small triangles, and among them long ones that follow no axis."""
    corners = rng.uniform(-1, 1, (count, 1, 3)) + 0.03 * rng.normal(size=(count, 3, 3))
    corners[::5, 0] += 0.6 * rng.choice([-1, 1], (len(corners[::5]), 3))
    return gpurt.Mesh(corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))


def workshop():
    rng, scene, group = np.random.default_rng(0), gpurt.Scene(), gpurt.Group()
    shared = sticks(rng)
    group.add(shared), group.add(sticks(rng)), scene.add(sticks(rng))
    for place, content in enumerate([shared, group, group]):
        scene.add(content, transform=gpurt.translate((place, 0.3, 0)))
    scene.add(gpurt.SkyLight())
    scene.camera = gpurt.Camera.look_at((1, 0, 5), (1, 0, 0))
    return scene, shared


def slow_cpu():
    """A thorough build of the workshop then repays after a little over 2,000 rays."""
    backend = CpuBackend()
    backend.rays_per_second = 1000.0
    return backend


def is_thorough(tracer):
    return tracer._built.tables.geometry.accelerator.is_thorough


def assert_same_hits(tracer, other):
    hits, others = tracer.intersect(ORIGINS, DIRECTIONS), other.intersect(ORIGINS, DIRECTIONS)
    assert hits.hit.mean() > 0.2 and all(np.array_equal(getattr(hits, f), getattr(others, f)) for f in FIELDS)


def test_thorough_trees_give_the_same_hits_and_picture(backend):
    quick, thorough = (gpurt.Tracer(workshop()[0], backend, build_quality=name) for name in ("quick", "thorough"))
    assert is_thorough(thorough) and thorough._built.tables.nbytes != quick._built.tables.nbytes
    assert_same_hits(quick, thorough)
    assert np.array_equal(*(tracer.render(size=(12, 8), spp=2).color for tracer in (quick, thorough)))


@pytest.mark.parametrize(("quality", "expected"), [("auto", True), ("quick", False)])
def test_queries_add_up_to_a_thorough_build(quality, expected):
    tracer = gpurt.Tracer(workshop()[0], slow_cpu(), build_quality=quality)
    for _ in range(5):
        tracer.occluded(ORIGINS, DIRECTIONS)
        assert not is_thorough(tracer)
    tracer.occluded(ORIGINS, DIRECTIONS)
    assert is_thorough(tracer) == expected


def test_a_large_render_gets_thorough_trees_before_it_starts():
    tracer, seen = gpurt.Tracer(workshop()[0], slow_cpu()), []
    for options in ({"spp": 1}, {"time_limit": 0.01}, {"spp": 16}):
        tracer.render(size=(8, 8), progress=lambda _: seen.append(is_thorough(tracer)), **options)
        assert set(seen) == {options.get("spp") == 16}
        seen.clear()


def test_meshes_that_keep_changing_stay_quick_but_instances_may_move():
    scene, mesh = workshop()
    tracer = gpurt.Tracer(scene, slow_cpu())
    for step in range(14):
        if step < 8:
            mesh.vertices = mesh.vertices * 1.01
        else:
            scene.nodes[2].transform = gpurt.translate((1, 0.01 * step, 0))
        tracer.update()
        tracer.occluded(ORIGINS, DIRECTIONS)
        assert is_thorough(tracer) == (step >= 12)


def test_the_new_trees_hold_the_scene_as_last_updated_and_can_be_updated(backend):
    scene, mesh = workshop()
    tracer, before = gpurt.Tracer(scene, backend), gpurt.Tracer(scene, backend)
    mesh.vertices = mesh.vertices * 1.2
    scene.nodes[3].transform = gpurt.translate((0, 1, 0))
    tracer._built.tables.quality.expect(1e12)
    assert_same_hits(tracer, before)
    assert is_thorough(tracer)
    tracer.update()
    assert is_thorough(tracer)
    assert_same_hits(tracer, gpurt.Tracer(scene, backend))


def test_a_query_neither_waits_for_a_render_nor_changes_its_trees():
    tracer, answers = gpurt.Tracer(workshop()[0], slow_cpu()), []

    def ask():
        answers.extend(len(tracer.occluded(ORIGINS, DIRECTIONS)) for _ in range(8))

    def during(_):
        (other := threading.Thread(target=ask)).start()
        other.join(60)
        ask()
        assert not is_thorough(tracer)
        return True

    tracer.render(size=(4, 4), spp=2, callback=during)
    assert answers == [500] * 16 and tracer.occluded(ORIGINS, DIRECTIONS).any() and is_thorough(tracer)


def test_without_memory_for_both_trees_the_quick_ones_stay(monkeypatch):
    tracer, quick, tries = gpurt.Tracer(workshop()[0], slow_cpu()), gpurt.Tracer(workshop()[0], "cpu"), []

    def refuse(*_):
        tries.append(1)
        raise MemoryError

    monkeypatch.setattr(geometry, "open_accelerator", refuse)
    for _ in range(12):
        assert_same_hits(tracer, quick)
    assert tries == [1]


def test_an_unknown_quality_is_refused():
    with pytest.raises(gpurt.GpurtError, match=r"build_quality.*one of auto, quick, thorough"):
        gpurt.Tracer(gpurt.Scene(), "cpu", build_quality="high")
