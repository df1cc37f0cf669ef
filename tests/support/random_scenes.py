"""Whole random scenes, with values from the ordinary to the most extreme that a field accepts.

Each type starts from a working example and has its fields replaced at random, so a new type needs at most a line in
`required`, and a new field or choice needs nothing.
"""

import contextlib
import dataclasses
import re
import warnings

import numpy as np

import gpurt
from gpurt.rendering.passes import PASSES
from gpurt.scene.fields import Checked

NUMBERS = (0.0, 5e-324, 1e-300, 1e-40, 1e-20, 1e-15, 1e-7, 0.01, 0.5, 1 - 1e-7, 1.0, 2.0, 100.0, 179.9, 1e4, 1e8, 1e15)
SCALES = (1e-300, 1e-40, 1e-14, 1e-7, 1e-3, 1e3, 1e7, 1e14)
_CORNERS = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)], float)
_FACES = np.array([(0, 1, 2), (0, 3, 1), (0, 2, 3), (1, 3, 2)])
_SOLIDS = (gpurt.Sphere, gpurt.Box, gpurt.Cone, gpurt.Cylinder, gpurt.Torus, gpurt.Quadric, gpurt.ConvexPolyhedron)
_COSTLY = {"size", "spp", "shadow_samples", "levels", "resolution", "tolerance", "max_bounces"}
"""Whole numbers and tolerances of which the largest that are accepted only take long."""


def types_of(base):
    return [cls for cls in Checked.types.values() if issubclass(cls, base)]


