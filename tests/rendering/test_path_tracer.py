"""Whole renders against closed forms, and what must not change them."""

import subprocess
import sys

import numpy as np
import pytest
from conftest import open_named
from reference import cube, icosphere, moved, random_transform

import gpurt
from gpurt import Camera, Diffuse, Mesh, Rectangle, Scene, Sphere
from gpurt.backends import CpuBackend

FLOOR = Rectangle((-50, 0, 50), (100, 0, 0), (0, 0, -100))


def from_above(extent):
    return Camera.look_at((0, 9, 0), (0, 0, 0), (0, 0, -1), projection="orthographic", extent=extent)


def test_a_point_light_over_a_plane(any_backend):
    size, spp = (4, 4) if any_backend.name == "numpy" else (16, 64)
    scene = Scene(from_above(0.5 if size == 4 else 4.0))
    scene.add(FLOOR, Diffuse((0.2, 0.5, 0.8)))
    scene.add(gpurt.PointLight((0.5, 2, -0.25), 10))
    frame = gpurt.render(scene, backend=any_backend, size=(size, size), spp=spp)
    z, x = (np.mgrid[: 8 * size, : 8 * size] + 0.5) / (8 * size) * scene.camera.extent - scene.camera.extent / 2
    lit = (10 * 2 / ((x - 0.5) ** 2 + 4 + (z + 0.25) ** 2) ** 1.5).reshape(size, 8, size, 8).mean(axis=(1, 3))
    np.testing.assert_allclose(frame.color, lit[..., None] * [0.2, 0.5, 0.8] / np.pi, rtol=0.01 if size == 4 else 2e-3)
    samples = size * size * spp
    assert frame.stats.rays == {
        "camera": samples,
        "camera_hits": samples,
        "reflection": frame.stats.rays["reflection"],
        "refraction": 0,
        "shadow": samples,
    }


def test_a_shadow_falls_where_geometry_puts_it(backend):
    scene = Scene(from_above(8))
    scene.add(FLOOR)
    scene.add(Rectangle((-1, 20, -1), (1, 0, 0), (0, 0, 2)))  # Above the camera.
    scene.add(gpurt.PointLight((0, 40, 0), 1000))
    dark = gpurt.render(scene, backend=backend, size=(8, 8), spp=4, max_bounces=1).color[..., 0] == 0
    assert dark[2:6, 2:4].all() and dark.sum() == 8


@pytest.mark.parametrize("how", ["groups", "placed", "merged"])
def test_a_ray_passes_only_the_triangle_that_it_starts_from(any_backend, how):
    """The floor and the roof that shades it are the same face, and with groups even the same object."""
    scene, corners = Scene(from_above(0.5)), [(-9, 0, 9), (9, 0, 9), (0, 0, -9)]
    shared, group = Mesh(corners, [(0, 1, 2)]), gpurt.Group()
    group.add(shared)
    for height in (0, 10):
        content = {"groups": group, "placed": shared, "merged": Mesh(corners, [(0, 1, 2)])}[how]
        scene.add(content, transform=gpurt.translate((0, height, 0)))
    scene.add(gpurt.PointLight((0, 20, 0), 1000))
    frame = gpurt.render(scene, backend=any_backend, size=(4, 4), spp=1, max_bounces=1)
    assert frame.stats.rays["shadow"] == 16 and not frame.color.any()


def test_a_white_furnace_hides_everything(backend):
    rng, scene = np.random.default_rng(0), Scene(Camera.look_at((0, 2, 7), (0, 0, 0)))
    for material in (Diffuse(1.0), gpurt.Mirror(), Diffuse(1.0)):
        scene.add(Mesh(*cube()), material, random_transform(rng, 1.0))
    scene.add(Sphere((1.5, 1.5, 2), 0.5), gpurt.Glass())
    scene.add(Sphere(), Diffuse(1.0), random_transform(rng, 1.0))
    scene.add(gpurt.SkyLight(0.5))
    tracer = gpurt.Tracer(scene, backend)
    np.testing.assert_allclose(
        tracer.render(size=(24, 24), spp=4, max_bounces=1024, roulette_after=2000).color, 0.5, rtol=1e-3
    )
    assert tracer.render(size=(24, 24), spp=64, max_bounces=1024, roulette_after=1).color.mean() == pytest.approx(
        0.5, rel=3e-3
    )


