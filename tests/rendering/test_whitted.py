"""The Whitted integrator, feature by feature against closed forms, and whole against a recursive ray tracer."""

import numpy as np
import pytest
from classical import FLOOR, PI, fresnel, looking, render, seen, sheet, toward

import gpurt
from gpurt import Diffuse, DirectionalLight, Emissive, Glass, Phong, PointLight, SkyLight, Sphere, Unlit

SUN = DirectionalLight((0, 0, -1), PI)
"""It makes a white floor 1."""
ASLANT = toward(80)
"""From here the floor is seen from under whatever shades it."""
close = np.testing.assert_allclose


def test_ambient_light_is_the_setting_or_else_the_sky(any_backend):
    matte, sky = (FLOOR, Diffuse((0.2, 0.4, 0.6))), SkyLight((1, 2, 3))
    close(seen(any_backend, matte, sky), [0.2, 0.8, 1.8], 1e-6)
    close(seen(any_backend, matte, sky, ambient=0.5), [0.1, 0.2, 0.3], 1e-6)
    close(seen(any_backend, (FLOOR, Phong(0.9, ambient_color=(0.1, 0, 0.2))), sky), [0.1, 0, 0.6], 1e-6)


@pytest.mark.parametrize("light", [PointLight((3, 0, 4), 50), gpurt.SpotLight((3, 0, 4), (-3, 0, -4), 50)])
def test_fall_off_is_optional(backend, light):
    floor, facing = (FLOOR, Diffuse(1)), 50 * 0.8 / PI
    close(seen(backend, floor, light), facing / 25, 1e-5)
    close(seen(backend, floor, light, light_falloff=False), facing, 1e-5)
    close(seen(backend, floor, light, light_falloff=False, light_distance=2), facing / 4, 1e-5)


def test_every_light_gets_a_shadow_ray_up_to_the_limit(backend):
    places = np.random.default_rng(1).uniform((-3, -3, 1), (3, 3, 4), (20, 3))
    lights = [PointLight(place) for place in places]
    scene = looking((FLOOR, Diffuse(1)), SUN, PointLight((0, 0, -1)), *lights)
    expected = 1 + np.sum(places[:, 2] / np.linalg.norm(places, axis=1) ** 3) / PI
    frame = render(backend, scene)
    close(frame.color, expected, 1e-5)
    assert frame.stats.rays["shadow"] == 21
    frame = render(backend, scene, max_lights=4, spp=256)
    close(frame.color, expected, 0.005)
    assert frame.stats.rays["shadow"] <= 5 * 256


def test_phong_shares_are_not_scaled_down(backend):
    material = Phong(1, 1, 5, normalized=False, reflection=1, transmission=1)
    close(seen(backend, (FLOOR, material), SUN, SkyLight(1), ambient=0), 4, 1e-5)


@pytest.mark.parametrize(("side", "angle"), [(1, 50), (-1, 30)])
def test_refraction_follows_snell(any_backend, side, angle):
    """The refracted ray must find a small lamp."""
    bent = np.degrees(np.arcsin(np.sin(np.radians(angle)) / 1.5**side))
    lamp = (Sphere(-10 * toward(bent) * [1, 1, side], 1e-2), Emissive(2))
    glass = (FLOOR, Phong(0, transmission=(0.9, 0.5, 0.1)))
    close(seen(any_backend, glass, lamp, eye=toward(angle) * [1, 1, side]), [1.8, 1.0, 0.2], 1e-5)


@pytest.mark.parametrize(("angle", "mirrored", "refractions"), [(41.5, 0.1, 1), (42.1, 0.8, 0)])
def test_total_internal_reflection_starts_at_the_critical_angle(backend, angle, mirrored, refractions):
    glass = (FLOOR, Phong(0, reflection=0.1, transmission=0.7, ior=1.5))
    scene = looking(glass, (sheet(-5), Emissive(1)), eye=toward(angle) * [1, 1, -1])
    frame = render(backend, scene)
    close(frame.color, mirrored, 1e-5)
    assert (frame.stats.rays["reflection"], frame.stats.rays["refraction"]) == (1, refractions)


def between_mirrors(share):
    mirror = Phong(0, reflection=share, emission=1, emit_both_sides=True)
    return looking((FLOOR, mirror), (sheet(3), mirror))


@pytest.mark.parametrize("depth", [0, 1, 2, 5, 300])
def test_the_depth_limit_counts_surfaces(backend, depth):
    frame = render(backend, between_mirrors(0.99), max_bounces=depth, min_weight=0)
    close(frame.color, (1 - 0.99 ** max(1, depth)) / 0.01, 1e-4)
    assert frame.stats.rays["reflection"] == max(0, depth - 1)