@contextlib.contextmanager
def only_our_complaints():
    """Any other exception or warning passes, and fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gpurt.SceneWarning)
        try:
            yield
        except gpurt.GpurtError as error:
            assert str(error) and "\n" not in str(error), error


def choices_of(field):
    """The names that a field takes, as its own complaint lists them."""
    try:
        field.convert("\0")
    except (ValueError, gpurt.GpurtError) as complaint:
        if listed := re.match(r"must be one of (.*), not", str(complaint)):
            return listed[1].split(", ")
    return []


class Maker:
    """`wildness` is the chance that a field is replaced. `arrays` are those that were handed over."""

    def __init__(self, seed, wildness=None):
        self.random, self.arrays = np.random.default_rng(seed), []
        self.wildness = self.pick((0.1, 0.25, 0.5)) if wildness is None else wildness

    def pick(self, items):
        return items[self.random.integers(len(items))]

    def chance(self, share):
        return self.random.random() < share

    def number(self):
        return self.random.random() if self.chance(0.3) else self.pick(NUMBERS) * self.pick((1, 1, 1, -1))

    def image(self):
        values = self.random.random((self.pick((1, 2, 5)), self.pick((1, 3, 8)), self.pick((1, 2, 3, 4))))
        if dtype := self.pick((None, None, np.uint8, np.uint16)):
            return (values * np.iinfo(dtype).max).astype(dtype)
        return (values * self.pick((1, 1, 1, 0, -1, *SCALES))).astype(self.pick((np.float32, np.float64)))

    def matrix(self):
        sizes = self.random.uniform(0.3, 1.5, 3) * self.random.choice([1, 1, -1], 3)
        offset = self.random.normal(size=3)
        if self.chance(self.wildness):
            sizes *= self.pick((*SCALES[2:], (1e-5, 1, 1), (1e5, 1, 1), (1e-11, 1, 1)))
        if self.chance(self.wildness / 2):
            offset *= self.pick(SCALES)
        turn = gpurt.rotate(self.random.normal(size=3), self.pick((0, 0, 90, 33)))
        return gpurt.translate(offset) @ turn @ gpurt.scale(sizes)

    def required(self, cls, depth=0):
        """The arguments of a working example."""
        uniform = self.random.uniform
        cage = {"vertices": _CORNERS.copy(), "faces": _FACES.copy(), "uvs": uniform(size=(4, 2))}
        net = np.dstack([*np.meshgrid(*[np.linspace(-1, 1, 4)] * 2), uniform(-0.02, 0.02, (4, 4))])
        ring = np.array([(-1, -1), (1, -1), (0.2, 0), (1, 1), (-1, 1)], float)
        extras = {"normals": (4, 3), "colors": (4, 4), "tangents": (4, 4), "second_uvs": (4, 2)}

        def operands():
            kinds = (*_SOLIDS, gpurt.Plane, *(types_of(gpurt.scene.csg.Csg) if depth < 2 else ()))
            return {
                "shapes": [self.make(gpurt.Part, depth + 1, shape=self.make(self.pick(kinds), depth + 1)) for _ in "ab"]
            }

        return {
            gpurt.Mesh: lambda: (
                cage | {name: uniform(size=shape) for name, shape in extras.items() if self.chance(0.5)}
            ),
            gpurt.Points: lambda: {"positions": _CORNERS.copy(), "colors": uniform(size=(4, 3))},
            gpurt.Curves: lambda: {"points": _CORNERS.copy(), "counts": np.array([2, 2]), "radius": uniform(size=4)},
            gpurt.LoopSubdivision: lambda: cage | {"levels": 1},
            gpurt.CatmullClarkSubdivision: lambda: cage | {"levels": 1},
            gpurt.BezierPatches: lambda: {"control_points": net},
            gpurt.NurbsSurface: lambda: {"control_points": net, "weights": uniform(0.9, 1.1, (4, 4))},
            gpurt.Polygon: lambda: {"vertices": np.column_stack([ring, np.zeros(5)])},
            gpurt.Extrusion: lambda: {"outline": ring},
            gpurt.Revolution: lambda: {"profile": np.array([(0, -1), (1, 0), (0.3, 1)], float)},
            gpurt.Quadric: lambda: {"coefficients": np.array([1, -1, 1, 0, 0, 0, 0, 0, 0, -0.2])},
            gpurt.ConvexPolyhedron: lambda: {"planes": np.column_stack([_CORNERS, -np.ones(4)])},
            gpurt.IsoSurface: lambda: {"values": uniform(-1, 1, (3, 2, 4))},
            gpurt.Implicit: lambda: {
                "function": self.pick(("x*x+y*y+z*z-0.8", "1/x", "log(y)", "0*z")),
                "resolution": 5,
            },
            gpurt.Union: operands,
            gpurt.Intersection: operands,
            gpurt.Difference: operands,
            gpurt.Part: lambda: {"shape": gpurt.Sphere()},
            gpurt.Blend: lambda: {"first": self.pick((gpurt.Glass, gpurt.Diffuse))(), "second": gpurt.Plastic()},
            gpurt.ImageTexture: lambda: {"image": self.image()},
            gpurt.EnvironmentLight: lambda: {"image": self.image()},
            gpurt.Daylight: lambda: {"latitude": uniform(-90, 90), "longitude": 0, "time": "2025-06-21 06:00Z"},
            gpurt.Product: lambda: {"factors": [self.any(gpurt.Texture, depth + 1) for _ in "ab"]},
            gpurt.Camera: lambda: {"world_from_camera": gpurt.look_at(uniform(1, 4, 3), (0, 0, 0))},
            gpurt.Settings: lambda: {"spp": self.pick((1, 4)), "max_bounces": self.pick((0, 1, 4, 4))},
        }.get(cls, dict)()

    def _other_array(self, old):
        if old.shape == (4, 4) and old[3].tolist() == [0, 0, 0, 1]:
            return self.matrix()
        if old.dtype.kind != "f":
            return self.random.integers(0, int(old.max(initial=0)) + 2, old.shape)[: self.pick((None, None, 1, 0))]
        some = self.random.random(old.shape) < 0.3
        with np.errstate(all="ignore"):
            others = old * self.pick(SCALES), old + self.pick(SCALES), np.where(some, self.number(), old)
            return self.pick((*others, np.full(old.shape, self.number()), self.random.random(old.shape)))

    def _other(self, item, name, depth):
        """A value that the field may well take."""
        old = getattr(item, name)
        if names := choices_of(item.__class__.__mro__[_owner(item, name)].__dict__[name]):
            return self.pick(names)
        if isinstance(old, bool):
            return not old
        if isinstance(old, int):
            return self.pick((0, 1, 2, 2**31 - 1))
        if name == "material" or isinstance(old, gpurt.Material):
            return self.any(gpurt.Material, depth + 1)
        if isinstance(item, gpurt.Material) and (name.endswith("_map") or self.chance(0.4)):
            return self.any(gpurt.Texture, depth + 1)
        if isinstance(old, np.ndarray):
            return self.image() if name == "image" else self._other_array(old)
        return (self.number(), self.number()) if isinstance(old, tuple) and self.chance(0.5) else self.number()

    def change(self, item, depth=0):
        """Replace some fields, and put back each that is refused."""
        for name in (field.name for field in dataclasses.fields(item)):
            is_costly = name in _COSTLY and not isinstance(item, gpurt.Light)
            is_choice = isinstance(getattr(item, name), str)
            if is_costly or depth > 3 or not self.chance(0.7 if is_choice and self.wildness else self.wildness):
                continue
            old, new = getattr(item, name), self._other(item, name, depth)
            try:
                setattr(item, name, new)
                item.check()
            except gpurt.GpurtError:
                item.__dict__[name] = old
            if isinstance(new, np.ndarray):
                self.arrays.append(new)
        return item

    def make(self, cls, depth=0, **given):
        arguments = self.required(cls, depth) | given
        self.arrays += [value for value in arguments.values() if isinstance(value, np.ndarray)]
        return self.change(cls(**arguments), depth)

    def any(self, base, depth=0):
        return self.make(self.pick([cls for cls in types_of(base) if depth < 3 or cls is not gpurt.Product]), depth)

    def add_to(self, group, depth=0):
        placed = self.matrix() if self.chance(0.7) else None
        if depth < 3 and self.chance(0.2):
            inner = gpurt.Group()
            for _ in range(self.random.integers(3)):
                self.add_to(inner, depth + 1)
            group.add(inner, transform=self.matrix())
            return group.add(inner, self.any(gpurt.Material), placed)
        if depth == 0 and self.chance(self.wildness / 3):  # Scales that are each accepted, multiplied up.
            factor = gpurt.scale(self.pick(SCALES[2:]))
            for _ in range(self.pick((2, 3, 7))):
                group = group.add(gpurt.Group(), transform=factor).content
            depth = 3
        if self.chance(0.2):
            return group.add(self.any(gpurt.Light), transform=placed)
        shape = self.make(self.pick((gpurt.Mesh, gpurt.Sphere))) if self.chance(0.3) else self.any(gpurt.Shape)
        return group.add(shape, self.any(gpurt.Material) if self.chance(0.9) else None, placed)

    def scene(self):
        camera = self.make(gpurt.Camera) if self.chance(0.85) else None
        scene = gpurt.Scene(camera, self.make(gpurt.Settings), default_lighting=self.chance(0.2))
        for _ in range(self.random.integers(5)):
            with only_our_complaints():
                self.add_to(scene)
        scene.add(self.any(gpurt.Light))
        return scene

    def spoil_arrays(self):
        """What the caller does to an array after handing it over must not reach the scene."""
        for array in self.arrays:
            array[...] = np.nan if array.dtype.kind == "f" else np.iinfo(array.dtype).max

    def alter(self, scene):
        """Change some of everything, at any depth."""
        groups = list(gpurt.scene.graph.groups_under(scene))
        waiting = [node for group in groups for node in group.nodes]
        while waiting:
            item = waiting.pop()
            waiting += item.parts()
            if self.chance(0.3):
                self.change(item)
        group = self.pick(groups)
        if group.nodes and self.chance(0.3):
            group.remove(self.pick(group.nodes))
        if self.chance(0.3):
            self.add_to(group, 2)

    def rays(self, count):
        """Some aim at the scene, and others have any numbers at all."""
        origins = self.random.normal(size=(count, 3)) * 3
        rays = np.stack([origins, self.random.normal(size=(count, 3)) * 0.5 - origins])
        odd = self.random.choice([*NUMBERS, 1e30, 3e38, 1e300, np.inf, np.nan], rays.shape)
        odd *= self.random.choice([1, -1], rays.shape)
        return np.where(self.random.random(rays.shape) < 0.15, odd, rays)


def _owner(item, name):
    return next(index for index, cls in enumerate(type(item).__mro__) if name in cls.__dict__)


def _use(maker, tracer, side):
    with only_our_complaints():
        passes = [name for name in PASSES if maker.chance(0.3) and (name != "cost" or maker.chance(0.3))]
        frame = tracer.render(size=(side, maker.pick((1, side - 1))), passes=passes, seed=maker.pick((0, 2**32 - 1)))
        for name in {"color", "albedo", "alpha"} & set(frame.passes):
            assert np.isfinite(frame[name]).all(), f"the {name} pass is not finite"
    origins, directions = maker.rays(2 * side)
    span = maker.pick(((0.0, np.inf), (0.0, np.inf), (abs(maker.number()), maker.number()), (np.nan, np.nan)))
    hits = None
    with only_our_complaints():
        hits = tracer.intersect(origins, directions, *span)
        assert (hits.object_id < len(tracer.names["object_id"])).all()
    for query in (tracer.intersect, tracer.occluded, tracer.count, tracer.intersect_all):
        with only_our_complaints():
            query(origins, directions, *span, ignore=hits if maker.chance(0.5) else None)
    for query in (tracer.contains, tracer.closest_point, tracer.signed_distance):
        with only_our_complaints():
            query(origins[:side])


def exercise(seed, backend, side, accelerators):
    """Make a scene, render and query it, change it, and do so again. Gives whether the scene was accepted."""
    maker, tracer = Maker(seed), None
    with only_our_complaints():
        scene = maker.scene()
        maker.spoil_arrays()
        accel = maker.pick(accelerators) if maker.chance(0.5) else "bvh"
        tracer = gpurt.Tracer(scene, backend, accel, dynamic=maker.chance(0.2))
    if tracer is None:
        return False
    _use(maker, tracer, side)
    with only_our_complaints():
        maker.alter(scene)
        maker.spoil_arrays()
        tracer.update()
    _use(maker, tracer, side)
    return True
