"""The sun's position and the sky's light, against published values, Mitsuba and traced photons."""

from datetime import UTC, datetime, timedelta, timezone

import needs
import numpy as np
import pytest
from reference import unit

import gpurt
from gpurt.scene.daylight.atmosphere import ASYMMETRY, SUNLIGHT, medium_of
from gpurt.scene.daylight.sky import sky_image, sunlight
from gpurt.scene.daylight.sun_position import SunPosition

LUMINANCE = np.array([0.212671, 0.715160, 0.072169])
GOLDEN = {"latitude": 39.742476, "longitude": -105.1786, "time": "2003-10-17 12:30:30-07:00"}


def directions_of(image):
    """For each texel, its direction and its solid angle."""
    polar, turn = np.meshgrid(*((np.arange(n) + 0.5) * np.pi / len(image) for n in image.shape[:2]), indexing="ij")
    directions = np.stack([-np.sin(polar) * np.sin(turn), np.cos(polar), np.sin(polar) * np.cos(turn)], axis=-1)
    return directions, np.sin(polar) * (np.pi / len(image)) ** 2


def irradiance_from(image, normal=(0, 1, 0)):
    directions, areas = directions_of(image)
    return np.einsum("yx,yxc->c", np.maximum(directions @ normal, 0) * areas, image)


def lux(elevation):
    """From the sun on a surface that faces it, and from the sky on the ground, on the default day."""
    sun = SunPosition(elevation, 0.0, 1.0)
    return sunlight(sun, 2.0) @ LUMINANCE, irradiance_from(sky_image(sun, 2.0, 0.2)) @ LUMINANCE


@pytest.mark.parametrize(
    ("latitude", "longitude", "time", "elevation", "azimuth"),
    [
        (*GOLDEN.values(), 90 - 50.11162, 194.34024),  # The worked example of Reda and Andreas's algorithm.
        # The rest are from pvlib's implementation of it, at 10 C and 1010 hPa.
        (-33.87, 151.21, "2024-12-25 07:15+11:00", 16.749, 107.330),
        (69.65, 18.96, "2031-06-21 00:10+02:00", 3.518, 351.773),
        (1.35, 103.82, "1965-02-28 18:20+07:30", 6.707, 261.832),
        (51.48, 0, "1700-09-01 15:00Z", 33.157, 236.854),
        (-77.85, 166.67, "2350-01-10 03:00+13:00", 10.422, 165.770),
    ],
)
def test_the_suns_position(latitude, longitude, time, elevation, azimuth):
    light = gpurt.Daylight(latitude, longitude, time)
    assert (light.elevation, light.azimuth) == pytest.approx((elevation, azimuth), abs=0.02)


def test_the_suns_size_and_strength_follow_its_distance():
    near, far = (
        gpurt.Daylight(side * 23, 0, f"2025-{day} 12:00Z").sun() for side, day in ((-1, "01-04"), (1, "07-03"))
    )
    assert (near.angle * 60, far.angle * 60) == pytest.approx((32.53, 31.46), abs=0.01)
    assert near.irradiance / far.irradiance == pytest.approx([(1.0167 / 0.9833) ** 2] * 3, rel=1e-3)


@pytest.mark.parametrize("elevation", [90, 60, 30, 10])
def test_a_clear_day_is_as_the_ies_formulas_have_it(elevation):
    sine, (sun, sky) = np.sin(np.radians(elevation)), lux(elevation)
    assert sun == pytest.approx(127_500 * np.exp(-0.21 / sine), rel=0.03)
    assert sky == pytest.approx(800 + 15_500 * sine**0.5, rel=0.11)


def test_twilight_and_night():
    """The glossary of the American Meteorological Society gives about 500, 3 and 0.008 lux."""
    lit = [lux(elevation) for elevation in (-0.27, -5.9, -12, -60)]
    assert not any(sun for sun, _ in lit)
    assert np.abs(np.log2(np.divide([sky for _, sky in lit], (500, 3, 0.008, 0.001)))).max() < 1