def test_rays_lighter_than_the_cut_off_are_not_sent(backend):
    frame = render(backend, between_mirrors(0.5), min_weight=0.1)
    close(frame.color, 1 + 0.5 + 0.25 + 0.125, 1e-6)
    assert frame.stats.rays["reflection"] == 3


def test_a_tree_too_large_to_walk_is_sampled_without_loss(backend):
    """Unpruned, it would have about 2^600 rays. No light is absorbed, so all ways lead to the sky."""
    pane = Phong(0, reflection=0.45, transmission=0.55, ior=1)
    scene = looking(*((sheet(-0.1 * k), pane) for k in range(6)), SkyLight(1))
    frame = render(backend, scene, max_bounces=600, min_weight=0, spp=4)
    close(frame.color, 1, 1e-4)
    assert 4 * 4096 < frame.stats.total_rays < 4 * (4096 + 16 * 600)


def test_a_sampled_fork_is_unbiased(backend):
    """Stokes: of light that meets n lossless panes which each mirror r, n r / (1 + (n - 1) r) comes back."""
    pane = Phong(0, reflection=0.02, transmission=0.98, ior=1)
    scene = looking(*((sheet(-0.1 * k), pane) for k in range(30)), (sheet(5), Unlit(1)), PointLight((0, 0, 9)))
    close(render(backend, scene, max_bounces=1000, min_weight=0, spp=16).color, 0.6 / 1.58, 0.02)


def test_glass_gives_fresnels_series_without_noise(backend):
    slab = [(FLOOR, Glass(1.5)), (sheet(-1, up=False), Glass(1.5))]
    lamps = (sheet(9), Unlit((1, 0, 1))), (sheet(-9), Emissive((0, 1, 1)))
    found = seen(backend, *slab, *lamps, eye=toward(60), min_weight=0)
    once = fresnel(0.5, 1.5)
    close(found, [2 * once / (1 + once), (1 - once) / (1 + once), 1], 1e-5)


def test_glass_absorbs_along_the_refracted_ray(backend):
    glass, inner = Glass(1.5, absorption=(0, 0.5, 1)), np.sqrt(1 - 0.75 / 2.25)
    slab = [(FLOOR, glass), (sheet(-1, up=False), glass), (sheet(-9), Emissive(1))]
    expected = (1 - fresnel(0.5, 1.5)) ** 2 * np.exp(-glass.absorption / inner)
    close(seen(backend, *slab, eye=toward(60), max_bounces=3), expected, 1e-4)


CLEAR, TINTED = Phong(0, transmission=(0.9, 0.5, 0.2)), Glass(1.5, absorption=(0, 1, 2))
SHADOWS = {
    "opaque": ([(Sphere((0, 0, 3)), Diffuse())], 0),
    "phong ball": ([(Sphere((0.3, 0, 3)), CLEAR)], [0.81, 0.25, 0.04]),
    "glass ball": ([(Sphere((0, 0, 3), 0.5), TINTED)], 0.96**2 * np.exp([0, -1, -2])),
    "glass rim": ([(Sphere((0.8, 0, 3)), Glass(1.5))], (1 - fresnel(0.6, 1.5)) ** 2),
    "pane": ([(sheet(3), gpurt.ThinGlass(color=0.5))], 0.5 * 0.96 / 1.04),
    "principled": ([(sheet(3), gpurt.Principled(0.5, transmission=0.8))], 0.4 * 0.96),
    "textured": ([(sheet(3), Phong(0, transmission=gpurt.Checkerboard(0.3, 0.3)))], 0.3),
    "opaque behind clear": ([(sheet(3), CLEAR), (sheet(4), Diffuse())], 0),
    "opaque flush with clear": ([(sheet(3), CLEAR), (sheet(3), Diffuse())], 0),
    "cut out": ([(sheet(3), Diffuse(opacity=0.2, alpha_cutoff=0.5)), (sheet(4), CLEAR)], [0.9, 0.5, 0.2]),
}


@pytest.mark.parametrize("name", SHADOWS)
@pytest.mark.parametrize("light", [SUN, PointLight((0, 0, 10), 100 * PI)], ids=["sun", "point"])
def test_shadows_are_filtered(rounding_backend, name, light):
    things, expected = SHADOWS[name]
    beyond = (sheet(11), Diffuse(opacity=float(light is not SUN)))
    close(seen(rounding_backend, (FLOOR, Diffuse(1)), *things, beyond, light, eye=ASLANT), expected, 1e-4)


@pytest.mark.parametrize(
    ("material", "expected"),
    [(Diffuse(opacity=0.3), 0.7), (gpurt.Blend(Diffuse(), Phong(0, transmission=0.8), 0.5), 0.4)],
)
def test_partial_shadows_are_sampled(backend, material, expected):
    found = seen(backend, (FLOOR, Diffuse(1)), (sheet(3), material), SUN, eye=ASLANT, spp=8192)
    close(found, expected, atol=0.015)


