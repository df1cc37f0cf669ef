"""The CPU's batched code against the code for one value, or one ray, at a time."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import open_named
from llvmlite import binding
from probes import ask, lanes
from reference import cube, icosphere, random_transform

import gpurt
from gpurt.backends import Backend, CpuBackend
from gpurt.backends.processor import processor
from gpurt.kernels.queries import INTERSECT
from gpurt.kernels.traversal import stream
from gpurt.rendering.passes import render_aovs

AVX512 = "+avx2,+fma,+avx512f,+avx512vl,+avx512dq,+avx512bw"


@pytest.fixture
def pretend(monkeypatch):
    def choose(features, limit):
        monkeypatch.setattr(binding, "get_host_cpu_features", lambda: SimpleNamespace(flatten=lambda: features))
        monkeypatch.setenv("GPURT_SIMD", limit)
        processor.cache_clear()

    yield choose
    processor.cache_clear()


class Batched(CpuBackend):
    """One run for a whole launch, so that which rays share a batch does not depend on the clock."""

    def __init__(self, avx2=False):
        super().__init__()
        self.batches, self.avx2 = True, avx2

    bind = Backend.bind

    def _spread(self, run, count, progress):
        if count:
            run(0, count)


class Single(CpuBackend):
    def __init__(self):
        super().__init__()
        self.batches = False


@pytest.fixture(params=["avx512", "avx2"])
def batching(request):
    """The form meant for AVX-512 runs on any processor, if slowly."""
    if request.param == "avx2" and not processor().has("avx2"):
        pytest.skip("this processor has no AVX2")
    return Batched(request.param == "avx2")


def test_the_backends_compile_different_code():
    assert len({backend.flags(INTERSECT, "mesh") for backend in (Batched(), Batched(avx2=True), Single())}) == 3


@pytest.mark.parametrize(
    ("features", "limit", "expected"),
    [
        (AVX512, "", (True, False)),
        (AVX512, "avx2", (True, True)),
        ("+avx2,+fma,-avx512f", "", (True, True)),
        ("+avx,-avx2,-fma", "avx2", (False, False)),
        ("+neon", "", (False, False)),
    ],
)
def test_the_processor_and_gpurt_simd_choose_the_batches(pretend, features, limit, expected):
    pretend(features, limit)
    assert (CpuBackend().batches, CpuBackend().avx2) == expected


def test_an_unknown_gpurt_simd_is_refused(pretend):
    pretend(AVX512, "sse")
    with pytest.raises(gpurt.GpurtError, match="GPURT_SIMD must be avx2 or not set, not 'sse'"):
        CpuBackend()


@pytest.mark.parametrize("active", [0xFFFF, 0x8001, 0x5A3C, 0], ids=hex)
@pytest.mark.parametrize("mode", ["BRANCHES", "LOOPS", "RETURNS", "SCRATCH", "GUARDED", "APART", "BY_LANE"])
def test_across_gives_what_python_gives_and_leaves_idle_lanes_alone(batching, mode, active):
    numbers = np.concatenate([np.arange(48), np.full(16, 77), np.random.default_rng(0).integers(1000, size=91)])
    job, is_active = {"mode": getattr(lanes, mode), "row": active}, active >> np.arange(len(numbers)) % 16 & 1 == 1
    python, single, batched = (
        ask(backend, lanes.LANES, len(numbers), job=job, index=numbers)
        for backend in (open_named("numpy"), Single(), batching)
    )
    assert len(set(python["flag"][is_active])) >= 3 * bool(active) and not python["flag"][~is_active].any()
    for name in ("flag", "pdf"):
        assert python[name].tolist() == single[name].tolist() == batched[name].tolist()


def test_an_inner_loop_ends_before_the_outer_one_turns_again():
    """The blocks are laid out as Python 3.13 does for a `break` at the end of the outer loop's body."""
    from llvmlite import ir

    from gpurt.kernels.lang.compiler.flow import Flow

    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [ir.IntType(1)]), "nested")
    entry, outer, inner, leave, turn, end = (function.append_basic_block() for _ in range(6))
    for block, target in ((entry, outer), (leave, outer), (turn, inner)):
        ir.IRBuilder(block).branch(target)
    ir.IRBuilder(outer).cbranch(function.args[0], inner, end)
    ir.IRBuilder(inner).cbranch(function.args[0], leave, turn)
    ir.IRBuilder(end).ret_void()
    assert Flow(function).steps[4:] == [(turn, False), (inner, True), (outer, True), (end, False)]