@pytest.mark.parametrize(
    "shape", [Sphere(radius=2), Mesh(*cube()), Mesh(*icosphere(1))], ids=["sphere", "cube", "icosphere"]
)
@pytest.mark.parametrize("bounces", [0, 1, 3, 40])
def test_a_glowing_enclosure_sums_a_geometric_series(backend, shape, bounces):
    scene = Scene(Camera(gpurt.translate((0.1, 0.2, 0)), "panoramic"))
    scene.add(shape, Diffuse((0.3, 0.5, 0.7), emission=1.0, emit_both_sides=True))
    frame = gpurt.render(scene, backend=backend, size=(16, 16), spp=128, max_bounces=bounces)
    expected = sum(np.array([0.3, 0.5, 0.7]) ** bounce for bounce in range(bounces + 1))
    np.testing.assert_allclose(frame.color.mean(axis=(0, 1)), expected, rtol=5e-3)


def test_glass_bends_rays_by_snells_law(backend):
    """A slab of thickness 1, seen at 45 degrees, shifts a lamp below it sideways."""
    shift = 1 - np.tan(np.arcsin(np.sin(np.pi / 4) / 1.5))
    scene = Scene(Camera.look_at((-5, 5, 0), (0, 0, 0), projection="orthographic", extent=0.01))
    scene.add(Mesh(*cube((-9, 1, -9), (9, 2, 9))), gpurt.Glass(1.5))
    scene.add(Rectangle((-shift - 0.02, 0, 1), (0.04, 0, 0), (0, 0, -2)), gpurt.Emissive(1.0))
    frame = gpurt.render(scene, backend=backend, size=(4, 4), spp=256)
    assert frame.color.mean() == pytest.approx((1 - 0.0502399) ** 2, rel=5e-3)  # Fresnel's reflectance at 45 degrees.
    assert frame.stats.rays["refraction"] > 1.8 * frame.stats.rays["camera"]


def still_life(scale=1.0, offset=0.0):
    """Merged and placed meshes, spheres, a group, and three kinds of light, with lights scaled to match."""
    matrix = gpurt.translate([offset] * 3) @ gpurt.scale(scale)
    scene = Scene(Camera.look_at(*moved(matrix, [(0.3, 2, 5), (0, 0.6, 0)])))
    vertices, faces = icosphere(1)
    block, pair = Mesh(*cube()), gpurt.Group()
    pair.add(block, transform=gpurt.rotate((0, 1, 0), 20))
    pair.add(block, gpurt.Conductor(roughness=0.4), gpurt.translate((0, 0.8, 0)) @ gpurt.scale(0.5))
    scene.add(Rectangle((-4, 0, 4), (8, 0, 0), (0, 0, -8)), Diffuse(gpurt.Checkerboard(repeat=4)), matrix)
    scene.add(
        Mesh(moved(matrix, vertices * 0.5 + (0, 0.5, -1)), faces, normals=vertices), gpurt.Plastic((0.2, 0.3, 0.8))
    )
    scene.add(Sphere((1.2, 0.5, 0.3), 0.5), gpurt.Glass(), matrix)
    scene.add(Sphere((0, 0.2, 1.2), 0.2), gpurt.Emissive(3.0), matrix)
    scene.add(pair, gpurt.Principled((0.8, 0.3, 0.2)), matrix @ gpurt.translate((-1.2, 0.501, 0)))
    scene.add(gpurt.AreaLight((0, 3, 0), size=1.5, radiance=4), transform=matrix)
    scene.add(gpurt.PointLight((2, 2, 2), 3 * scale**2), transform=matrix)
    scene.add(gpurt.DirectionalLight((1, -2, -1), 0.5))
    return scene


