"""Every material: its sampler against its pdf, and its furnace against its albedo."""

import numpy as np
import pytest
from chi_square import SIGNIFICANCE, Grid, p_value
from probes import ask
from probes.materials import EVALUATE, MATERIAL, SAMPLE
from reference import icosphere, unit

import gpurt
from gpurt import Blend, Conductor, Diffuse, Glass, Mirror, Phong, Plastic, Principled, ThinGlass

GRID, SAMPLES, UP = Grid(), 60_000, (0.0, 0.0, 1.0)
TINTED = (0.9, 0.5, 0.2)
TILTED = gpurt.ImageTexture(np.array([[[0.7, 0.45, 0.95]]]))

ROUGH = {
    "diffuse": Diffuse(1.0),
    "conductor": Conductor(roughness=0.5),
    "gold": Conductor(metal="gold", roughness=0.8),
    "brushed": Conductor(TINTED, roughness=(0.35, 0.7)),
    "beckmann": Conductor(roughness=0.55, distribution="beckmann"),
    "brushed-beckmann": Conductor(roughness=(0.8, 0.4), distribution="beckmann"),
    "frosted": Glass(roughness=0.7),
    "frosted-beckmann": Glass(1.8, roughness=(0.6, 0.8), distribution="beckmann"),
    "rough-plastic": Plastic(1.0, roughness=0.5),
    "rough-plastic-beckmann": Plastic(TINTED, roughness=0.6, ior=1.8, nonlinear=True, distribution="beckmann"),
    "principled": Principled(1.0, roughness=0.45),
    "principled-metal": Principled(TINTED, metallic=1.0, roughness=0.5),
    "principled-mixed": Principled(
        1.0, metallic=0.4, roughness=0.7, transmission=0.5, specular=0.6, specular_color=TINTED
    ),
    "principled-solid": Principled(1.0, roughness=0.7, transmission=1.0, solid=True),
    "principled-coat": Principled(1.0, roughness=0.8, clearcoat=1.0, clearcoat_roughness=0.4),
    "principled-coat-map": Principled(1.0, clearcoat=0.7, clearcoat_roughness=0.5, clearcoat_normal_map=TILTED),
    "phong": Phong(0.4, 0.5, 20),
    "blinn": Phong(0.3, 0.6, 8, "blinn"),
    "frosted-phong": Phong(0.1, reflection=0.3, transmission=0.6, roughness=0.4),
    "blend": Blend(Diffuse(1.0), Blend(Conductor(roughness=0.5), Glass(roughness=0.7), 0.5), 0.5),
}
SHARP = {
    "mirror": Mirror(),
    "metal": Conductor(metal="copper"),
    "glass": Glass(),
    "thin-glass": ThinGlass(),
    "plastic": Plastic(1.0),
    "plastic-nonlinear": Plastic(TINTED, nonlinear=True),
    "polished-plastic": Plastic(1.0, roughness=0.12),
    "polished-principled": Principled(1.0, roughness=0.0, clearcoat=0.5),
    "satin-principled": Principled(1.0, roughness=0.2, ior=2.5),
    "principled-pane": Principled(1.0, roughness=0.0, transmission=1.0),
    "principled-glass": Principled(1.0, roughness=0.0, transmission=1.0, solid=True),
    "overfull-phong": Phong(1, 1, 30, reflection=1),
}
ALL = ROUGH | SHARP


def toward(degrees):
    return np.array([0.8 * np.sin(np.radians(degrees)), 0.6 * np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])