@pytest.mark.parametrize("count", [1, 16, 37, lanes.ROWS])
@pytest.mark.parametrize("share", [0.0, 0.4, 1.0])
def test_pack_keeps_the_chosen_rows_in_order(batching, count, share):
    rng = np.random.default_rng(count)
    numbers, vectors = rng.integers(1, 1000, count), rng.uniform(share - 1, share, (count, 3)).astype("f4")
    answers = ask(batching, lanes.LANES, count, job={"mode": lanes.PACKED}, index=numbers, numbers=vectors)
    kept = vectors[:, 0] > 0
    assert answers["flag"].tolist() == [*numbers[kept], *[0] * (~kept).sum()]
    assert np.array_equal(answers["pdf"][: kept.sum()], numbers[kept] % 2)
    assert np.array_equal(answers["value"][: kept.sum()], vectors[kept])


def soup(rng, count):
    corners = rng.normal(size=(count, 1, 3)) + 0.3 * rng.normal(size=(count, 3, 3))
    return gpurt.Mesh(corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))


def merged(rng, scene):
    for count in (700, 5, 60):
        scene.add(soup(rng, count))


def placed(rng, scene):
    shared = gpurt.Mesh(*icosphere(2))
    scene.add(soup(rng, 100))
    for _ in range(12):
        scene.add(shared, transform=random_transform(rng) @ gpurt.scale(0.5))
        scene.add(gpurt.Sphere(rng.normal(size=3), 0.3))


def nested(rng, scene):
    group = gpurt.Group()
    placed(rng, group)
    scene.add(soup(rng, 100))
    for _ in range(4):
        scene.add(group, transform=random_transform(rng) @ gpurt.scale(0.5))


def shaped(rng, scene):
    """Exact shapes of many kinds, in groups three deep, among planes of which two face along an axis."""
    shapes = [
        gpurt.Box(),
        gpurt.Torus(),
        gpurt.Cone(),
        gpurt.Disc(),
        gpurt.Difference([gpurt.Box(), gpurt.Sphere(radius=0.6)]),
        soup(rng, 20),
    ]
    for _ in range(3):
        group = gpurt.Group()
        for shape in shapes:
            group.add(shape, transform=random_transform(rng) @ gpurt.scale(0.6))
        shapes = [group, group, gpurt.Box()]
    scene.add(group)
    for point, normal in [((0, -2, 0), (0, 1, 0)), ((0, 0, -3), (0, 0, 1)), ((4, 0, 0), (-1, 0.2, 0))]:
        scene.add(gpurt.Plane(point, normal))


def coincident(rng, scene):
    """Each hit is a tie among faces and objects, in leaves whose boxes start where the hit is."""
    for _ in range(6):
        for half in (2.0, 1.0, 0.5):
            x, y = rng.integers(-2, 3, 2) / 4
            vertices, faces = cube((x - half, y - half, -1), (x + half, y + half, 1))
            scene.add(gpurt.Mesh(vertices, rng.permutation(np.tile(faces, (3, 1)))))


def slivers(rng, scene):
    """Ever larger, so the tree is deep, and so thin that a ray from the origin meets every box and few triangles."""
    sizes, middles = 2.0 ** np.arange(-24, 24, 1 / 16), rng.uniform(-1, 1, 48 * 16)
    corners = np.array([[(1, -1, -1), (1, 1, 1), (1, middle, middle + 0.02)] for middle in middles])
    corners[::2, :, 1] *= -1
    corners *= sizes[:, None, None]
    scene.add(gpurt.Mesh(corners.reshape(-1, 3), np.arange(3 * len(sizes)).reshape(-1, 3)))