def share_alike(first, second):
    return np.isclose(first, second, rtol=5e-3, atol=1e-4).all(axis=-1).mean()


@pytest.mark.parametrize(("scale", "offset"), [(1e-4, 0), (1e4, 0), (1, 1e6), (1e-8, 0), (1e7, 0)])
def test_the_picture_is_the_same_at_any_scale_and_place(rounding_backend, scale, offset):
    plain, other = (
        gpurt.render(s, backend=rounding_backend, size=(32, 24), spp=8).color
        for s in (still_life(), still_life(scale, offset))
    )
    assert share_alike(plain, other) > 0.98 and other.mean() == pytest.approx(plain.mean(), rel=2e-3)


@pytest.mark.parametrize("name", ["cuda", "cuda-sloppy", "numpy", "numpy-wide"])
def test_every_backend_gives_the_cpus_picture(name):
    options = {"size": (12, 8), "spp": 1} if name.startswith("numpy") else {"size": (45, 30), "spp": 20}
    ours, cpus = (gpurt.render(still_life(), backend=backend, **options) for backend in (open_named(name), "cpu"))
    assert share_alike(ours.color, cpus.color) > 0.98 and ours.color.mean() == pytest.approx(
        cpus.color.mean(), rel=2e-3
    )
    assert ours.stats.rays == pytest.approx(cpus.stats.rays, rel=2e-3)


def test_one_seed_gives_the_same_bits_however_the_work_is_cut():
    scene, cut_up = still_life(), CpuBackend(3)
    cut_up.samples_per_sweep = 3
    one, two, three = (
        gpurt.render(scene, backend=b, size=(37, 21), spp=20, seed=5).color
        for b in (CpuBackend(1), CpuBackend(2), cut_up)
    )
    assert one.tobytes() == two.tobytes() == three.tobytes()
    assert (gpurt.render(scene, backend="cpu", size=(37, 21), spp=20, seed=6).color != one).mean() > 0.5


def test_a_million_samples_add_up_without_drift():
    scene = Scene(Camera())
    scene.add(Sphere(), gpurt.Unlit(0.1))
    np.testing.assert_allclose(gpurt.render(scene, backend="cpu", size=(1, 1), spp=2**20).color, 0.1, rtol=2e-7)


@pytest.mark.parametrize("distance", [3.0, 100.0])
@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e4])
def test_a_ray_never_hits_the_surface_that_it_leaves(rounding_backend, scale, distance):
    """On a convex shape under a white sky, one bounce gives exactly the albedo, unless a ray meets the shape again."""
    rng, far_off = np.random.default_rng(1), gpurt.translate((1e5 * scale, 0, 0))
    thin = gpurt.scale((1, 0.01, 1))
    for shape, copies, nested in [
        (Sphere(), 1, False),
        (Mesh(*icosphere(2)), 1, False),
        (Mesh(*cube()), 2, False),
        (Mesh(*icosphere(1)), 2, True),
        (Sphere(), 1, True),
    ]:
        scene, matrix = Scene(), gpurt.scale(scale) @ random_transform(rng, 0.1)
        holder = gpurt.Group() if nested else scene
        holder.add(shape, Diffuse(0.5), gpurt.rotate((1, 2, 3), 50) @ thin if nested else matrix)
        if copies > 1:
            scene.add(shape, transform=far_off @ matrix)
        if nested:
            scene.add(holder, transform=matrix)
        scene.add(gpurt.SkyLight(visible=False))
        camera = Camera.look_at(
            np.array([0.3, 0.5, 0.8]) * distance * scale, (0, 0, 0), fov_y=np.degrees(1.5 / distance)
        )
        frame = gpurt.render(
            scene, backend=rounding_backend, camera=camera, size=(24, 24), spp=8, max_bounces=1, passes=["alpha"]
        )
        np.testing.assert_allclose(
            frame.color[..., 0], 0.5 * frame["alpha"], atol=1e-5, err_msg=f"{shape} {copies} {nested}"
        )


