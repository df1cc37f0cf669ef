"""Which node and material a pixel or a hit shows, its albedo, boxes and counts, and COCO's annotations."""

import json

import needs
import numpy as np
import pytest
from gpu import stand_in
from gpu.producers import on_device
from reference import cube
from scene_graphs import random_graph

import gpurt
from gpurt.backends import CpuBackend
from gpurt.datasets.coco import _compressed, _run_lengths

DOWN = (0, 0, -1)


def card(left, right=None, bottom=0, top=1, z=0):
    return gpurt.Rectangle((left, bottom, z), ((right or left + 1) - left, 0, 0), (0, top - bottom, 0))


def above(*xs):
    return [(x, 0.5, 5) for x in xs]


def row_of_things():
    scene, pair, pairs = gpurt.Scene(), gpurt.Group("pair"), gpurt.Group()
    pair.add(card(0), name="left")
    pair.add(card(1), gpurt.Diffuse(0.9, name="chalk"))
    for x in (0, 2):
        pairs.add(pair, transform=gpurt.translate((x, 0, 0)))
    scene.add(gpurt.SkyLight())
    scene.add(pairs, gpurt.Diffuse(0.1, name="soot"), name="four")
    scene.add(gpurt.AreaLight((4.5, 0.5, 0), (0, 0, 1), size=(1, 1)), name="lamp")
    scene.add(card(5))
    scene.add(pair, transform=gpurt.translate((6, 0, 0)))
    scene.camera = gpurt.Camera(gpurt.translate((4.5, 0.5, 5)), "orthographic", extent=1, size=(9, 1))
    return scene


def test_ids_name_the_node_that_add_returned_and_the_material(any_backend):
    tracer = gpurt.Tracer(row_of_things(), any_backend)
    frame, rays = tracer.render(spp=1, passes=["node_id", "material_id"]), tracer.scene.camera.rays()
    hits = tracer.intersect(*rays)
    assert frame["node_id"].tolist() == hits.node_id.tolist() == [[1, 1, 1, 1, 2, 3, 4, 4, -1]]
    assert frame.names["node_id"] == tracer.names["node_id"] == ("SkyLight 0", "four", "lamp", "Rectangle 3", "pair")
    assert np.array_equal(hits.material_id, frame["material_id"]) and hits.material_id[0, 8] == -1
    materials = [tracer.names["material_id"][row] for row in hits.material_id[0, [0, 1, 2, 5, 6, 7]]]
    assert materials == ["soot", "chalk", "soot", "default", "default", "chalk"]
    assert tracer.intersect_all(*rays).node_id.tolist() == [1, 1, 1, 1, 2, 3, 4, 4]
    assert tracer.closest_point(rays[0]).node_id.tolist() == [[1, 1, 1, 1, 2, 3, 4, 4, 4]]


@pytest.mark.parametrize("seed", range(4))
def test_in_any_graph_a_hit_is_that_of_its_node_alone(backend, seed):
    rng = np.random.default_rng(seed)
    (scene, triangles, *_), origins = random_graph(rng, 6), rng.normal(size=(300, 3))
    directions = rng.choice(triangles.mean(axis=1), 300) - origins
    hits, alone = gpurt.Tracer(scene, backend).intersect(origins, directions), []
    for node in scene.nodes:
        (part := gpurt.Scene()).add(node.content, transform=node.transform)
        alone.append(gpurt.Tracer(part, "cpu").intersect(origins, directions).t)
    assert hits.hit.any() and np.array_equal(hits.node_id, np.where(hits.hit, np.argmin(alone, axis=0), -1))


def test_node_ids_follow_updates_and_a_choice_of_objects():
    scene = row_of_things()
    tracer = gpurt.Tracer(scene, "cpu", objects=[1, 2])
    assert tracer.intersect(above(0.5, 1.5, 5.5), DOWN).node_id.tolist() == [-1, 1, 3]
    scene.remove(scene.nodes[0])
    assert tracer.intersect(above(5.5), DOWN).node_id == 3 and len(tracer.names["node_id"]) == 5
    tracer.update()
    assert tracer.intersect(above(5.5), DOWN).node_id == 2 and len(tracer.names["node_id"]) == 4


