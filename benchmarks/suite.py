"""The seven scenes on which renders are compared, for gpurt and for Mitsuba, at the same size, depth and roulette."""

import ctypes
import os
import tempfile
import warnings
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import made_scenes
import numpy as np
from common import corpus

import gpurt
from gpurt.rendering.guiding import trial
from gpurt.scene.settings import revised

SCENES = {
    "sponza": (made_scenes.sponza, (256, 256)),
    "cornell-box": ("cornell-box/scene.xml", (256, 256)),
    "veach-mis": ("veach-mis/scene.xml", (320, 180)),
    "veach-ajar": ("veach-ajar/scene.xml", (320, 180)),
    "matpreview": ("matpreview/matpreview.xml", (288, 216)),
    "helmet": (made_scenes.helmet, (256, 256)),
    "bunnies": (made_scenes.bunnies, (320, 180)),
}
ROULETTE_AFTER = 5
"""Mitsuba's default `rr_depth`, which counts as ours does."""
_folder = tempfile.TemporaryDirectory()


def scene_file(name, sampler="independent"):
    """A copy of the scene at the suite's size, with a box filter so that the two renderers' pixels mean the same."""
    file, size = SCENES[name]
    path = Path(_folder.name, name) if callable(file) else corpus() / "mitsuba" / file
    root = ElementTree.fromstring(file(path.parent) if callable(file) else path.read_text())
    for element in root.iterfind(".//string[@name='filename']"):
        element.set("value", str((path.parent / element.get("value")).resolve()))
    film, sensor = root.find("sensor/film"), root.find("sensor")
    film[:] = [
        ElementTree.Element("integer", name=key, value=str(value))
        for key, value in zip(("width", "height"), size, strict=True)
    ]
    film.append(ElementTree.Element("rfilter", type="box"))
    sensor.find("sampler").set("type", sampler)
    sensor.find("sampler")[:] = [
        ElementTree.Element("integer", name="sample_count", value="49" if sampler == "orthogonal" else "16")
    ]
    for default in root.findall("default"):
        if f"${default.get('name')}" not in ElementTree.tostring(root, "unicode"):
            root.remove(default)
    copy = Path(_folder.name, f"{name}-{sampler}.xml")
    copy.write_bytes(ElementTree.tostring(root))
    return copy


def scene(name, roulette_after=ROULETTE_AFTER):
    with warnings.catch_warnings(action="ignore"):
        loaded = gpurt.load(scene_file(name))
    loaded.settings = revised(loaded.settings, roulette_after=roulette_after)
    return loaded


def ours(name, backend, roulette_after=ROULETTE_AFTER, guiding=None):
    """A function from (spp, seed) to an image."""
    tracer = gpurt.Tracer(scene(name, roulette_after), backend)

    def render(spp, seed=0):
        trial._latest.clear()  # Otherwise only the first render would pay for the trial of automatic guiding.
        return tracer.render(spp=spp, seed=seed, guiding=guiding).color

    return render


def hold_drjit_to_avx2():
    """It has no Python call for this. The Embree inside Mitsuba is then given eight rays at once, but is not held."""
    import drjit

    core = ctypes.CDLL(str(Path(drjit.__file__).with_name("libdrjit-core.so")))
    core._Z19jit_llvm_set_targetPKcS0_j(b"skylake", b"+avx2,+fma,+f16c", 8)


def mitsubas(name, variant, sampler="independent"):
    import mitsuba

    mitsuba.set_variant(variant)
    if os.environ.get("GPURT_SIMD") and variant.startswith("llvm"):
        hold_drjit_to_avx2()
    mitsuba.set_log_level(mitsuba.LogLevel.Error)
    loaded = mitsuba.load_file(str(scene_file(name, sampler)))

    def render(spp, seed=0):
        assert mitsuba.variant() == variant, "a switch of variant here would be timed as part of the render"
        return np.array(mitsuba.render(loaded, spp=spp, seed=seed))

    return render