def scene_of(fill):
    scene = gpurt.Scene(gpurt.Camera.look_at((0.3, 0.2, 7), (0, 0, 0), fov_y=35))
    fill(np.random.default_rng(0), scene)
    return scene


def bundles(rng, count):
    """Sixteen at a time go much the same way, as packets."""
    origins = np.repeat(rng.normal(size=(count // 16 + 1, 3)) * 4, 16, axis=0)[:count]
    targets = np.repeat(rng.normal(size=(count // 16 + 1, 3)) * 0.7, 16, axis=0)[:count]
    return origins, targets + rng.normal(size=(count, 3)) * 0.02 - origins


def parallel(rng, count):
    """From a lattice, so that many pass exactly through edges and along the sides of boxes."""
    return np.column_stack([rng.integers(-32, 33, (count, 2)) / 16, np.full(count, 5.0)]), np.array([0.0, 0.0, -1.0])


def scattered(rng, count):
    return rng.normal(size=(count, 3)) * 1.5, rng.normal(size=(count, 3))


def through_slivers(rng, count):
    """Near the diagonals, and into each quadrant in turn, so that they form no packets."""
    signs = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])[np.arange(count) % 4]
    along = rng.uniform(0.05, 0.9, (count, 1)) + rng.uniform(-0.02, 0.02, (count, 2))
    return np.zeros(3), np.column_stack([np.ones(count), along * signs])


PLAIN_FIELDS = ("t", "hit", "object_id", "instance_id", "node_id", "face_id", "barycentric")


def assert_same_hits(batching, scene, origins, directions, **limits):
    tracers = [gpurt.Tracer(scene, backend) for backend in (batching, Single())]
    batched, single = (tracer.intersect(origins, directions, **limits) for tracer in tracers)
    assert single.hit.mean() > 0.05
    for name in PLAIN_FIELDS:
        np.testing.assert_array_equal(getattr(batched, name), getattr(single, name), name)
    plain = tracers[0].intersect(origins, directions, fields=PLAIN_FIELDS, **limits)
    for name in PLAIN_FIELDS:
        np.testing.assert_array_equal(getattr(plain, name), getattr(single, name), name)
    np.testing.assert_array_equal(tracers[0].occluded(origins, directions, **limits), single.hit)
    return single


@pytest.mark.parametrize("rays", [bundles, parallel, scattered])
@pytest.mark.parametrize("fill", [merged, placed, nested, shaped, coincident])
def test_batched_rays_find_the_same_hits_bit_for_bit(batching, fill, rays):
    rng, scene = np.random.default_rng(1), scene_of(fill)
    origins, directions = rays(rng, 3001)
    first = assert_same_hits(batching, scene, origins, directions)
    assert_same_hits(
        batching, scene, origins, directions, t_max=np.where(rng.random(3001) < 0.5, first.t, first.t * 0.999)
    )
    assert_same_hits(
        batching, scene, origins, directions, t_min=np.where(first.hit & (rng.random(3001) < 0.5), first.t, 0)
    )


@pytest.mark.parametrize("rays", [bundles, scattered])
@pytest.mark.parametrize("fill", [merged, nested, shaped, coincident])
def test_batches_list_all_hits_and_ignore_faces_as_single_rays_do(fill, rays):
    origins, directions = rays(np.random.default_rng(1), 1001)
    tracers = [gpurt.Tracer(scene_of(fill), backend) for backend in (open_named("cpu"), Single())]
    first = tracers[1].intersect(origins, directions)
    for query in ("intersect_all", "intersect"):
        batched, single = (getattr(t, query)(origins, directions, ignore=first, fields=PLAIN_FIELDS) for t in tracers)
        assert single.hit.sum() > 20
        for name in PLAIN_FIELDS:
            np.testing.assert_array_equal(getattr(batched, name), getattr(single, name), name)
    np.testing.assert_array_equal(tracers[0].occluded(origins, directions, ignore=first), single.hit)


@pytest.mark.parametrize("fill", [placed, shaped, coincident])
def test_batches_give_the_passes_that_single_rays_do(fill):
    scene, passes = scene_of(fill), ["depth", "object_id", "face_id"]
    scene.nodes[0].material = gpurt.Diffuse(opacity=gpurt.Checkerboard(0.0, 1.0))
    batched, single = (
        render_aovs(gpurt.Tracer(scene, backend)._built.tables, scene.camera, (61, 40), passes)
        for backend in (open_named("cpu"), Single())
    )
    assert (single["object_id"] >= 0).mean() > 0.05
    for name in passes:
        assert np.isclose(batched[name], single[name], rtol=1e-5).mean() > 0.998, name


def test_a_ray_whose_stack_fills_still_finds_its_hit(batching):
    assert_same_hits(batching, scene_of(slivers), *through_slivers(np.random.default_rng(2), 1000))


@pytest.mark.parametrize(
    ("fill", "rays", "function", "is_reached"),
    [
        (merged, bundles, "trace_packet", True),
        (coincident, parallel, "trace_packet", True),
        (merged, scattered, "trace_packet", False),
        (placed, scattered, "change_tree", True),
        (nested, scattered, "search_alone", False),
        (shaped, bundles, "search_alone", False),
        (merged, scattered, "search_alone", False),
        (slivers, through_slivers, "search_alone", True),
    ],
)
def test_these_cases_take_the_routes_that_they_are_meant_to(monkeypatch, fill, rays, function, is_reached):
    """Uncompiled, where calls can be watched and every index is checked."""
    module = stream.rounds if function == "trace_packet" else stream.others
    calls, watched, scene = [], getattr(module, function), scene_of(fill)
    origins, directions = rays(np.random.default_rng(1), 16)
    monkeypatch.setattr(module, function, lambda *arguments: calls.append(1) or watched(*arguments))
    hits = gpurt.Tracer(scene, open_named("numpy-wide")).intersect(origins, directions)
    assert bool(calls) == is_reached
    assert np.array_equal(hits.face_id, gpurt.Tracer(scene, Batched()).intersect(origins, directions).face_id)


@pytest.mark.parametrize("spp", [1, 7, 35])
@pytest.mark.parametrize("integrator", ["path", "whitted", "ao", "raycast"])
def test_wavefronts_give_the_picture_that_single_rays_do(batching, integrator, spp):
    """Multiplies and adds fuse differently in the two, which now and then sends a path another way."""
    if not batching.avx2 and not processor().has("avx512f"):
        pytest.skip("without AVX-512, its form of a whole integrator takes minutes to compile")
    scene = scene_of(placed)
    materials = [gpurt.Glass(), gpurt.Plastic(0.6, 0.3), gpurt.Diffuse(0.8, opacity=0.5), gpurt.Emissive(2.0)]
    for node, material in zip(scene.nodes, materials * 4, strict=False):
        node.material = material
    scene.add(gpurt.SkyLight(0.3))
    scene.add(gpurt.PointLight((2, 4, 3), 30))
    options = {"integrator": integrator, "shadow_samples": 3, "max_lights": 4, "passes": ("albedo", "normal")}
    batched, single = (
        gpurt.render(scene, backend=backend, size=(37, 21), spp=spp, **options) for backend in (batching, Single())
    )
    for name in ("color", "albedo", "normal"):
        assert np.isclose(batched[name], single[name], rtol=1e-3, atol=1e-4).mean() > 0.99, name
    assert min(single.stats.rays.values()) > 0 or integrator in ("ao", "raycast")
    assert batched.stats.rays == pytest.approx(single.stats.rays, rel=2e-3)