class Swatch:
    """A material on the plane z = 0 under a white sky."""

    def __init__(self, backend, material):
        scene = gpurt.Scene()
        scene.add(gpurt.Rectangle((-9, -9, 0), (18, 0, 0), (0, 18, 0)), material)
        scene.add(gpurt.SkyLight())
        self.material, self.backend, self.tracer = material, backend, gpurt.Tracer(scene, backend)

    def _ask(self, mode, outgoing, normal, count, **columns):
        job = {"mode": mode, "a": outgoing, "b": normal, "row": 1}
        return ask(self.backend, MATERIAL, count, self.tracer._built.tables, job, **columns)

    def sample(self, outgoing, normal=UP):
        return self._ask(SAMPLE, outgoing, normal, SAMPLES, numbers=np.random.default_rng(0).random((SAMPLES, 3), "f4"))

    def evaluate(self, outgoing, directions, normal=UP):
        """The value and the pdf. A blend's are the means over its parts."""
        flat, picks = (
            directions.reshape(-1, 3),
            (0.125, 0.375, 0.625, 0.875) if isinstance(self.material, Blend) else (0.5,),
        )
        answers = [self._ask(EVALUATE, outgoing, normal, len(flat), direction=flat, numbers=pick) for pick in picks]
        value, pdf = (np.mean([answer[name] for answer in answers], axis=0) for name in ("value", "pdf"))
        return value.reshape(directions.shape), pdf.reshape(directions.shape[:-1])

    def chi_square(self, outgoing, normal=UP, claimed=None):
        drawn = self.sample(outgoing, normal)
        return p_value(
            GRID,
            drawn["direction"][drawn["flag"] == 0],
            SAMPLES,
            (claimed or self).evaluate(outgoing, GRID.nodes()[0], normal)[1],
        )

    def quadrature(self, outgoing):
        directions, areas = GRID.nodes()
        return (self.evaluate(outgoing, directions)[0] * areas[..., None]).sum(axis=(0, 1))

    def furnace(self, outgoing):
        """The rendered mean, and its standard error."""
        camera = gpurt.Camera.look_at(outgoing, (0, 0, 0), (0.1, 1, 0), projection="orthographic", extent=0.1)
        pixels = self.tracer.render(camera, (8, 4), 256, max_bounces=1).color.reshape(-1, 3)
        return pixels.mean(axis=0), pixels.std(axis=0, ddof=1) / np.sqrt(len(pixels))

    def energy(self, outgoing):
        """The share of power that leaves, without the squeeze of radiance that refraction brings, and its error."""
        drawn = self.sample(outgoing)
        weights = drawn["value"] / np.where(drawn["flag"] == 1, 1.0, np.maximum(drawn["pdf"], 1e-30))[:, None]
        parts = [self.material, *(getattr(self.material, name, None) for name in ("first", "second"))]
        solid = next(
            (
                m
                for part in parts
                if part
                for m in (part, *part.parts())
                if isinstance(m, Glass | Phong) or getattr(m, "solid", 0)
            ),
            None,
        )
        if solid:
            weights[drawn["direction"][:, 2] * outgoing[2] < 0] *= solid.ior ** (2 * np.sign(outgoing[2]))
        return weights.mean(axis=0), weights.std(axis=0) / np.sqrt(SAMPLES)


def furnace_agrees(swatch, outgoing, albedo):
    mean, error = swatch.furnace(outgoing)
    return bool((np.abs(mean - albedo) < 4 * error + 0.002).all())


def gains_energy(swatch, outgoing):
    mean, error = swatch.energy(outgoing)
    return bool((mean > 1.0 + 4 * error + 1e-5).any())


def fresnel(cosine, index):
    """From the amplitudes, in complex arithmetic."""
    far = np.sqrt(1 - (1 - cosine**2) / np.asarray(index, complex) ** 2)
    return (
        abs((cosine - index * far) / (cosine + index * far)) ** 2
        + abs((index * cosine - far) / (index * cosine + far)) ** 2
    ) / 2


@pytest.mark.parametrize("name", [*ROUGH, "plastic", "overfull-phong"])
def test_samples_follow_the_pdf(backend, name):
    swatch = Swatch(backend, ALL[name])
    for degrees in (8, 72, 145):
        assert swatch.chi_square(toward(degrees)) > SIGNIFICANCE, degrees


@pytest.mark.parametrize("name", ["diffuse", "conductor", "frosted"])
def test_samples_follow_the_pdf_under_a_leaning_shading_normal(backend, name):
    swatch, normal = Swatch(backend, ALL[name]), unit(np.array([-0.5, 0.2, 1.0]))
    for degrees in (20, 80):
        assert swatch.chi_square(toward(degrees), normal) > SIGNIFICANCE, degrees
    assert name == "frosted" or (swatch.sample(toward(80), normal)["direction"][:, 2] >= 0).all()


