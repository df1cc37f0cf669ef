"""What is promised stays: tests/data/interface.txt lists it, and `python tests/support/interface.py` prints today's.

A line of that file may gain an optional argument, a key or a choice. Any other change to it breaks someone's program.
"""

import subprocess
import sys
from pathlib import Path

import interface

import gpurt
from gpurt.visibility import CellGraph

PROMISED = (Path(__file__).parents[1] / "data" / "interface.txt").read_text().splitlines()


def test_all_that_was_promised_is_there():
    assert sorted({*PROMISED} - {*interface.lines()}) == []


def test_nothing_becomes_public_by_accident():
    assert sorted({*interface.lines()} - {*PROMISED}) == []


def test_the_package_shows_only_its_public_names():
    assert dir(gpurt) == sorted(gpurt.__all__)


def test_attributes_that_only_instances_have():
    scene = gpurt.Scene(default_lighting=True)
    scene.add(gpurt.Rectangle())
    tracer = gpurt.Tracer(scene, "numpy")
    for value, names in [
        (gpurt.Group(), {"name"}),
        (scene, {"name", "camera", "settings", "default_lighting"}),
        (tracer, {"scene"}),
        (tracer.render(size=(2, 2), spp=1), {"passes", "stats", "settings", "names"}),
        (CellGraph(scene), {"cells", "portals", "portal_cells"}),
    ]:
        assert {name for name in vars(value) if not name.startswith("_")} - interface.BETWEEN_LAYERS == names


def test_every_type_of_the_scene_file_is_a_public_class():
    assert [kind for kind in interface.scene_types().values() if getattr(gpurt, kind.__name__, None) is not kind] == []


def test_importing_loads_no_compiler_and_no_extra():
    heavy = ("numba", "cupy", "distributed", "pyoidn", "OpenEXR")
    code = f"import sys, gpurt; print(*[name for name in {heavy} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