def swatches():
    """The scene, and the albedo at x = 0.25, 0.75, 1.25 and so on."""
    scene, red, blue, image = gpurt.Scene(), np.array([1, 0, 0]), np.array([0, 0, 1]), np.eye(3, dtype="f4")[None, :2]
    halves, mask = (gpurt.ImageTexture(one, filter="nearest") for one in (image, np.float32([[0, 0.5]])))
    deep = gpurt.Diffuse(1.0)
    for _ in range(15):
        deep = gpurt.Blend(gpurt.Diffuse(0.0), deep, 0.9)
    cases = [
        (gpurt.Diffuse((0.1, 0.2, 0.3)), [(0.1, 0.2, 0.3)] * 2),
        (gpurt.Principled(halves), image[0]),
        (gpurt.Glass(), np.ones((2, 3))),
        (gpurt.Blend(gpurt.Diffuse(red), gpurt.Plastic(blue), mask), [red, (red + blue) / 2]),
        (deep, np.full((2, 3), 0.9**15)),
    ]
    for x, (material, _) in enumerate(cases):
        scene.add(card(x), material)
    corners = [(5, 0, 0), (6, 0, 0), (6, 1, 0), (5, 1, 0)]
    scene.add(gpurt.Mesh(corners, [(0, 1, 2), (0, 2, 3)], colors=np.float32([red, blue, blue, red])))
    return scene, np.vstack([*(colors for _, colors in cases), [(0.75, 0, 0.25), (0.25, 0, 0.75)]])


def test_albedo_has_textures_vertex_colours_and_blends(any_backend):
    scene, expected = swatches()
    tracer, origins = gpurt.Tracer(scene, any_backend), above(*np.arange(0.25, 6.5, 0.5))
    first = tracer.intersect(origins, DOWN, fields=["albedo"]).albedo
    np.testing.assert_allclose(first, [*expected, (0, 0, 0)], atol=1e-6)
    np.testing.assert_allclose(tracer.intersect_all(origins, DOWN, fields=["albedo"]).albedo, expected, atol=1e-6)
    np.testing.assert_allclose(tracer.closest_point(origins[:-1], fields=["albedo"]).albedo, expected, atol=1e-6)


def test_albedo_is_that_of_the_pass(backend):
    scene = gpurt.Scene(
        gpurt.Camera(gpurt.translate((1.5, 0, 5)), "orthographic", extent=0.01, aspect=400, size=(4, 1))
    )
    scene.add(gpurt.SkyLight())
    checks = gpurt.Checkerboard((0.9, 0.5, 0.1), 0.1)
    for x, material in enumerate(
        [gpurt.Conductor(metal="gold"), gpurt.Mirror(0.7), gpurt.Emissive(2), gpurt.Phong(checks)]
    ):
        scene.add(gpurt.Box((x - 0.5, -1, -1), (x + 2.5 if x == 3 else x + 0.5, 3, 0)), material)
    tracer = gpurt.Tracer(scene, backend)
    frame = tracer.render(spp=1, filter="box", passes=["albedo"])
    np.testing.assert_allclose(
        tracer.intersect(*scene.camera.rays(), fields=["albedo"]).albedo, frame["albedo"], atol=1e-6
    )


def test_albedo_runs_no_kernel_unless_it_is_asked_for(monkeypatch):
    bound, bind = [], CpuBackend.bind
    tracer = gpurt.Tracer(swatches()[0], "cpu")
    monkeypatch.setattr(
        CpuBackend, "bind", lambda self, kernel, *rest: bound.append(kernel.name) or bind(self, kernel, *rest)
    )
    assert tracer.intersect(above(0.5), DOWN).albedo is None and bound == ["intersect", "describe"]


def test_device_arrays_get_their_labels_on_the_device():
    needs.ptx_runner()
    backend, (scene, expected) = stand_in.runner_backend(), swatches()
    origins = on_device(backend.cupy, np.array(above(*np.arange(0.25, 6, 0.5))))
    hits = gpurt.Tracer(scene, backend).intersect(origins, DOWN, fields=["albedo", "node_id"])
    np.testing.assert_allclose(hits.albedo.peek(), expected, atol=1e-6)
    assert hits.node_id.peek().tolist() == np.repeat(range(6), 2).tolist()


