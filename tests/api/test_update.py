"""After any changes, an updated tracer equals a new one, and it redoes and sends no more than it must."""

import gc
import tracemalloc
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import open_named
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import cube, icosphere, random_transform

import gpurt
from gpurt.accel import ACCELERATORS, SceneBvh
from gpurt.backends.cubin import GPU_LAYOUTS
from gpurt.backends.pool import Pool
from gpurt.tables import world

RAYS = np.random.default_rng(0).normal(size=(2, 300, 3)) * [[[2.0]], [[1.0]]]


def workshop():
    """A scene with one of each thing that is stored differently."""
    s = SimpleNamespace(scene=gpurt.Scene(gpurt.Camera.look_at((1, 2, 9), (0, 0, 0))), outer=gpurt.Group())
    s.inner, s.ball = gpurt.Group(), gpurt.Sphere((0, 1, 0), 0.5)
    s.shared, s.single, s.inner_single = (gpurt.Mesh(*icosphere(1)) for _ in range(3))
    s.glowing, s.image = gpurt.Mesh(*cube()), gpurt.ImageTexture(np.full((2, 2, 3), 0.5, "f4"))
    s.paint, s.glow = gpurt.Diffuse(s.image), gpurt.Emissive(3.0)
    s.lamp, s.panel = gpurt.PointLight((0, 3, 0), 20), gpurt.AreaLight(position=(0, 4, 0), radiance=5)
    s.tile = gpurt.Rectangle((-4, -2, 4), (8, 0, 0), (0, 0, -8))
    at = gpurt.translate
    s.nodes = {
        "inner single": s.inner.add(s.inner_single, transform=gpurt.scale(0.4)),
        "inner shared": s.inner.add(s.shared, s.paint, at((1, 0, 0)) @ gpurt.scale(0.3)),
        "inner": s.outer.add(s.inner),
        "inner lamp": s.outer.add(gpurt.PointLight((0, 2, 1), 5)),
        "inner glow": s.outer.add(s.glowing, s.glow, at((0, 1.5, 0))),
        "outer": s.scene.add(s.outer, transform=at((2, 0, 0))),
        "plain group": s.scene.add(s.inner, transform=at((-2, 1, 1))),
        "shared": s.scene.add(s.shared, s.paint, at((-2, -1, 0))),
        "single": s.scene.add(s.single, transform=at((0, -1, 0))),
        "ball": s.scene.add(s.ball),
        "glowing ball": s.scene.add(gpurt.Sphere((-1, 2, 0), 0.3), s.glow),
        "tile": s.scene.add(s.tile),
        "lamp": s.scene.add(s.lamp),
        "panel": s.scene.add(s.panel),
    }
    return s


def pick(rng, items):
    return list(items)[rng.integers(len(items))]


def jiggle(mesh, rng):
    mesh.vertices = mesh.vertices * rng.uniform(0.7, 1.4) + 0.1 * rng.normal(size=mesh.vertices.shape)


def shaded_node(s, rng):
    return pick(rng, [node for node in s.nodes.values() if not isinstance(node.content, gpurt.Light)])


def drop(s, rng):
    group = pick(rng, (s.scene, s.outer, s.inner))
    if len(group.nodes) > 1:
        group.remove(pick(rng, group.nodes[1:]))


CHANGES = {
    "move": lambda s, rng: setattr(pick(rng, s.nodes.values()), "transform", random_transform(rng)),
    "move many": lambda s, rng: [CHANGES["move"](s, rng) for _ in range(3)],
    "vertices": lambda s, rng: jiggle(pick(rng, (s.shared, s.single, s.inner_single, s.glowing)), rng),
    "faces": lambda s, rng: setattr(s.shared, "faces", rng.permutation(s.shared.faces)[1:]),
    "normals": lambda s, rng: setattr(s.single, "normals", pick(rng, (None, s.single.vertices, -s.single.vertices))),
    "radius": lambda s, rng: setattr(
        pick(rng, (s.ball, s.nodes["glowing ball"].content)), "radius", rng.uniform(0.2, 1)
    ),
    "tile": lambda s, rng: setattr(s.tile, "corner", (-4, rng.uniform(-3, -1), 4)),
    "texture": lambda s, rng: setattr(s.image, "image", rng.random((2, 3, 3), "f4")),
    "opacity": lambda s, rng: setattr(s.paint, "opacity", pick(rng, (0.0, 1.0))),
    "glow": lambda s, rng: setattr(s.glow, "radiance", pick(rng, (0.0, 1.0, 9.0))),
    "material": lambda s, rng: setattr(
        shaded_node(s, rng), "material", pick(rng, (None, s.glow, s.paint, gpurt.Diffuse(0.9)))
    ),
    "lamp": lambda s, rng: setattr(s.lamp, "position", rng.uniform(2, 4, 3)),
    "panel": lambda s, rng: setattr(s.panel, "radiance", rng.uniform(1, 9)),
    "add": lambda s, rng: pick(rng, (s.scene, s.inner)).add(pick(rng, (s.single, s.ball)), None, random_transform(rng)),
    "remove": drop,
    "content": lambda s, rng: setattr(s.nodes["ball"], "content", pick(rng, (s.ball, s.glowing, s.inner))),
}