def test_a_penumbra_is_the_share_of_the_light_in_view(backend):
    """A blocker hides x > 0.5 of a lamp from -1 to 1, so two rectangles are left on each side of y = 0."""

    def corner(a, b):
        return sum(p / np.hypot(1, p) * np.arctan(q / np.hypot(1, p)) for p, q in ((a, b), (b, a))) / (2 * PI)

    lamp = gpurt.AreaLight((0, 0, 2), (0, 0, -1), 2, 3)
    blocker = (gpurt.Rectangle((0.25, -9, 1), (9, 0, 0), (0, 18, 0)), Diffuse())
    frame = render(backend, looking((FLOOR, Diffuse(1)), blocker, lamp, eye=ASLANT), shadow_samples=1024)
    close(frame.color, 3 * 2 * (corner(0.5, 0.5) + corner(0.25, 0.5)), 0.005)
    assert frame.stats.rays["shadow"] == 1024


@pytest.mark.parametrize(
    ("light", "expected"),
    [
        ((Sphere((0, 0, 4), 2), Emissive(4)), 1),
        (gpurt.SunLight((0, 0, -1), PI, angle=20), 1),
        (gpurt.EnvironmentLight(np.full((4, 8, 3), 0.5)), 0.5),
    ],
    ids=["ball", "sun", "environment"],
)
def test_large_lights_are_sampled(backend, light, expected):
    close(seen(backend, (FLOOR, Diffuse(1)), light, eye=ASLANT, spp=64, shadow_samples=32), expected, 0.01)


@pytest.mark.parametrize(("through", "ior"), [(False, 1), (True, 1), (True, 1.5)])
def test_roughness_spreads_rays_as_ggx_does(backend, through, ior):
    """Head on, tan^2 / (alpha^2 + tan^2) of the facets tilt less than an angle; their rays find a disc of light."""
    alpha, tilt = 0.04, 0.05
    spread = 2 * tilt if ior == 1 else tilt - np.arcsin(np.sin(tilt) / ior)
    material = Phong(0, ior=ior, roughness=alpha**0.5, **{"transmission" if through else "reflection": 0.8})
    ball = (Sphere((0, 0, -10 if through else 10), 10 * np.sin(spread)), Emissive(1))
    expected = 0.8 * np.tan(tilt) ** 2 / (alpha**2 + np.tan(tilt) ** 2)
    close(seen(backend, (FLOOR, material), ball, spp=2048), expected, 0.01)


CHECKS = gpurt.Checkerboard((0.8, 0.1, 0.3), (0.8, 0.1, 0.3))
MATERIALS = {
    "textured": Diffuse(CHECKS),
    "normal map": Diffuse(normal_map=gpurt.ImageTexture(np.full((2, 2, 3), (0.6, 0.5, 0.9)))),
    "mirror": gpurt.Mirror((0.9, 0.5, 0.2)),
    "gold": gpurt.Conductor(metal="gold", roughness=(0.2, 0.4)),
    "frosted": Glass(roughness=0.4, color=0),
    "pane": gpurt.ThinGlass(),
    "plastic": gpurt.Plastic(CHECKS),
    "rough plastic": gpurt.Plastic(0.05, 0.3, distribution="beckmann"),
    "principled": gpurt.Principled(CHECKS, 0.5, 0.3),
    "polished": gpurt.Principled(CHECKS, 1.0, 0.0),
    "coated": gpurt.Principled(0.1, 0.2, 0.6, clearcoat=1, clearcoat_roughness=0.1),
    "phong": Phong(0.2, 0.2, 10, reflection=0.4, roughness=0.3),
    "blend": gpurt.Blend(Diffuse(CHECKS), gpurt.Conductor(roughness=0.3), 0.3),
}


@pytest.mark.parametrize("name", MATERIALS)
def test_a_lone_surface_looks_as_it_does_to_the_path_tracer(backend, name):
    """With nothing to bounce off, the two compute the same integral. Lamps lie in the gloss, where MIS matters."""
    lamps = (
        gpurt.AreaLight(5 * toward(45, 180), -toward(45, 180), 2, 3),
        (Sphere(4 * toward(15, 150), 0.7), Emissive(5)),
        gpurt.EnvironmentLight(np.full((4, 8, 3), 0.1)),
        PointLight((1, 2, 3), 5),
    )
    things = ((FLOOR, MATERIALS[name]), *lamps)
    expected = seen(backend, *things, eye=toward(40), spp=2**16, integrator="path", max_bounces=1)
    close(seen(backend, *things, eye=toward(40), spp=2**15), expected, 0.02)