def test_the_skys_illuminance_is_mitsubas():
    """Its model is Hosek and Wilkie's, which spreads that light otherwise. Mitsuba divides by the integral of y-bar."""
    mitsuba, total = needs.mitsuba(), 0.0
    sky = {"type": "sunsky", "turbidity": 2, "albedo": 0.2, "sun_direction": [0, 0.75**0.5, 0.5], "sun_scale": 0}
    peer, seen = mitsuba.load_dict(sky), mitsuba.SurfaceInteraction3f()
    for u, v in (np.mgrid[:24, :24].reshape(2, -1).T + 0.5) / 24:
        seen.wi = -mitsuba.warp.square_to_cosine_hemisphere([u, v])
        total += np.array(peer.eval(seen)) @ LUMINANCE * np.pi / 24**2
    assert lux(30)[1] == pytest.approx(total * 683 * 106.857, rel=0.05)


def test_the_sky_has_the_pattern_of_the_cie_standard_clear_sky():
    image = sky_image(SunPosition(30, 0.0, 1.0), 2.0, 0.2)
    directions = directions_of(image)[0][:100]  # Down to 20 degrees.
    cosines = directions @ (0, 0.5, -(0.75**0.5))
    pattern = (1 - np.exp(-0.32 / directions[..., 1])) * (
        0.91 + 10 * np.exp(-3 * np.arccos(cosines)) + 0.45 * cosines**2
    )
    assert np.log(image[:100] @ LUMINANCE / pattern).std() < 0.1


def traced_skylight(elevation, turbidity, albedo, count=20_000):
    """Traces `count` photons a band through flat layers, with the model's optical depths and none of its steps.

    Returns the lux of skylight on the ground, and the mean direction that it comes from.
    """
    rng, medium, rise, g = np.random.default_rng(0), medium_of(turbidity), np.radians(elevation), ASYMMETRY
    heights, arrived = np.linspace(0, 100, 2001), np.zeros(4)
    ozone = np.cumsum(np.maximum(0, 1 - np.abs(heights - 25) / 15))
    below = np.stack([1 - np.exp(-heights / 7.3), 1 - np.exp(-heights / 1.2), ozone / ozone[-1]], axis=1)
    for extinction, scattering, power in zip(*np.swapaxes(medium, 1, 2), SUNLIGHT @ LUMINANCE, strict=True):
        depths, weight = below @ extinction, 0.0  # Photons that land at once are the sun's.
        chances = np.cumsum(np.diff(below, axis=0) * scattering, axis=1) / np.diff(depths)[:, None]
        depth, way = np.full(count, depths[-1]), np.tile((0, -np.sin(rise), np.cos(rise)), (count, 1))
        while len(depth):
            depth = depth + way[:, 1] * rng.exponential(size=len(depth))
            landed, (kind, u) = depth <= 0, rng.random((2, len(depth)))
            arrived, weight = (
                arrived + weight * np.append(landed.sum(), -way[landed].sum(0)),
                power * np.sin(rise) / count,
            )
            chance = chances[(np.searchsorted(depths, depth) - 1).clip(0, len(chances) - 1)]
            rayleigh = 2 * np.sinh(np.arcsinh(4 * u - 2) / 3)
            aerosol = (1 + g * g - ((1 - g * g) / (1 - g + 2 * g * u)) ** 2) / (2 * g)
            turn = np.where(landed, u**0.5, np.where(kind < chance[:, 0], rayleigh, aerosol))[:, None]
            way[landed] = (0, 1, 0)
            way = way * turn + unit(np.cross(way, rng.normal(size=way.shape))) * np.sqrt(1 - turn**2)
            lives = np.where(landed, kind < albedo, (kind < chance[:, 1]) & (depth < depths[-1]))
            depth, way = depth[lives].clip(0), way[lives]
    return arrived[0], arrived[1:] / arrived[0]


@pytest.mark.parametrize(("elevation", "turbidity", "albedo"), [(60, 2.0, 0.2), (20, 2.0, 0.2), (35, 7.0, 0.8)])
def test_skylight_matches_traced_photons(elevation, turbidity, albedo):
    image = sky_image(SunPosition(elevation, 0.0, 1.0), turbidity, albedo)
    total, direction = traced_skylight(elevation, turbidity, albedo)
    directions, areas = directions_of(image)
    shares = image @ LUMINANCE * areas * directions[..., 1].clip(0)
    assert shares.sum() == pytest.approx(total, rel=0.05)  # The model is within 4%, and the noise is 1%.
    np.testing.assert_allclose(np.einsum("yx,yxi->i", shares, directions) / shares.sum(), direction, atol=0.02)