def assert_fresh(tracer, backend, picture=True):
    """Meshes that have moved are stored apart, so the two may round differently, and a rare path go another way."""
    fresh = gpurt.Tracer(tracer.scene, backend)
    ours, theirs = tracer.intersect(*RAYS), fresh.intersect(*RAYS)
    for name in ("object_id", "instance_id", "face_id"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name))
    for name in ("point", "normal", "shading_normal", "uv"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-3)
    assert not ((theirs.point < tracer.bounds[0] - 1e-5) | (theirs.point > tracer.bounds[1] + 1e-5)).any()
    assert tracer.names == fresh.names
    with tracer._built.reading() as updated, fresh._built.reading() as built:
        assert np.array_equal(updated.closedness(), built.closedness())
    if picture:
        ours, theirs = (t.render(size=(16, 12), spp=2, max_bounces=2, passes=["material_id"]) for t in (tracer, fresh))
        assert np.array_equal(ours["material_id"], theirs["material_id"])
        assert (~np.isclose(ours.color, theirs.color, rtol=2e-3, atol=1e-4)).any(axis=-1).sum() <= 1


@pytest.mark.filterwarnings("ignore:the scene has no light")
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32), steps=st.lists(st.lists(st.sampled_from(list(CHANGES)), max_size=3), max_size=5))
def test_any_changes_equal_a_fresh_tracer(backend, seed, steps):
    s, rng = workshop(), np.random.default_rng(seed)
    tracer = gpurt.Tracer(s.scene, backend, dynamic=seed % 2 == 1)
    for step in steps:
        for name in step:
            CHANGES[name](s, rng)
        tracer.update()
        assert_fresh(tracer, backend)


@pytest.mark.parametrize("name", workshop().nodes)
def test_each_node_moves(backend, name):
    s, rng = workshop(), np.random.default_rng(1)
    tracer = gpurt.Tracer(s.scene, backend)
    for _ in range(2):
        s.nodes[name].transform = random_transform(rng)
        tracer.update()
        assert_fresh(tracer, backend)


@pytest.mark.parametrize(("target", "accel"), [("cuda", "grid"), *(("cpu", accel) for accel in ACCELERATORS)])
def test_every_accelerator_follows_and_so_does_distance(target, accel):
    s, rng, backend = workshop(), np.random.default_rng(2), open_named(target)
    for name in ("ball", "glowing ball"):
        s.scene.remove(s.nodes.pop(name))
    tracer = gpurt.Tracer(s.scene, backend, accel)
    for change in ("vertices", "move", "vertices", "move many", "vertices", "move"):
        tracer.closest_point(RAYS[0, 0])
        CHANGES[change](s, rng)
        tracer.update()
        assert_fresh(tracer, backend, picture=False)
        expected = gpurt.Tracer(s.scene, backend).closest_point(RAYS[0]).distance
        np.testing.assert_allclose(tracer.closest_point(RAYS[0]).distance, expected, atol=1e-5)


def test_the_parts_of_a_compound_shape_change(backend):
    s, hole = workshop(), gpurt.Sphere(radius=1.2)
    carved = gpurt.Difference([gpurt.Box(), hole])
    s.scene.add(carved, transform=gpurt.translate((0, 1, 2)))
    tracer, rod, part = gpurt.Tracer(s.scene, backend), gpurt.Cylinder(capped=True), carved.shapes[1]
    changes = [(hole, "radius", 1.3), (part, "material", gpurt.Diffuse(0.1)), (part, "transform", gpurt.scale(0.9))]
    changes += [(part, "material", None), (carved, "shapes", [gpurt.Box(), rod]), (rod, "radius", 0.5)]
    for item, field, value in changes:
        setattr(item, field, value)
        tracer.update()
        assert_fresh(tracer, backend, picture=False)
    rod.capped = False
    with pytest.raises(gpurt.GpurtError, match="cannot be part of a CSG solid"):
        tracer.update()


def test_nothing_changes_until_update(backend):
    scene, mesh = gpurt.Scene(), gpurt.Mesh(*cube())
    node, tracer = scene.add(mesh), gpurt.Tracer(scene, backend)
    mesh.faces, node.content = mesh.faces[:2], gpurt.Sphere(radius=4)
    assert tracer.signed_distance((0, 0, 0)) == -0.5
    tracer.update()
    assert tracer.intersect((0, 0, 0), (0, 0, 1)).t == 4


