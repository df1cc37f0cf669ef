"""The NFF reader, and the ray counts that Haines published for his Standard Procedural Databases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpurt

VIEW = "v\nfrom 0 0 2\nat 0 0 0\nup 0 1 0\nangle 90\nhither 0.5\nresolution 5 5\n"
LIT = VIEW + "l 0 0 7\n"
SQUARE = "p 4\n-9 -8 0\n9 -8 0\n9 9 0\n-9 9 0\n"
KINDS = ("camera_hits", "reflection", "refraction", "shadow")
PUBLISHED = {
    "balls": (263169, 175095, 0, 954368),
    "gears": (245086, 304643, 207564, 2246955),
    "mount": (173125, 354769, 354769, 412922),
    "rings": (263169, 315236, 0, 1085002),
    "teapot": (161120, 225248, 0, 407656),
    "tetra": (49788, 0, 0, 46112),
    "tree": (169836, 0, 0, 1097419),
}


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "scene.nff").write_bytes(text.encode(encoding))
        return gpurt.load(tmp_path / "scene.nff")

    return load


@pytest.mark.parametrize("name", PUBLISHED)
def test_ray_counts_match_the_published_ones(corpus, name):
    rays = gpurt.Tracer(gpurt.load(corpus / "nff" / f"{name}.nff"), "cpu").render(size=(513, 513)).stats.rays
    assert rays["camera"] == 513 * 513
    for kind, published in zip(KINDS, PUBLISHED[name], strict=True):
        assert rays[kind] == pytest.approx(published, rel=0.01 if kind == "camera_hits" else 0.1), kind


@pytest.mark.parametrize("name", PUBLISHED)
def test_cuda_sends_the_same_rays(cuda, corpus, name):
    scene = gpurt.load(corpus / "nff" / f"{name}.nff")
    expected, found = (gpurt.Tracer(scene, backend).render(size=(48, 48)) for backend in ("cpu", cuda))
    assert found.stats.rays == pytest.approx(expected.stats.rays, rel=0.002)
    assert np.mean(np.abs(found.color - expected.color) > 0.01) < 0.005


def test_shading_is_the_classical_formula(backend, load):
    """The outermost pixel centres span the angle, so they see the floor at -2 and 2."""
    frame = gpurt.Tracer(
        load(f"b 0 0.5 1\n{LIT}l 0 0 7 0.2 0 0\nf 1 0.5 0.25 0.8 0.3 4 0 0\n{SQUARE}"), backend
    ).render()
    points = np.stack([*np.meshgrid(np.arange(-2, 3), np.arange(-2, 3)), np.zeros((5, 5))], axis=-1)
    to_light, mirrored = (
        v / np.linalg.norm(v, axis=-1, keepdims=True) for v in ([0, 0, 7] - points, np.add(points, [0, 0, 2]))
    )
    shine = np.maximum(0, np.sum(to_light * mirrored, axis=-1, keepdims=True)) ** 4
    color = 0.8 * np.array([1, 0.5, 0.25])
    expected = 0.1 * color + [0.7, 0.5, 0.5] * (color * to_light[..., 2:] + 0.3 * shine) + 0.3 * np.array([0, 0.5, 1])
    np.testing.assert_allclose(frame.color, expected, rtol=1e-4)
    assert frame.stats.rays == {"camera": 25, "camera_hits": 25, "reflection": 25, "refraction": 0, "shadow": 50}


def test_the_path_tracer_finds_the_target_as_brightly_lit(load):
    frame = gpurt.render(load(LIT + SQUARE), backend="cpu", integrator="path", size=(101, 101))
    np.testing.assert_allclose(frame.color[50, 50], 1, rtol=1e-3)


def test_each_primitive_is_where_the_file_puts_it(load):
    scene = load(
        LIT
        + "s 10 0 0 0.5  c 20 -1 0 0.25 20 1 0 0.25 # A cylinder.\n"
        + "c\n30 -1 0 0.5\n30 1 0 0\n"
        + "p 3 39 -1 0 41 -1 0 40 1 0\n"
        + "p 6 2 1 0 1 1 0 1 2 0 0 2 0 0 0 0 2 0 0\n"
        + "pp 3 49 -1 0 0 3 4  51 -1 0 0 3 4  50 1 0 0 3 4"
    )
    tracer = gpurt.Tracer(scene, "cpu")
    probes = [(10, 0), (20, 0), (30, 0), (40, 0), (0.5, 1.25), (50, 0), (1.25, 1.25)]
    hits = tracer.intersect([(x, y, 1) for x, y in probes], (0, 0, -1))
    np.testing.assert_allclose(hits.t, [0.5, 0.75, 0.75, 1, 1, 1, np.inf], rtol=1e-5)
    assert hits.object_id.tolist() == [0, 1, 2, 3, 3, 4, -1]
    assert hits.face_id[3:6].tolist() == [0, 1, 2]
    np.testing.assert_allclose(hits.shading_normal[5], [0, 0.6, 0.8], atol=1e-4)
    assert not tracer.occluded((20, 5, 0), (0, -1, 0)), "a cylinder has no caps"


def test_a_fill_applies_to_what_follows(load):
    scene = load(f"{LIT}{SQUARE}f 1 0 0 0.5 0.1 9 0.7 1.3\n{SQUARE}s 0 0 0 1")
    plain, glass, ball = (node.material for node in scene.nodes[:3])
    assert (plain.color.tolist(), glass.color.tolist(), ball) == ([1, 1, 1], [0.5, 0, 0], glass)
    assert (glass.reflection[0], glass.shininess, glass.transmission[0], glass.ior) == (0.1, 9, 0.7, 1.3)
    assert scene.camera.near == 0.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_as_windows_saves_it(load, encoding):
    scene = load(f"# café\n{LIT}S\t+1. .5 -2E0 1".replace("\n", "\r\n"), encoding)
    assert scene.nodes[0].content.center.tolist() == [1, 0.5, -2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Nothing.", "line 1: this file is empty"),
        ("1 2 3", "line 1: '1' is not an NFF keyword"),
        (LIT + "\n# s\nhex 0 0 0 1", "line 11: 'hex' is not an NFF keyword"),
        (LIT + "s 0 0 nan 1", "line 9: 'nan' is not"),
        (LIT + "s 0 0 -nan 1", "line 9: '-nan' is not a number"),
        (LIT + "s 0 0\n1,5 1", "line 10: '1,5' is not a number"),
        (LIT + "s 0 0 1e99 1", "line 9: '1e99' is not a number"),
        (LIT + "s 0 0 1\ns 0 0 0 1", "line 9: 's' has 3 numbers after it; write it as: s x y z radius"),
        (LIT + "l 1 2 3 4", r"line 9: .* l x y z \[r g b\]"),
        (LIT + "l 1 2 3 -1 0 0", "line 9: PointLight.intensity"),
        (LIT + "p 2000000000 0 0 0", "line 9: p 2e.09 has 3 numbers"),
        (LIT + "pp", "line 9: 'pp' has no numbers"),
        (LIT + "f 1 1 1 1 0 -3 0 1", "line 9: Phong.shininess"),
        (LIT.replace("angle 90", "angle 200"), "line 5: the angle is 200"),
        (LIT.replace("angle 90", ""), "line 2: the view has no 'angle'"),
        (LIT.replace("5 5", "5 0"), "line 7: Settings.size"),
        (LIT.replace("up 0 1 0", "up 0 0 1"), "line 4: .*up"),
    ],
)
def test_errors_name_the_line(load, text, message):
    with pytest.raises(gpurt.GpurtError, match=f"scene.nff, {message}"):
        load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIT + "s 0 0 0 -1\ns 0 0 0 -2", r"line 9: a negative radius .*\(2 times in all\)"),
        (LIT + "c 0 0 0 1 0 0 0 2", "line 9: a sphere or a cone has no size"),
        (LIT + "p 2 0 0 0 1 1 1\np 0\n" + SQUARE, "line 9: a polygon has fewer than three"),
        (LIT + SQUARE + "p 0", "line 14: a polygon has fewer than three"),
        (LIT + "f 1 1 1 2 0 0 0 0", "line 9: .* is clamped"),
        (LIT + "f 1 1 1 1 0 0 1 0", "line 9: .* taken as 1"),
        (LIT + "angle 30", "line 9: the view is given again"),
        (VIEW, "line 1: there is no light"),
        ("l 1 1 1", "line 1: there is no view"),
    ],
)
def test_what_is_approximated_is_reported_once(load, text, message):
    with pytest.warns(gpurt.SceneWarning, match=message) as caught:
        load(text)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore::gpurt.SceneWarning", "error::RuntimeWarning")
def test_a_damaged_file_is_read_or_refused_in_one_line(load):
    words = f"b 0 0 1 {LIT} f 1 1 1 1 0 9 0.5 1.5 {SQUARE} s 0 0 0 1 c 0 0 0 1 0 0 1 0".split()

    @given(st.dictionaries(st.integers(0, len(words) - 1), st.sampled_from(["", "0", "-1", "1e15", "1e-30", "p", "é"])))
    def check(changes):
        try:
            assert load(" ".join(changes.get(place, word) for place, word in enumerate(words))).settings.spp == 1
        except gpurt.GpurtError as error:
            assert ", line 1: " in str(error)
            assert "\n" not in str(error)

    check()