@pytest.mark.parametrize("name", ROUGH)
def test_the_furnace_gives_the_albedo_by_quadrature(backend, name):
    swatch = Swatch(backend, ROUGH[name])
    for degrees in (15, 70):
        assert furnace_agrees(swatch, toward(degrees), swatch.quadrature(toward(degrees))), degrees


@pytest.mark.parametrize("degrees", [0, 50, 85, 150, 120])
def test_the_furnace_gives_smooth_materials_their_formulas(backend, degrees):
    outgoing = toward(degrees)
    cosine, index = abs(outgoing[2]), 1.5 if outgoing[2] > 0 else 1 / 1.5
    eta, k = map(np.array, gpurt.scene.materials.METALS["copper"])
    pane = 2 * fresnel(cosine, 1.5) / (1 + fresnel(cosine, 1.5))
    for material, albedo in [
        (Mirror(TINTED), np.array(TINTED)),
        (SHARP["metal"], fresnel(cosine, eta + 1j * k)),
        (Conductor(0.3), 0.3 + 0.7 * (1 - cosine) ** 5),
        (Glass(), fresnel(cosine, index) + (1 - fresnel(cosine, index)) / index**2),
        (ThinGlass(color=0.5), pane + 0.5 * (1 - pane)),
        (Plastic(1.0), 1.0),
        (Plastic(0.0), fresnel(cosine, 1.5)),
        (Principled(1.0, roughness=0.0), 1.0),
        (SHARP["principled-pane"], 1.0),
        (Diffuse(0.4, two_sided=False), 0.4 * (degrees < 90)),
        (gpurt.Emissive(3.0), 3.0 * (degrees < 90)),
        (gpurt.Unlit(TINTED), np.array(TINTED)),
        (Diffuse(0.0, opacity=0.3), 0.7),
    ]:
        assert furnace_agrees(Swatch(backend, material), outgoing, albedo), material


@pytest.mark.parametrize("name", ALL)
def test_no_material_returns_more_than_it_receives(backend, name):
    swatch = Swatch(backend, ALL[name])
    assert not [degrees for degrees in (0, 60, 82, 89, 110, 160) if gains_energy(swatch, toward(degrees))]


def test_the_harnesses_catch_planted_faults(backend):
    swatch, outgoing = Swatch(backend, Conductor(roughness=0.5)), toward(40)
    assert swatch.chi_square(outgoing, claimed=Swatch(backend, Conductor(roughness=0.52))) < SIGNIFICANCE
    assert not furnace_agrees(swatch, outgoing, 0.985 * swatch.quadrature(outgoing))
    assert gains_energy(Swatch(backend, Diffuse(gpurt.Checkerboard(1.002, 1.002))), outgoing)


@pytest.mark.parametrize("name", [name for name in ROUGH if "map" not in name])
def test_reflection_is_reciprocal(backend, name):
    swatch, a, b = Swatch(backend, ROUGH[name]), toward(25), toward(65) * (-1, -0.9, 1)
    b = unit(b)
    np.testing.assert_allclose(swatch.evaluate(a, b)[0] / b[2], swatch.evaluate(b, a)[0] / a[2], rtol=1e-3)


def test_a_principled_metal_is_the_formula_in_gltfs_specification(any_backend):
    view, lights = toward(35), unit(np.random.default_rng(0).normal(size=(20, 3)) * 0.5 + (0, 0, 1.5))
    half, alpha2 = unit(view + lights), 0.4**4
    density = alpha2 / (np.pi * (half[:, 2] ** 2 * (alpha2 - 1) + 1) ** 2)
    lean = [np.sqrt(alpha2 + (1 - alpha2) * cosine**2) for cosine in (view[2], lights[:, 2])]
    visibility = 0.5 / (lights[:, 2] * lean[0] + view[2] * lean[1])
    reflectance = np.array(TINTED) + (1 - np.array(TINTED)) * (1 - half @ view)[:, None] ** 5
    value, _ = Swatch(any_backend, Principled(TINTED, metallic=1.0, roughness=0.4)).evaluate(view, lights)
    np.testing.assert_allclose(value, reflectance * (density * visibility * lights[:, 2])[:, None], rtol=1e-4)