@pytest.fixture
def work(monkeypatch):
    """What updates do: the builders called, and the bytes of each kind of table that are due to be sent."""
    log = SimpleNamespace(calls=[], sent={})

    def spy(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: log.calls.append(name) or original(*a, **k))

    for name in ("build_blas", "build_tlas", "refit"):
        spy(SceneBvh, name)
    for name in ("LightTables", "MaterialTables"):
        spy(world, name)
    send = Pool.send

    def counting_send(pool, backend):
        before = len(backend.cupy.transfers)
        memory = send(pool, backend)
        if size := sum(size for _, size in backend.cupy.transfers[before:]):
            log.sent[pool.kind.__name__] = log.sent.get(pool.kind.__name__, 0) + size
        return memory

    monkeypatch.setattr(Pool, "send", counting_send)
    return log


@pytest.fixture(params=GPU_LAYOUTS)
def runner(cuda, request):
    if not hasattr(cuda.cupy, "transfers"):
        from gpu import stand_in

        cuda = stand_in.runner_backend()
    return cuda.with_layout(GPU_LAYOUTS[request.param])


def nudge(node):
    node.transform = gpurt.translate((0.1, 0, 0)) @ node.transform


TOP, GEOMETRY = {"Instance", "nodes"}, {"Instance", "Bvh2Node", "CwbvhNode", "Triangle", "Face", "Object", "UV"}
RECORDS = {"bvh2": {"nodes": "Bvh2Node", "leaves": "Triangle"}, "cwbvh": {"nodes": "CwbvhNode", "leaves": "CwbvhNode"}}
ECONOMIES = {
    "nothing": (lambda s: None, set(), set()),
    "the same transform": (
        lambda s: setattr(s.nodes["single"], "transform", s.nodes["single"].transform + 0),
        set(),
        set(),
    ),
    "an instance": (lambda s: nudge(s.nodes["shared"]), {"build_tlas"}, TOP),
    "a group": (lambda s: nudge(s.nodes["plain group"]), {"build_tlas"}, TOP),
    "inside a group": (lambda s: nudge(s.nodes["inner shared"]), {"build_tlas"}, TOP),
    "a group with lights": (lambda s: nudge(s.nodes["outer"]), {"build_tlas", "LightTables"}, TOP),
    "vertices": (
        lambda s: jiggle(s.shared, np.random.default_rng(0)),
        {"refit", "build_tlas"},
        TOP | {"leaves", "Face", "Object"},
    ),
    "merged vertices": (
        lambda s: jiggle(s.single, np.random.default_rng(0)),
        {"refit", "build_tlas"},
        {"nodes", "leaves", "Face", "Object"},
    ),
    "a light": (lambda s: setattr(s.lamp, "intensity", s.lamp.intensity * 2), {"LightTables"}, set()),
    "a material": (lambda s: setattr(s.glow, "radiance", 7.0), {"MaterialTables", "LightTables"}, set()),
}


@pytest.mark.parametrize("name", ECONOMIES)
def test_an_update_does_only_what_it_must(runner, work, name):
    (change, calls, tables), s = ECONOMIES[name], workshop()
    tracer = gpurt.Tracer(s.scene, runner)
    work.calls.clear(), work.sent.clear(), runner.cupy.transfers.clear()
    change(s)
    tracer.update()
    assert set(work.calls) == calls
    assert work.sent.keys() & GEOMETRY == {RECORDS[runner.node_layout.name].get(table, table) for table in tables}
    assert calls or not runner.cupy.transfers


def test_moving_one_of_a_thousand_sends_one_instance_and_the_top_tree(runner, work):
    scene, mesh, rng = gpurt.Scene(), gpurt.Mesh(*icosphere(3)), np.random.default_rng(0)
    nodes = [scene.add(mesh, transform=gpurt.translate(rng.uniform(-50, 50, 3))) for _ in range(1000)]
    tracer = gpurt.Tracer(scene, runner)
    for moved in ([nodes[500]], [nodes[0], nodes[-1]]):
        work.sent.clear(), runner.cupy.transfers.clear()
        for node in moved:
            nudge(node)
        tracer.update()
        nodes = RECORDS[runner.node_layout.name]["nodes"]
        assert work.sent.keys() == {"Instance", nodes} and work.sent["Instance"] == 144 * len(moved)
        # A binary tree has 999 nodes. A wide one has eight slots for each of 143 or more, which are partly filled.
        assert work.sent[nodes] / 64 in ([999] if nodes == "Bvh2Node" else range(8 * 143, 8 * 400))
        assert sum(size for _, size in runner.cupy.transfers) == sum(work.sent.values())


