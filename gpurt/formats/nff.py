"""Haines's Neutral File Format: a stream of keywords, each followed by its numbers.

A run of polygons under one fill becomes one mesh, whose `face_id`s count the file's polygons. Spheres and cones stay
exact. The scene's settings are those under which the Standard Procedural Databases' ray counts were published.
"""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ..errors import GpurtError, warn
from ..scene import Camera, Cone, Cylinder, Mesh, Phong, PointLight, Scene, Settings, Shape, SkyLight, Sphere
from ..scene.fields import LARGEST, Array, suggestion
from .common.files import in_pieces, read_text
from .common.polygons import triangulate

DEPTH, AMBIENT = 5, 0.1
MAX_NUMBERS = 2**22
_COMMENT = re.compile(r"#[^\n]*")
_FORMS = {
    "v": "",
    "from": "x y z",
    "at": "x y z",
    "up": "x y z",
    "angle": "degrees",
    "hither": "distance",
    "resolution": "width height",
    "b": "r g b",
    "l": "x y z",
    "f": "r g b Kd Ks shine T ior",
    "s": "x y z radius",
    "c": "x y z radius x y z radius",
}
_COUNTS = {keyword: len(form.split()) for keyword, form in _FORMS.items()}
_POLYGON_WIDTHS = {"p": 3, "pp": 6}
_VIEW = ("from", "at", "up", "angle", "hither", "resolution")


def read(path: Path) -> Scene:
    reader = _Reader(_COMMENT.sub("", read_text(path)))
    try:
        scene = reader.read()
    except GpurtError as error:
        raise GpurtError(f"{path}, line {reader.line_of(reader.place)}: {error}") from None
    for remark, (place, times) in reader.remarks.items():
        warn(f"{path}, line {reader.line_of(place)}: {remark}" + (f" ({times:,} times in all)" if times > 1 else ""))
    return scene


def _is_number(word: str) -> bool:
    try:
        return abs(float(word)) <= LARGEST
    except ValueError:
        return False