@pytest.fixture(scope="module")
def frame():
    """A unit is a pixel. A post hides the middle of a bench, and all of a coin."""
    scene = gpurt.Scene(gpurt.Camera(gpurt.translate((20, 15, 5)), "orthographic", extent=30, size=(40, 30)))
    scene.add(gpurt.SkyLight(), name="sky")
    scene.add(card(0, 30, 20, 30), name="bench")
    scene.add(card(10, 14, 0, 40, z=1), name="post")
    scene.add(gpurt.Mesh(*cube()), transform=gpurt.translate((12, 5, -4)), name="coin")
    scene.add(card(37, 50, -5, 2), name="post")
    return gpurt.render(scene, backend="cpu", spp=1, passes=["node_id", "object_id", "depth"])


def test_boxes_and_counts_are_of_what_is_visible(frame):
    assert frame.boxes().tolist() == [[0] * 4, [0, 0, 30, 10], [10, 0, 14, 30], [0] * 4, [37, 28, 40, 30]]
    assert frame.pixel_counts().tolist() == [0, 260, 120, 0, 6]
    assert np.array_equal(frame.boxes("object_id"), frame.boxes()[1:])
    with pytest.raises(gpurt.GpurtError, match="no named ids"):
        frame.boxes("depth")
    with pytest.raises(gpurt.GpurtError, match="no pass 'material_id'"):
        frame.pixel_counts("material_id")


def test_pycocotools_reads_the_annotations(frame, tmp_path):
    masks, path = needs.package("pycocotools.mask"), tmp_path / "coco.json"
    assert (
        gpurt.write_coco(path, ((name, frame) for name in "ab"), {"post": "pole", "coin": "cash", "bench": "seat"})
        == path
    )
    coco = needs.package("pycocotools.coco").COCO(str(path))
    assert [(image["file_name"], image["width"], image["height"]) for image in coco.imgs.values()] == [
        ("a", 40, 30),
        ("b", 40, 30),
    ]
    assert [category["name"] for category in coco.cats.values()] == ["pole", "cash", "seat"]
    found = coco.loadAnns(coco.getAnnIds(imgIds=2))
    assert [(one["id"], one["category_id"], one["node_id"]) for one in found] == [(4, 3, 1), (5, 1, 2), (6, 1, 4)]
    for one in found:
        assert np.array_equal(coco.annToMask(one), frame["node_id"] == one["node_id"])
        assert (
            one["area"] == masks.area(one["segmentation"]) and one["bbox"] == masks.toBbox(one["segmentation"]).tolist()
        )


@pytest.mark.parametrize(("shape", "share"), [((1, 1), 1), ((37, 23), 0.5), ((90, 70), 0.01), ((1500, 1500), 2e-6)])
def test_masks_are_encoded_exactly_as_pycocotools_does(shape, share):
    masks, rng = needs.package("pycocotools.mask"), np.random.default_rng(0)
    ids = np.where(rng.random(shape) < share, rng.integers(1, 4, shape), 0)
    expected = {row: masks.encode(np.asfortranarray(ids == row, "u1"))["counts"].decode() for row in np.unique(ids)}
    assert {row: _compressed(lengths) for row, lengths in _run_lengths(ids)} == expected


def test_without_categories_each_name_is_one(frame, tmp_path):
    document = json.loads(gpurt.write_coco(tmp_path / "a.json", {"a": frame}, by="object_id").read_text())
    assert [category["name"] for category in document["categories"]] == ["bench", "post", "coin"]
    assert [(one["object_id"], one["category_id"]) for one in document["annotations"]] == [(0, 1), (1, 2), (3, 2)]


def test_mistakes_in_annotations_are_named(frame, tmp_path):
    for arguments, message in [
        ({"frames": [frame]}, "give each one a name"),
        ({"frames": frame}, "must be a dict"),
        ({"frames": [("a", frame)] * 2}, "given twice"),
        ({"frames": {"a": frame.color}}, "must be a Frame"),
        ({"by": "material_id"}, r"passes=\['material_id'\]"),
        ({"categories": {"post": 1}}, "all of them strings"),
        ({"categories": {"bnech": "seat"}}, "did you mean 'bench'"),
    ]:
        with pytest.raises(gpurt.GpurtError, match=message):
            gpurt.write_coco(tmp_path / "a.json", **{"frames": {"a": frame}} | arguments)