@pytest.mark.parametrize("name", ["plastic", "principled", "coated"])
def test_the_sky_as_ambient_light_is_near_the_truth(backend, name):
    things = (FLOOR, MATERIALS[name]), SkyLight(1)
    close(seen(backend, *things, spp=1024), seen(backend, *things, spp=4096, integrator="path"), atol=0.015)


def test_a_one_sided_surface_is_black_from_behind(backend):
    assert not seen(backend, (sheet(0, up=False), Phong(1, reflection=1, two_sided=False)), SUN, SkyLight(1)).any()


def recursive(balls, lights, sky, origin, direction, depth, counts):
    """The textbook's ray tracer, for spheres, in float64."""

    def crossings(origin, direction):
        for ball, material in balls:
            middle = (ball.center - origin) @ direction
            half2 = ball.radius**2 - np.sum((origin + middle * direction - ball.center) ** 2)
            for t in (middle - half2**0.5, middle + half2**0.5) if half2 > 0 else ():
                if t > 1e-7:
                    yield t, ball, material

    t, ball, material = min(crossings(origin, direction), key=lambda found: found[0], default=(0, None, None))
    if ball is None:
        return sky
    point = origin + t * direction
    normal, ratio = (point - ball.center) / ball.radius, 1 / material.ior
    if normal @ direction > 0:
        normal, ratio = -normal, material.ior
    cosine = -normal @ direction
    mirrored, color = direction + 2 * cosine * normal, 0.1 * material.color
    for light in lights:
        distance = np.linalg.norm(light.position - point)
        way = (light.position - point) / distance
        if way @ normal > 0:
            counts["shadow"] += 1
            kept = np.prod([np.ones(3)] + [m.transmission for t, _, m in crossings(point, way) if t < distance], axis=0)
            shine = material.specular_color * max(0, way @ mirrored) ** material.shininess
            color = color + kept * light.intensity / PI * (material.color * (way @ normal) + shine)
    far2, rays = 1 - ratio**2 * (1 - cosine**2), []
    if material.reflection.any():
        rays.append(("reflection", mirrored, material.reflection + material.transmission * (far2 < 0)))
    if material.transmission.any() and far2 >= 0:
        rays.append(("refraction", ratio * direction + (ratio * cosine - far2**0.5) * normal, material.transmission))
    for kind, way, share in rays if depth > 1 else ():
        counts[kind] += 1
        color = color + share * recursive(balls, lights, sky, point, way / np.linalg.norm(way), depth - 1, counts)
    return color


def test_a_picture_matches_a_recursive_ray_tracer(rounding_backend):
    glass = {"color": 0.1, "specular_color": 0.5, "normalized": False, "reflection": 0.2}
    balls = [
        (Sphere((0, -21, 0), 20), Phong((0.7, 0.5, 0.2))),
        (Sphere((-0.7, 0, 0.6), 0.9), Phong(**glass, transmission=(0.9, 0.8, 0.7))),
        (Sphere((-0.6, 0.1, 0.6), 0.5), Phong(**glass, transmission=0.9, ior=0.6)),
        (Sphere((0.9, 0.1, -0.8), 1), Phong((0.1, 0.2, 0.5), 0.7, 12, normalized=False, reflection=0.6)),
    ]
    lights, sky = [PointLight((-3, 6, 4), 2), PointLight((5, 2, 3), (1, 0.5, 0))], np.array([0.2, 0.4, 0.8])
    scene = looking(*balls, *lights, SkyLight(sky))
    scene.camera = gpurt.Camera.look_at((0, 0, 5), (0, 0, 0), fov_y=40)
    frame = render(
        rounding_backend, scene, size=(24, 24), max_bounces=5, min_weight=0, ambient=0.1, light_falloff=False
    )
    steps, counts = np.tan(np.radians(20)) * (np.arange(24) - 11.5) / 12, dict.fromkeys(frame.stats.rays, 0)
    ways = [np.array([x, -y, -1]) / np.sqrt(x * x + y * y + 1) for y in steps for x in steps]
    expected = [recursive(balls, lights, sky, np.array([0, 0, 5.0]), way, 5, counts) for way in ways]
    close(frame.color.reshape(-1, 3), expected, atol=1e-3)
    for kind in ("reflection", "refraction", "shadow"):
        assert frame.stats.rays[kind] == counts[kind] > 500


def test_the_bundled_scene_sends_every_kind_of_ray(backend):
    frame = gpurt.Tracer(gpurt.load("whitted"), backend).render(size=(32, 24))
    assert frame.settings.integrator == "whitted"
    assert all(frame.stats.rays.values())
    close(frame.color[0, 0], [0.07, 0.22, 0.75], 1e-6)
