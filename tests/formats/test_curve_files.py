"""Mitsuba's and pbrt's curves, against Mitsuba's own hits and SciPy's splines."""

import random

import needs
import numpy as np
import pytest
from random_scenes import only_our_complaints

import gpurt
from gpurt import GpurtError, SceneWarning

STRANDS = (
    "-1 0 0 .1\n-.5 .6 .2 .15\n0 -.4 0 .1\n.5 .5 -.3 .05\n1 0 0 .1\n\n-1 1 0 .1\n0 1.2 0 .1\n.5 1 0 .2\n1 1.3 0 .1\n"
)
CONTROLS = np.random.default_rng(2).uniform(-1, 1, (7, 3)).round(3)
CURVE = f'Shape "curve" "point3 P" [{" ".join(map(str, CONTROLS.ravel()))}] "float width0" .2 "float width1" .1 '
TUBE = CURVE + '"string type" "cylinder" '


def mitsuba_file(folder, kind, strands=STRANDS):
    (folder / "strands.txt").write_text(strands)
    place = '<transform name="to_world"><scale x="2" y="1.5" z="1"/><translate z="1"/></transform>'
    shape = f'<shape type="{kind}"><string name="filename" value="strands.txt"/>{place}</shape>'
    (folder / "a.xml").write_text(f'<scene version="3.0.0">{shape}</scene>')
    return folder / "a.xml"


def pbrt_nodes(folder, text, **options):
    (folder / "a.pbrt").write_text(text)
    return gpurt.load(folder / "a.pbrt", **options).nodes


@pytest.mark.filterwarnings("ignore::gpurt.SceneWarning")
@pytest.mark.parametrize(("kind", "tolerance"), [("linearcurve", 1e-4), ("bsplinecurve", 0.02 * 0.2)])
def test_mitsubas_hits_lie_on_our_tubes(tmp_path, kind, tolerance):
    """Splines are flattened to within 2% of their radius. Mitsuba leaves their ends open, and ours are round."""
    mitsuba, path = needs.mitsuba(), mitsuba_file(tmp_path, kind)
    theirs, origins = (
        mitsuba.load_file(str(path)),
        np.random.default_rng(0).uniform((-2, -1, 4), (2, 2.5, 4), (5000, 3)),
    )
    found = [theirs.ray_intersect(mitsuba.Ray3f(origin.tolist(), [0, 0, -1])) for origin in origins]
    t, cosines = np.array([(hit.t, hit.n[2]) for hit in found]).T
    ours, is_square_on = gpurt.Tracer(gpurt.load(path), "cpu").intersect(origins, (0, 0, -1)), cosines > 0.5
    assert is_square_on.sum() > 150
    errors = np.abs(ours.t[is_square_on] - t[is_square_on]) * cosines[is_square_on]
    assert errors.max() < tolerance
    if kind == "linearcurve":
        assert np.array_equal(ours.hit, np.isfinite(t))


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("basis", ["bezier", "bspline"])
def test_pbrts_curves_follow_scipys(tmp_path, basis, degree):
    spans = 6 // degree if basis == "bezier" else 7 - degree
    knots = np.r_[0, np.arange(spans + 1).repeat(degree), spans] if basis == "bezier" else np.arange(-degree, 8)
    shares = np.linspace(0, 1, 400)
    exact = needs.package("scipy.interpolate").BSpline(knots, CONTROLS, degree)(shares * spans)
    exact = np.column_stack([exact, 0.1 - 0.05 * shares])
    (node,) = pbrt_nodes(tmp_path, f'{TUBE} "string basis" "{basis}" "integer degree" {degree}', strict=True)
    rows = np.column_stack([node.content.points, node.content.radius])
    offsets, sides = exact[:, None] - rows[:-1], np.diff(rows, axis=0)
    along = ((offsets * sides).sum(axis=-1) / (sides**2).sum(axis=-1)).clip(0, 1)
    assert np.linalg.norm(offsets - along[..., None] * sides, axis=-1).min(axis=1).max() < 0.02 * 0.1
    assert np.allclose(rows[[0, -1]], exact[[0, -1]])


def test_pbrts_strands_that_look_alike_are_one_shape(tmp_path):
    with pytest.warns(SceneWarning, match="flat curve is drawn as a round tube"):
        three, moved = pbrt_nodes(tmp_path, f"{CURVE}\n{TUBE}\n{TUBE}\nTranslate 1 2 3\n{TUBE}")
    assert len(three.content.counts) == 3 and moved.transform[:3, 3].tolist() == [1, 2, 3]
    assert np.array_equal(three.content.points, np.tile(moved.content.points, (3, 1)))
    with pytest.warns(SceneWarning, match="skipped"):
        assert not pbrt_nodes(tmp_path, TUBE, points_and_curves=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Shape "curve"', "needs 4 points"),
        (TUBE + '"integer degree" 4', "degree 2 or 3"),
        (TUBE.replace('" .2', '" -.2'), "width must be"),
    ],
)
def test_a_damaged_pbrt_curve_is_refused(tmp_path, text, message):
    with pytest.raises(GpurtError, match=rf"a\.pbrt:1: .*{message}"):
        pbrt_nodes(tmp_path, text)


@pytest.mark.parametrize(
    ("strands", "message"),
    [
        (STRANDS + "1 2 3", ":11: a control point needs 4"),
        (STRANDS + "\n1 2 3 4", ":12: this curve needs at least 4"),
        (STRANDS + "1 2 3 -4", ":11: .* not negative"),
        ("0 0 0 0\n9 9 9 0\n" * 80_000, "points on curves, the limit"),
    ],
    ids=["cut", "short", "negative", "swelling"],
)
def test_a_damaged_mitsuba_curve_is_refused(tmp_path, strands, message):
    with pytest.raises(GpurtError, match=message):
        gpurt.load(mitsuba_file(tmp_path, "bsplinecurve", strands))


def test_fuzzed_curves_are_read_or_refused(tmp_path):
    chance, words = random.Random(0), ["-", "9", "nan", "1e30", "\n", "\n\n", "", " ", "0"]
    for _ in range(100):
        strands, statement = list(STRANDS), list(TUBE)
        for text in (strands, statement):
            text[chance.randrange(len(text))] = chance.choice(words)
        with only_our_complaints():
            assert np.isfinite(gpurt.load(mitsuba_file(tmp_path, "bsplinecurve", "".join(strands))).bounds).all()
        with only_our_complaints():
            assert all(np.isfinite(node.bounds).all() for node in pbrt_nodes(tmp_path, "".join(statement)))
