"""Mitsuba's XML scenes, of version 3 and of the old 0.5 spelling."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...scene import Scene, Settings
from ...scene.settings import MAX_BOUNCES
from ..common.authored import Source
from .document import Document
from .lights import add_light
from .materials import Materials
from .plugin import Plugin
from .shapes import Shapes
from .textures import Textures
from .view import read_integrator, read_sensor


def _scene(root: Plugin) -> Scene:
    scene = Scene(settings=Settings(size=(768, 576), spp=4, filter="gaussian", max_bounces=MAX_BOUNCES))
    visible, has_media = True, False
    for element in root.nested("integrator"):
        with root.open(element) as plugin:
            visible, has_media = read_integrator(plugin, scene.settings)
    sensors = root.nested("sensor")
    for element in sensors[:1]:
        with root.open(element) as plugin:
            read_sensor(plugin, scene)
    for element in sensors[1:]:
        root.source.note(element.place, "only the first sensor is used")

    textures = Textures()
    shapes = Shapes(Materials(textures), has_media=has_media, hides_lights=not visible)
    for element in root.nested("shape", "emitter"):
        if element.tag == "shape":
            shapes.add(scene, root, element)
        elif element.attributes.get("type") != "area":
            with root.open(element) as plugin:
                add_light(scene, plugin, textures, visible)
    root.nested(
        "bsdf", "texture", "spectrum", "medium", "phase", "volume", "film", "sampler", "rfilter"
    )  # Declarations.
    root.finish()
    return scene


def read(path: Path) -> Scene:
    source = Source(path)
    with np.errstate(all="ignore"):
        document = Document(path, source)
        scene = _scene(Plugin(document.root, document, ()))
    source.report()
    return scene