def meter(backend, light, normal, matrix=None, **options):
    scene, pose = gpurt.Scene(), gpurt.look_at(normal, (0, 0, 0), (1, 2, 3))
    scene.add(gpurt.Rectangle((-1, -1, -1), (2, 0, 0), (0, 2, 0)), gpurt.Diffuse(1.0), pose)
    scene.add(light, transform=matrix)
    camera = gpurt.Camera(pose, projection="orthographic", extent=0.1)
    return np.pi * gpurt.render(scene, backend=backend, camera=camera, size=(4, 4), spp=512, **options).color.mean(
        (0, 1)
    )


@pytest.mark.parametrize("normal", [(0, 1, 0), (1, 0, 0), (-1, 0, 0), (0, -1, 0)], ids=["up", "east", "west", "down"])
def test_a_rendered_meter_reads_the_sun_and_the_sky(backend, normal):
    """At the equator on an equinox, the morning sun is due east. The image's middle is toward the sun."""
    light = gpurt.Daylight(0, 0, "2025-03-20 09:00Z")
    rise = np.radians(light.elevation)
    sun = light.sun().irradiance * max(0, np.dot(normal, (np.cos(rise), np.sin(rise), 0)))
    expected = sun + irradiance_from(light.sky().image, (normal[2], normal[1], -normal[0]))
    np.testing.assert_allclose(meter(backend, light, normal), expected, rtol=0.01)
    if normal == (0, -1, 0):
        np.testing.assert_allclose(expected, 0.2 * meter(backend, light, (0, 1, 0)), rtol=0.01)


def test_rotation_and_transforms_turn_the_sun_with_the_sky():
    def west_wall(normal, matrix=None, **fields):
        return meter("cpu", gpurt.Daylight(0, 0, "2025-03-20 17:00Z", **fields), normal, matrix)

    expected = west_wall((-1, 0, 0))
    np.testing.assert_allclose(west_wall((0, 0, 1), rotation=90, scale=2), 2 * expected, rtol=0.01)
    np.testing.assert_allclose(
        west_wall((0, -1, 0), gpurt.rotate((0, 0, 1), 90) @ gpurt.scale((1, 5, 1))), expected, rtol=0.01
    )


@pytest.mark.filterwarnings("ignore:nothing is in view")
def test_update_moves_the_sun_and_night_has_none():
    scene = gpurt.Scene(gpurt.Camera.look_at((0, 0, 0), (0, 1, -1)))
    light, tracer = scene.add(gpurt.Daylight(**GOLDEN)).content, gpurt.Tracer(scene, "numpy")
    day = tracer.render(size=(1, 1), spp=1).color[0, 0]
    light.time = "2003-10-17 00:30-07:00"
    tracer.update()
    assert day[2] > day[0] > 300 and tracer._built.tables.world["light_count"] == 1
    np.testing.assert_allclose(tracer.render(size=(1, 1), spp=1).color[0, 0], 0.001 / np.pi, rtol=0.01)


def test_times_in_python_and_in_scene_files(tmp_path):
    moment = datetime(2003, 10, 17, 12, 30, 30, tzinfo=timezone(timedelta(hours=-7)))
    text = 'version = 1\n[[lights]]\ntype = "daylight"\nlatitude = 39.742476\nlongitude = -105.1786\n'
    (tmp_path / "day.toml").write_text(f"{text}time = 2003-10-17T19:30:30Z")
    lights = [gpurt.Daylight(**GOLDEN | {"time": time}) for time in (moment, moment.astimezone(UTC))]
    lights.append(gpurt.load(tmp_path / "day.toml").nodes[0].content)
    assert {light.azimuth for light in lights} == {gpurt.Daylight(**GOLDEN).azimuth}


@pytest.mark.parametrize(
    ("time", "message"),
    [("2025-06-21 14:30", "has no time zone"), ("21/06/2025", "text such as"), ("0900-01-01 12:00Z", "years 1600")],
)
def test_wrong_times_are_named(time, message):
    with pytest.raises(gpurt.GpurtError, match=f"Daylight.time .*{message}"):
        gpurt.Daylight(0, 0, time)