class _Reader:
    """`place` counts words, and is where any error lies."""

    def __init__(self, text: str) -> None:
        self.text, self.place = text, 0
        self.remarks: dict[str, tuple[int, int]] = {}
        self.scene, self.material = Scene(), Phong(1.0)
        self.materials: dict[bytes, Phong] = {}
        self.view: dict[str, tuple[int, Array]] = {}
        self.background = SkyLight(0.0)
        self.lights: list[tuple[Array, Array | None]] = []
        self.polygons: list[Array] = []
        self.polygon_count = 0

    def line_of(self, place: int) -> int:
        line = 1
        for piece in in_pieces(self.text):
            if len(words := piece.split(None, place + 1)) > place:
                before = len(piece) - len(piece.split(None, place)[-1])
                return line + piece.count("\n", 0, before)
            line, place = line + piece.count("\n"), place - len(words)
        return line

    def remark(self, remark: str) -> None:
        place, times = self.remarks.get(remark, (self.place, 0))
        self.remarks[remark] = place, times + 1

    def read(self) -> Scene:
        keyword, start, count = "", 0, 0
        held: list[Array] = []  # The numbers of the last keyword, which may run on into the next piece.
        for piece in in_pieces(self.text):
            words = piece.split()
            keywords = self._keywords(words, count)
            numbers, taken = self._numbers(words, count), 0
            for index, following in keywords:
                if keyword:
                    self.place = start
                    self._take(keyword, np.concatenate([*held, numbers[taken:index]]))
                keyword, start, held, taken = following, count + index, [], index + 1
            held.append(numbers[taken:])
            count += len(words)
            if sum(map(len, held)) > MAX_NUMBERS:
                self.place = start
                raise GpurtError(f"{keyword!r} has over {MAX_NUMBERS:,} numbers after it, which is the limit")
        if not keyword:
            raise GpurtError("this file is empty; an NFF file has a view, lights and objects")
        self.place = start
        self._take(keyword, np.concatenate(held))
        self._end_polygons()
        self._finish()
        return self.scene

    def _keywords(self, words: list[str], first: int) -> list[tuple[int, str]]:
        """Each with its index in `words`, where a zero takes its place. `first` counts the words before these."""
        found = [(index, word.lower()) for index, word in enumerate(words) if word[0].isalpha() or first + index == 0]
        for index, keyword in found:
            if keyword not in _FORMS and keyword not in _POLYGON_WIDTHS:
                self.place, known = first + index, suggestion(keyword[:40], [*_FORMS, *_POLYGON_WIDTHS])
                raise GpurtError(f"{words[index][:40]!r} is not an NFF keyword{known}")
            words[index] = "0"
        return found

    def _numbers(self, words: list[str], first: int) -> Array:
        try:
            numbers = np.fromiter(map(float, words), np.float64, len(words))
            if np.abs(numbers).max(initial=0.0) <= LARGEST:
                return numbers
        except ValueError:
            pass
        index = next(index for index, word in enumerate(words) if not _is_number(word))
        self.place = first + index
        raise GpurtError(f"{words[index][:40]!r} is not a number up to {LARGEST:g}; write one such as -1.5e3")

    def _take(self, keyword: str, numbers: Array) -> None:
        if keyword in _POLYGON_WIDTHS:
            self._polygon(keyword, numbers)
            return
        if len(numbers) != _COUNTS[keyword] and (keyword, len(numbers)) != ("l", 6):
            form = f"{keyword} {_FORMS[keyword]}".strip() + (" [r g b]" if keyword == "l" else "")
            raise GpurtError(f"{keyword!r} has {len(numbers)} numbers after it; write it as: {form}")
        if keyword in _VIEW:
            if keyword in self.view:
                self.remark("the view is given again, and only the last is used")
            self.view[keyword] = self.place, numbers
        elif keyword == "b":
            self.background = SkyLight(numbers)
        elif keyword == "l":
            self.lights.append((numbers[:3], PointLight(intensity=numbers[3:]).intensity if len(numbers) > 3 else None))
        elif keyword == "f":
            self._fill(numbers)
        elif keyword != "v":
            self._curved(numbers.tolist())

    def _fill(self, numbers: Array) -> None:
        """Reads a fill, NFF's material. Ks is both the highlight's strength and the mirror reflectance."""
        if (key := numbers.tobytes()) not in self.materials:
            diffuse, specular, shine, transmission, ior = numbers[3:]
            shares = np.array([*(numbers[:3] * diffuse), specular, transmission])
            if shares.min() < 0.0 or shares.max() > 1.0:
                self.remark("a fill's color times Kd, its Ks or its T is not from 0 to 1, and is clamped")
            *color, specular, transmission = shares.clip(0.0, 1.0)
            if transmission > 0.0 and ior == 0.0:
                self.remark("a transparent fill has an index of refraction of 0, which is taken as 1")
            self.materials[key] = Phong(
                color,
                specular,
                min(shine, 1e6),
                normalized=False,
                reflection=specular,
                transmission=transmission,
                ior=ior if transmission > 0.0 and ior != 0.0 else 1.0,
            )
        if self.materials[key] is not self.material:
            self._end_polygons()
            self.material = self.materials[key]

    def _curved(self, numbers: list[float]) -> None:
        """A sphere's four numbers, or a cone's eight."""
        start, end, radii = numbers[:3], numbers[4:7], [abs(radius) for radius in numbers[3::4]]
        if max(radii) < 1e-15 or start == end:
            self.remark("a sphere or a cone has no size, and is left out")
            return
        if min(numbers[3::4]) < 0.0:
            self.remark("a negative radius asks for the inside alone, but both sides are shown")
        self._end_polygons()
        shape: Shape
        if not end:
            shape = Sphere(start, radii[0])
        elif radii[0] == radii[1]:
            shape = Cylinder(start, end, radii[0], capped=False)
        else:
            shape = Cone(start, end, radii[0], radii[1], capped=False)
        self.scene.add(shape, self.material)

    def _polygon(self, keyword: str, numbers: Array) -> None:
        width = _POLYGON_WIDTHS[keyword]
        if not len(numbers):
            raise GpurtError(f"{keyword!r} has no numbers after it; give the number of corners, then the corners")
        if numbers[0] * width != len(numbers) - 1 or (len(numbers) - 1) % width:
            raise GpurtError(
                f"{keyword} {numbers[0]:g} has {len(numbers) - 1} numbers after it; give {width} for each corner"
            )
        if numbers[0] < 3:
            self.remark("a polygon has fewer than three corners, and is left out")
        if self.polygons and self.polygons[-1].shape[1] != width:
            self._end_polygons()
        self.polygons.append(numbers[1:].reshape(-1, width))

    def _end_polygons(self) -> None:
        sizes = np.array([len(polygon) for polygon in self.polygons], np.int64)
        if (sizes >= 3).any():
            corners = np.concatenate(self.polygons)
            faces, owners = triangulate(corners[:, :3], np.arange(len(corners)), sizes)
            normals = corners[:, 3:] if corners.shape[1] > 3 else None
            self.scene.add(Mesh(corners[:, :3], faces, normals, face_ids=owners + self.polygon_count), self.material)
        self.polygon_count, self.polygons = self.polygon_count + len(sizes), []

    def _viewing(self, keyword: str, default: tuple[float, ...] | None = None) -> Array:
        if keyword in self.view:
            self.place, numbers = self.view[keyword]
            return numbers
        if default is None:
            self.place = min(place for place, _ in self.view.values())
            raise GpurtError(f"the view has no {keyword!r}; add the line: {keyword} {_FORMS[keyword]}")
        return np.array(default, np.float64)

    def _camera(self, settings: Settings) -> Camera:
        """The angle lies between the centres of the top and the bottom row of pixels."""
        settings.size = [int(side) if side == int(side) else side for side in self._viewing("resolution", (512, 512))]
        (angle,), height = self._viewing("angle"), settings.size[1]
        if not 0.0 < angle < 179.0:
            raise GpurtError(f"the angle is {angle:g}; it must lie between 0 and 179 degrees")
        fov = 2.0 * math.degrees(math.atan(math.tan(math.radians(angle) / 2.0) * height / max(1, height - 1)))
        camera = Camera.look_at(self._viewing("from"), self._viewing("at"), self._viewing("up"), fov_y=fov)
        camera.near = max(0.0, self._viewing("hither", (0,))[0])
        return camera

    def _finish(self) -> None:
        """Adds the settings, the camera and the lights.

        In NFF, a light of colour 1 makes a white surface that faces it show as 1, at any distance, and lights without a
        colour share that 1 equally. The path tracer's light does fall off, so intensities are scaled to give the same
        result at the camera's target.
        """
        settings = self.scene.settings = Settings(
            integrator="whitted", spp=1, sampling="regular", max_bounces=DEPTH, min_weight=0.0, ambient=AMBIENT
        )
        if self.view:
            self.scene.camera = self._camera(settings)
        else:
            self.place = 0
            self.remark("there is no view, so a camera is chosen")
        if self.background.radiance.any():
            self.scene.add(self.background, name="background")
        if not self.lights:
            self.place = 0
            self.remark("there is no light, so the scene has only ambient light")
            return
        distances = np.linalg.norm([position - self._viewing("at", (0, 0, 0)) for position, _ in self.lights], axis=1)
        settings.light_falloff, settings.light_distance = False, float(np.clip(distances.mean() or 1.0, 1e-6, 1e6))
        settings.max_lights = max(settings.max_lights, len(self.lights))
        for position, color in self.lights:
            strength = 1.0 / len(self.lights) if color is None else color
            self.scene.add(PointLight(position, strength * math.pi * settings.light_distance**2))
