"""Groups: inheritance, cycles, reuse without multiplying out, and the bundled forest."""

import functools
import subprocess
import sys

import numpy as np
import pytest
from reference import moved, random_transform, unit
from shape_cases import CASES, as_traced

import gpurt


def group_of(content, material=None, transform=None):
    group = gpurt.Group()
    group.add(content, material, transform)
    return group


def scene_of(content):
    scene = gpurt.Scene()
    scene.add(content)
    return scene


@pytest.mark.parametrize("shape", [gpurt.Rectangle(), gpurt.Sphere(), gpurt.Union([gpurt.Box()])], ids=type)
def test_the_nearest_material_above_a_shape_is_its_own(backend, shape):
    red, green, blue = (gpurt.Unlit(color) for color in np.eye(3))
    bare, row = group_of(shape), gpurt.Group()
    row.add(bare)
    row.add(bare, green, gpurt.translate((3, 0, 0)))
    row.add(group_of(shape, blue), green, gpurt.translate((6, 0, 0)))
    scene = gpurt.Scene()
    scene.add(row, red)
    scene.add(row, blue, gpurt.translate((0, 3, 0)))
    tracer = gpurt.Tracer(scene, backend)
    for place, expected in {(0, 0): red, (3, 0): green, (6, 0): blue, (0, 3): blue, (3, 3): green}.items():
        camera = gpurt.Camera(gpurt.translate((*place, 5)), "orthographic", extent=0.1)
        assert np.allclose(tracer.render(camera, (2, 2), 1).color, expected.radiance)


@pytest.mark.parametrize("name", ["torus", "csg", "plane"])
def test_transforms_compose_from_the_inside_out(backend, name):
    rng = np.random.default_rng(0)
    matrices = [random_transform(rng, 0.3) for _ in range(4)]
    nested = functools.reduce(lambda inner, matrix: group_of(inner, None, matrix), matrices, CASES[name].shape)
    whole = functools.reduce(np.matmul, matrices[::-1])
    origins = moved(whole, 3 * unit(rng.normal(size=(200, 3))))
    directions = as_traced(moved(whole, rng.uniform(-0.5, 0.5, (200, 3))) - origins)
    expected = CASES[name].solution.placed(whole).crossings(origins, directions)
    found = gpurt.Tracer(scene_of(nested), backend).intersect(origins, directions).t
    assert np.allclose(found, np.where(expected > 0, expected, np.inf).min(axis=1), atol=1e-4)


def test_a_cycle_is_an_error():
    inner = group_of(gpurt.Sphere())
    outer = group_of(group_of(inner))
    for content in (inner, outer):
        with pytest.raises(gpurt.GpurtError, match="cycle"):
            inner.add(content)
    scene = scene_of(outer)
    inner.nodes[0].content = outer
    with pytest.raises(gpurt.GpurtError, match="cycle"):
        gpurt.Tracer(scene, "cpu")


def test_groups_nest_eight_deep():
    nested = functools.reduce(lambda inner, _: group_of(inner), range(8), gpurt.Box())
    assert gpurt.Tracer(scene_of(nested), "cpu").intersect((0, 0, 3), (0, 0, -1)).t == 2
    with pytest.raises(gpurt.GpurtError, match="more than 8 deep"):
        gpurt.Tracer(scene_of(group_of(nested)), "cpu")


def test_copies_are_not_multiplied_out(backend):
    """100^6 boxes. Each level is a row, and the rows take turns along x, y and z."""
    content = gpurt.Box((0, 0, 0), (0.5, 0.5, 0.5))
    for level in range(6):
        inner, content = content, gpurt.Group()
        for index in range(100):
            content.add(inner, transform=gpurt.translate(np.eye(3)[level % 3] * index * 100 ** (level // 3)))
    tracer = gpurt.Tracer(scene_of(content), backend)
    with tracer._built.reading() as tables:
        assert tables.nbytes < 1e6
    cells = np.random.default_rng(1).integers(0, 10_000, (500, 3))
    hits = tracer.intersect(cells + np.array([0.25, 0.25, 0.75]), (0, 0, -1))
    assert np.allclose(hits.t, 0.25, atol=1e-3) and np.array_equal(hits.object_id, cells[:, 0] % 100)
    # A copy is of the innermost group, which is a row along x.
    assert len(set(hits.instance_id.tolist())) == len(np.unique(cells // (100, 1, 1), axis=0))


@functools.cache
def triangles(content):
    if isinstance(content, gpurt.Group):
        return sum(triangles(node.content) for node in content.nodes)
    return len(content.as_mesh().faces) if isinstance(content, gpurt.Shape) else 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_the_forest_renders_in_under_a_gigabyte():
    assert triangles(gpurt.load("forest")) > 1e14
    program = (
        "import gpurt; color = gpurt.render(gpurt.load('forest'), backend='cpu', size=(96, 54), spp=1).color;"
        "print(color[27:].std(), open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    contrast, kilobytes = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert float(contrast) > 0.01 and int(kilobytes) < 1e6


def test_the_forest_has_no_acne_near_the_camera(rounding_backend):
    """Lit from the eye, all that is seen is lit, unless it shadows itself."""
    forest, scene = gpurt.load("forest"), gpurt.Scene()
    for group in gpurt.scene.graph.groups_under(forest):
        for node in group.nodes:
            node.material = None
            if isinstance(node.content, gpurt.Revolution):  # Smooth normals would darken silhouettes.
                node.content = flat_shaded(node.content.as_mesh())
    for node in forest.nodes:
        if isinstance(node.content, gpurt.Group):
            scene.add(node.content, transform=node.transform)
    eye = forest.camera.world_from_camera[:3, 3]
    scene.add(gpurt.PointLight(eye, 1e3))
    camera = gpurt.Camera.look_at(eye, (0, 0, -15), fov_y=46)
    color = gpurt.render(scene, backend=rounding_backend, camera=camera, size=(96, 96), spp=1, max_bounces=1).color
    # A point is moved off its surface by its rounding, which now and then takes it behind the edge of a needle.
    assert (color[..., 0] == 0).mean() < 5e-4


@functools.cache
def flat_shaded(mesh):
    return gpurt.Mesh(mesh.vertices, mesh.faces)