def test_a_small_thing_on_a_vast_floor_keeps_its_contact_shadow(rounding_backend):
    pictures = []
    for half in (2.0, 1e7):
        scene = Scene(Camera.look_at((0, 0.03, 0.05), (0, 0.004, 0)))
        scene.add(Rectangle((-half, 0, half), (2 * half, 0, 0), (0, 0, -2 * half)))
        scene.add(Mesh(*cube((-0.005, 0, -0.005), (0.005, 0.01, 0.005))))
        scene.add(gpurt.DirectionalLight((1, -1, 0.5)))
        pictures.append(gpurt.render(scene, backend=rounding_backend, size=(32, 32), spp=4, max_bounces=1).color)
    assert share_alike(*pictures) > 0.99 and (pictures[0] == 0).mean() > 0.02


def test_sponza_has_the_mean_that_mitsuba_and_cycles_give(backend, corpus):
    scene = Scene(Camera.look_at((-10, 4, 0), (0, 4, 0), fov_y=np.degrees(2 * np.arctan(0.7))))
    for node in gpurt.load(corpus / "meshes/sponza.obj").nodes:
        scene.add(Mesh(node.content.vertices, node.content.faces), Diffuse(0.5))
    scene.add(gpurt.PointLight((0, 8, 0), 100))
    frame = gpurt.render(scene, backend=backend, size=(128, 128), spp=8, max_bounces=4)
    assert frame.color.mean() == pytest.approx(0.2287, rel=0.003)


def test_a_dark_or_empty_view_is_rendered_and_remarked_on(any_backend):
    options = {"backend": any_backend, "size": (2, 2), "spp": 1}
    scene = Scene(Camera.look_at((0, 0, 3), (0, 0, 0)))
    scene.add(Sphere())
    with pytest.warns(gpurt.SceneWarning, match="has no light"):
        assert not gpurt.render(scene, **options).color.any()
    for camera in (None, scene.camera):
        empty = Scene(camera)
        empty.add(gpurt.SkyLight(0.25))
        with pytest.warns(gpurt.SceneWarning, match="nothing is in view"):
            assert (gpurt.render(empty, **options).color == 0.25).all()


def test_samples_that_overflow_are_dropped_and_counted(backend):
    scene = Scene(from_above(1e-13))
    scene.add(Rectangle((-1, 0, 1), (2, 0, 0), (0, 0, -2)))
    scene.add(gpurt.PointLight((0, 1e-13, 0), 1e15))
    with pytest.warns(gpurt.SceneWarning, match="8 of 8 samples were not finite"):
        frame = gpurt.render(
            scene,
            backend=backend,
            size=(2, 2),
            spp=2,
            camera=Camera(gpurt.look_at((0, 1e-12, 0), (0, 0, 0), (0, 0, 1)), fov=1),
        )
    assert frame.stats.dropped == 8 and not frame.color.any()


def test_clamping_is_opt_in_and_keeps_the_hue(any_backend):
    scene = Scene(Camera())
    scene.add(Sphere(), gpurt.Unlit((400, 100, 0)))
    assert gpurt.render(scene, backend=any_backend, size=(1, 1), spp=1).color.tolist() == [[[400, 100, 0]]]
    np.testing.assert_allclose(
        gpurt.render(scene, backend=any_backend, size=(1, 1), spp=1, clamp=8).color, [[[8, 2, 0]]], rtol=1e-6
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from the kernel's accounts")
def test_memory_does_not_grow_with_samples():
    script = """
import gpurt, re
tracer = gpurt.Tracer(gpurt.load("cornell"), "cpu")
for spp in (2, 2, 600):
    tracer.render(size=(64, 64), spp=spp, max_bounces=1)
    print(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1])
"""
    gpurt.render(gpurt.load("cornell"), backend="cpu", size=(2, 2), spp=1)  # Compiling would set the peak.
    _, few, many = map(
        int, subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split()
    )
    assert many - few < 2048  # KiB; a float a sample would be 9,600.