@pytest.mark.parametrize("dynamic", [False, True])
def test_a_mesh_used_once_is_rebuilt_at_most_for_its_first_move(runner, work, dynamic):
    s = workshop()
    tracer = gpurt.Tracer(s.scene, runner, dynamic=dynamic)
    for is_first in (True, False, False):
        work.calls.clear()
        nudge(s.nodes["single"])
        tracer.update()
        assert ("build_blas" in work.calls) == (is_first and not dynamic)


@pytest.mark.parametrize("what", ["merged vertices", "shared vertices", "node", "node in a group"])
def test_what_strays_far_keeps_its_precision(backend, what):
    scene, group, mesh, far = gpurt.Scene(), gpurt.Group(), gpurt.Mesh(*cube(0, 0.1)), np.array([4.5e6, 6e6, 0.013])
    node = (group if what == "node in a group" else scene).add(mesh)
    scene.add(group)
    tracer = gpurt.Tracer(scene, backend, dynamic=what != "merged vertices")
    if "vertices" in what:
        mesh.vertices = mesh.vertices + far
    else:
        node.transform = gpurt.translate(far)
    tracer.update()
    np.testing.assert_allclose(tracer.intersect_all(far + (-0.33, 0.01, 0.01), (1, 0, 0)).t, [0.33, 0.43], rtol=1e-6)  # noqa: RUF005


def test_a_refused_change_leaves_the_tracer_as_it_was(backend):
    s = workshop()
    tracer = gpurt.Tracer(s.scene, backend)
    before = tracer.intersect(*RAYS).t
    s.single.vertices = s.single.vertices[:5]
    nudge(s.nodes["shared"])
    with pytest.raises(gpurt.GpurtError, match="the mesh has 5 vertices"):
        tracer.update()
    assert np.array_equal(tracer.intersect(*RAYS).t, before)
    s.scene.remove(s.nodes["single"])
    tracer.update()
    assert_fresh(tracer, backend)


def test_an_update_that_fails_midway_blocks_queries_until_it_is_mended(backend):
    s = workshop()
    tracer = gpurt.Tracer(s.scene, backend)
    jiggle(s.shared, np.random.default_rng(0))
    s.ball.radius, s.nodes["ball"].transform = 1e14, gpurt.scale(1e14)
    for _ in range(2):
        with pytest.raises(gpurt.GpurtError, match="takes it past sizes"):
            tracer.update()
        with pytest.raises(gpurt.GpurtError, match="last update failed"):
            tracer.intersect(*RAYS)
    s.ball.radius, s.nodes["ball"].transform = 1, None
    tracer.update()
    assert_fresh(tracer, backend)


def test_update_is_refused_inside_a_render():
    tracer = gpurt.Tracer(workshop().scene, "cpu")
    with pytest.raises(gpurt.GpurtError, match="inside one of its own renders"):
        tracer.render(size=(8, 8), spp=1, progress=lambda _: tracer.update())
    tracer.update()


def test_tables_do_not_grow_with_updates(backend):
    s, rng, sizes = workshop(), np.random.default_rng(3), []
    tracer = gpurt.Tracer(s.scene, backend, dynamic=True)
    for _ in range(60):
        for name in ("shared", "inner", "ball", "plain group"):
            s.nodes[name].transform = random_transform(rng)
        CHANGES["texture"](s, rng)
        tracer.update()
        with tracer._built.reading() as tables:
            sizes.append(tables.nbytes)
    assert max(sizes) < 1.1 * sizes[0]


def test_a_dropped_tracer_is_freed_at_once(backend):
    """Without the cycle collector, which knows nothing of how much GPU memory is waiting for it."""
    s = workshop()
    gc.disable()
    try:
        tracer = gpurt.Tracer(s.scene, backend)
        tracer.render(size=(8, 8), spp=1, passes=["depth"])
        with tracer._built.reading() as tables:
            held = [weakref.ref(item) for item in (tables.geometry, *tables._memories)]
        del tracer, tables
        assert not any(reference() for reference in held)
    finally:
        gc.enable()


def test_memory_is_flat_over_rounds_of_build_render_and_drop():
    ball, used = icosphere(0), []
    try:
        for number in range(120):
            if number == 10:
                tracemalloc.start()
            scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 4), (0, 0, 0)))
            scene.add(gpurt.Mesh(*ball), gpurt.Emissive(1.0))
            gpurt.render(scene, backend=open_named("cpu"), size=(8, 8), spp=1, passes=["depth"])
            if number in (19, 119):
                gc.collect()
                used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 100 * 1000  # Python's own caches fill for a while. One tracer's tables are far larger.