def ball(backend, *parts, size=24, spp=32, **options):
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 4), (0, 0, 0), fov_y=30))
    for shape, material in parts:
        scene.add(shape, material)
    scene.add(gpurt.SkyLight())
    return gpurt.render(scene, backend=backend, size=(size, size), spp=spp, **options)


@pytest.mark.parametrize("distribution", ["ggx", "beckmann"])
def test_roughness_zero_along_one_axis(backend, distribution):
    flat, nearly = (
        ball(backend, (gpurt.Sphere(), Conductor(roughness=(r, 0.5), distribution=distribution))) for r in (0, 1e-3)
    )
    assert np.isfinite(flat.color).all() and flat.stats.dropped == 0
    assert flat.color.mean() == pytest.approx(nearly.color.mean(), rel=0.02)
    assert 0.9 < flat.color.mean() <= 1.0


def test_a_red_sphere_shows_through_the_thinnest_glass_shell(rounding_backend):
    frame = ball(
        rounding_backend,
        (gpurt.Sphere(), Diffuse((1, 0, 0))),
        (gpurt.Sphere(radius=1.00004), Glass()),
        size=5,
        spp=256,
        max_bounces=64,
    )
    red, green, blue = frame.color[2, 2]
    assert red == pytest.approx(1.0, abs=0.15) and green == blue == pytest.approx(0.04, abs=0.015)


@pytest.mark.parametrize(
    "material",
    [
        Glass(1.0, absorption=(0.1, 0.5, 2.0)),
        Principled(1.0, roughness=0, ior=1.002, transmission=1, solid=True, absorption=(0.1, 0.5, 2.0)),
    ],
)
def test_glass_absorbs_by_beers_law(backend, material):
    centre = ball(backend, (gpurt.Sphere(), material), size=31, spp=8).color[15, 15]
    np.testing.assert_allclose(centre, np.exp(-2 * np.array([0.1, 0.5, 2.0])), rtol=0.01)


@pytest.mark.parametrize("material", [Diffuse(1.0), Mirror(), Diffuse(1.0, normal_map=TILTED)], ids=range(3))
def test_shading_normals_neither_blacken_nor_brighten_a_coarse_mesh(backend, material):
    vertices, faces = icosphere(0)
    frame = ball(
        backend, (gpurt.Mesh(vertices, faces, normals=vertices), material), max_bounces=200, roulette_after=200, spp=8
    )
    np.testing.assert_allclose(frame.color, 1.0, atol=1e-3)


def test_smooth_shaded_glass_loses_only_the_few_rays_that_it_traps(backend):
    """Interpolated normals can hold a ray in total internal reflection for good, which no true surface does."""
    vertices, faces = icosphere(1)
    glass = gpurt.Mesh(vertices, faces, normals=vertices), Glass()
    frame = ball(backend, glass, max_bounces=200, roulette_after=200, spp=8)
    assert frame.color.max() < 1.001 and frame.color.mean() > 0.995


def test_shading_normals_let_no_light_through(backend):
    vertices, faces = icosphere(0)
    scene = gpurt.Scene(gpurt.Camera(projection="panoramic"))
    scene.add(
        gpurt.Mesh(vertices, faces, normals=vertices + np.random.default_rng(0).normal(size=(12, 3))), Plastic(0.9, 0.3)
    )
    scene.add(gpurt.SkyLight())
    scene.add(gpurt.PointLight((0, 1.2, 0), 100))
    assert not gpurt.render(scene, backend=backend, size=(32, 16), spp=16).color.any()


def test_a_hard_light_shades_a_coarse_mesh_by_its_shading_normals_alone(backend):
    """No facet is brighter than its normals say, however the light grazes it."""
    (vertices, faces), toward_light = icosphere(1), unit(np.array([0.5, 1.0, 0.2]))
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 4), (0, 0, 0), projection="orthographic", extent=1.2))
    scene.add(gpurt.Mesh(vertices, faces, normals=vertices), Diffuse(1.0))
    scene.add(gpurt.DirectionalLight(-toward_light, np.pi))
    frame = gpurt.render(scene, backend=backend, size=(64, 64), spp=16, max_bounces=1, passes=["shading_normal"])
    excess = frame.color[..., 0] - np.maximum(frame["shading_normal"] @ toward_light, 0.0)
    assert excess.max() < 0.01 and np.median(np.abs(excess)) < 1e-3
