"""The pictures of docs/reference/lights.md: python docs/figures/lights.py [name ...].

They need the denoise extra.
"""

import numpy as np
from materials import RED, globe, save_strips

import gpurt
from gpurt import AreaLight, DirectionalLight, Emissive, EnvironmentLight, PointLight, SkyLight, SpotLight, SunLight

PLACE, AIM = (-2.5, 4, 1.5), (2.5, -3.6, -1.5)


def stage(lights):
    """`lights` holds lights, and pairs of a shape and its material. A scene is left as it is."""
    if isinstance(lights, gpurt.Scene):
        return lights
    scene = gpurt.Scene(gpurt.Camera.look_at((0.3, 4, 7), (0.3, 0.6, 0), fov_y=28))
    scene.settings.tonemap = "filmic"
    scene.add(gpurt.Rectangle((-30, 0, 30), (60, 0, 0), (0, 0, -60)), gpurt.Diffuse(0.6))
    scene.add(gpurt.Sphere((-0.3, 0.8, 0), 0.8), gpurt.Plastic(RED, 0.2))
    scene.add(gpurt.Sphere((1, 0.4, 1.1), 0.4), gpurt.Conductor(metal="silver", roughness=0.15))
    for light in lights:
        scene.add(*light if isinstance(light, tuple) else (light,))
    return scene


def sunset():
    """A sky that warms toward the horizon, with a sun a few texels wide."""
    down, across = np.mgrid[0:1:128j, 0:1:256j]
    glow = np.exp(-8 * np.abs(down - 0.5))[..., None]
    image = (1 - glow) * [0.1, 0.2, 0.45] + glow * [0.9, 0.45, 0.2]
    image[np.hypot(2 * (across - 0.25), down - 0.37) < 0.012] = (1500, 950, 450)
    return image


def garland(count):
    """Lamps in a ring, with the same power in all however many they are."""
    turns = 2 * np.pi * np.arange(count) / count
    places = np.column_stack([0.2 + 2 * np.cos(turns), 0.6 + 0.3 * np.sin(7 * turns), 2 * np.sin(turns)])
    colors = 40 * (1.05 + np.cos(turns[:, None] + [0, 2.1, 4.2]))
    return [(gpurt.Sphere(at, 0.25 / count**0.5), Emissive(color)) for at, color in zip(places, colors, strict=True)]


def outdoors(time, exposure):
    """Looking west in Lisbon, on the day of an equinox."""
    scene = stage([gpurt.Daylight(38.7, -9.1, f"2025-03-20 {time}Z", rotation=-100)])
    scene.camera, scene.settings.exposure = gpurt.Camera.look_at((0.3, 1, 5), (0.3, 1.3, 0), fov_y=50), exposure
    return scene


def wall_washer(**fields):
    """The profile is made up, as a measured one may not be free to show: a beam, a ring, and two side lobes."""
    around, away = np.radians(np.mgrid[0:360:73j, 0:180:181j])
    beam, ring, lobe = (
        np.exp(-(((away - middle) / width) ** 2)) for middle, width in ((0, 0.3), (0.6, 0.04), (1, 0.15))
    )
    profile = 30 * beam + 14 * ring + 40 * lobe * np.cos(around) ** 8
    scene = stage([PointLight((0.3, 3, -1), profile=profile, **fields)])
    scene.add(gpurt.Rectangle((-30, 0, -1.6), (60, 0, 0), (0, 30, 0)), gpurt.Diffuse(0.6))
    scene.camera = gpurt.Camera.look_at((0.3, 3, 8), (0.3, 1.3, 0), fov_y=35)
    return scene


def bare(mesh, *lights):
    scene = gpurt.Scene(default_lighting=True)
    scene.add(mesh)
    for light in lights:
        scene.add(light)
    return scene


def strips():
    screen = gpurt.Checkerboard((6, 2, 0.3), (0.3, 2, 6), transform=[[1, 0, 0], [0, 0, 0.25]])
    return {
        "point": {
            "PointLight": [PointLight(PLACE, 80)],
            "SpotLight, angle=25": [SpotLight(PLACE, AIM, 80, 25)],
            "inner_angle=0": [SpotLight(PLACE, AIM, 80, 25, 0)],
        },
        "sun": {
            "DirectionalLight": [DirectionalLight(AIM, 3)],
            "SunLight, angle=5": [SunLight(AIM, 3, 5)],
            "angle=30": [SunLight(AIM, 3, 30)],
        },
        "area": {
            "AreaLight, size=1": [AreaLight(PLACE, AIM, 1, 80)],
            "size=3, the same power": [AreaLight(PLACE, AIM, 3, 80 / 9)],
            "an emissive sphere": [(gpurt.Sphere((1.3, 1.3, -0.3), 0.25), Emissive((60, 45, 25)))],
            "a textured mesh": [(gpurt.Rectangle((-1.7, 0.1, -1.5), (4, 0, 0), (0, 1.3, 0)), Emissive(screen))],
        },
        "sky": {
            "SkyLight": [SkyLight((0.7, 0.8, 1))],
            "EnvironmentLight": [EnvironmentLight(sunset())],
            "rotation=200": [EnvironmentLight(sunset(), rotation=200)],
        },
        "daylight": {
            f"{time}, exposure={exposure}": outdoors(time, exposure)
            for time, exposure in (("12:30", -14.5), ("17:30", -13.5), ("18:30", -12), ("19:05", -7))
        },
        "profile": {
            "a profile": wall_washer(),
            "front=(0, 0, 1)": wall_washer(front=(0, 0, 1)),
            "direction=(1, -2, 0)": wall_washer(direction=(1, -2, 0)),
        },
        "many": {f"{count:,} lamps": garland(count) for count in (10, 100, 3000)},
        "default": {
            "a torus": bare(gpurt.Torus()),
            "a mesh": bare(globe(64)),
        },
        "coarse": {f"{count} segments": bare(globe(count), DirectionalLight(AIM, 4)) for count in (16, 32, 128)},
    }


if __name__ == "__main__":
    save_strips("lights", strips(), stage)
