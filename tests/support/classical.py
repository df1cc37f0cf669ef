"""Scenes of one pixel that looks at the origin, on a floor at z = 0."""

import numpy as np

import gpurt

PI = np.pi


def sheet(z, up=True):
    """A large square, whose diagonal keeps clear of the z axis."""
    edges = (100, 0, 0), (0, 100, 0)
    return gpurt.Rectangle((-45, -55, z), *(edges if up else edges[::-1]))


FLOOR = sheet(0)


def toward(degrees, turn=0.0):
    tilt, turn = np.radians(degrees), np.radians(turn)
    return np.array([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)])


def fresnel(cosine, ior):
    near = np.arccos(cosine)
    far = np.arcsin(np.sin(near) / ior)
    return ((np.sin(near - far) / np.sin(near + far)) ** 2 + (np.tan(near - far) / np.tan(near + far)) ** 2) / 2


def looking(*things, eye=(0, 0, 1), extent=1e-3):
    """Each thing is a light, or a shape and its material."""
    camera = gpurt.Camera.look_at(eye, (0, 0, 0), projection="orthographic", extent=extent)
    scene = gpurt.Scene(camera, gpurt.Settings(size=(1, 1), spp=1, integrator="whitted", sampling="center"))
    for thing in things:
        scene.add(*thing if isinstance(thing, tuple) else (thing,))
    return scene


def render(backend, scene, **options):
    return gpurt.Tracer(scene, backend).render(**options)


def seen(backend, *things, eye=(0, 0, 1), **options):
    return render(backend, looking(*things, eye=eye), **options).color[0, 0]
