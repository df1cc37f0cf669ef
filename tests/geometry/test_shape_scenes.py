"""Shapes in scene files."""

import numpy as np
import pytest

import gpurt
from gpurt.scene.fields import Checked
from gpurt.tables.inventory import with_parts


def test_the_bundled_scenes_have_every_shape():
    contents = [node.content for name in ("shapes", "csg") for node in gpurt.load(name).nodes]
    shapes = {cls for cls in Checked.types.values() if issubclass(cls, gpurt.Shape)}
    of_arrays = gpurt.Mesh, gpurt.IsoSurface, gpurt.Points, gpurt.Curves
    assert shapes - {type(item) for item in with_parts(contents)} == {*of_arrays, gpurt.Rectangle}


@pytest.mark.parametrize("name", ["shapes", "csg"])
def test_the_backends_agree_and_every_object_is_in_view(cuda, name):
    scene = gpurt.load(name)
    cpu, gpu = (gpurt.render(scene, backend=b, size=(96, 54), spp=1, passes=("object_id",)) for b in ("cpu", cuda))
    count = sum(isinstance(node.content, gpurt.Shape) for node in scene.nodes)
    assert set(np.unique(cpu["object_id"])) == set(range(count))
    assert np.isclose(cpu.color, gpu.color, rtol=0.01, atol=1e-3).mean() > 0.99


def test_an_iso_surface_reads_the_array_beside_its_scene_file(tmp_path):
    np.save(tmp_path / "ramp.npy", np.arange(8.0).reshape(2, 2, 2))
    objects = 'objects = [{ type = "iso_surface", values = "ramp.npy", level = 4, inside = "below" }]'
    (tmp_path / "scene.toml").write_text(f"version = 1\n{objects}\n")
    tracer = gpurt.Tracer(gpurt.load(tmp_path / "scene.toml"), "cpu")
    assert tracer.intersect((3, 0, 0), (-1, 0, 0)).t == pytest.approx(2.75)
