"""IES files, written from formulas and read back."""

import gzip

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import gpurt

VERTICAL = np.array([0, 10, 25, 45, 90, 120, 180.0])


def ies_text(horizontal, vertical, candelas, *, kind=1, head="IESNA:LM-63-2002", tilt="NONE", factors=(1, 1, 1)):
    multiplier, ballast, second = factors
    header = f"1 -1 {multiplier} {len(vertical)} {len(horizontal)} {kind} 2 0 0 0\n{ballast} {second} 40"
    rows = (" ".join(f"{value:.9g}" for value in row) for row in (vertical, horizontal, *candelas))
    return "\n".join([head, "[TEST] a formula", f"TILT={tilt}", header, *rows, ""])


SMALL = ies_text([0], [0, 90, 180], [[100, 50.5, 0]])


@pytest.fixture
def read(tmp_path):
    def written_and_read(text, **options):
        (tmp_path / "lamp.ies").write_bytes(text if isinstance(text, bytes) else text.encode())
        return gpurt.load_ies(tmp_path / "lamp.ies", **options)

    return written_and_read


def at(profile, around, away):
    axes = np.linspace(0, 360, len(profile)), np.linspace(0, 180, profile.shape[1])
    return RegularGridInterpolator(axes, np.float64(profile))((np.mod(around, 360), away))


def cos(degrees):
    return np.cos(np.radians(degrees))


def sin(degrees):
    return np.sin(np.radians(degrees))


SYMMETRIES = {
    "round": ([0], lambda c: 0 * c),
    "quadrants": ([0, 15, 45, 90], lambda c: cos(2 * c)),
    "about 0-180": ([0, 30, 90, 135, 180], cos),
    "about 90-270": ([90, 120, 180, 255, 270], sin),
    "none": ([0, 45, 90, 200, 300, 360], lambda c: sin(c + 20)),
    "a step short": ([0, 90, 180, 270], lambda c: sin(c + 20)),
}


@pytest.mark.parametrize("name", SYMMETRIES)
def test_type_c_in_every_symmetry(read, name):
    angles, curve = np.array(SYMMETRIES[name][0], float)[:, None], SYMMETRIES[name][1]

    def candelas(around):
        return 200 - VERTICAL + 15 * curve(around)

    profile = read(ies_text(angles[:, 0], VERTICAL, candelas(angles)))
    images = {"round": [angles + 77], "quadrants": [180 - angles, 180 + angles, -angles], "about 0-180": [-angles]}
    for around in [angles, *(images | {"about 90-270": [180 - angles]}).get(name, [])]:
        np.testing.assert_allclose(at(profile, around, VERTICAL), candelas(around), rtol=1e-6)
    np.testing.assert_allclose(profile[0], profile[-1], rtol=1e-6)
    assert at(profile, angles[0, 0], 17.5) == pytest.approx(candelas(angles)[0, 1:3].mean())


@pytest.mark.parametrize(("vertical", "lit", "dark"), [([0, 90], 90, 90.1), ([90, 180], 90, 89.9)])
def test_there_is_no_light_beyond_the_measured_angles(read, vertical, lit, dark):
    np.testing.assert_allclose(at(read(ies_text([0], vertical, [[7, 7]])), 0, [lit, dark]), [7, 0], atol=1e-6)


@pytest.mark.parametrize("first", [-80, 0])
@pytest.mark.parametrize("kind", ["A", "B"])
def test_types_a_and_b(read, kind, first):
    """Each measured direction is reached by two turns of the beam, in the order that its goniometer makes them."""
    horizontal, vertical = np.arange(first, 81, 10.0), np.arange(-60, 61, 10.0)
    candelas = 300 + horizontal[:, None] + 2 * vertical
    profile = read(ies_text(horizontal, vertical, candelas, kind={"A": 3, "B": 2}[kind]))
    for across, rise in [(40, 30), (-55, 20), (25, -45), (0, 0), (10, 75)]:
        # The beam runs along -z, and +y is its top, so the 90 degree plane lies toward -x.
        swing, lift = gpurt.rotate((0, 1, 0), -across), gpurt.rotate((1, 0, 0), rise)
        x, y, z = (swing @ lift if kind == "A" else lift @ swing)[:3, :3] @ (0, 0, -1)
        expected = (300 + (across if first else abs(across)) + 2 * rise) * (rise <= 60)
        assert at(profile, np.degrees(np.arctan2(-x, y)), np.degrees(np.arccos(-z))) == pytest.approx(
            expected, rel=1e-4
        )
    assert not profile[:, profile.shape[1] // 2 + 1 :].any()


@pytest.mark.parametrize(
    ("head", "expected"),
    [("A label of 1986", 30), ("IESNA91", 30), ("IESNA:LM-63-1995", 6), ("IESNA:LM-63-2002", 6), ("IES:LM-63-2019", 6)],
)
def test_the_second_factor_counts_only_before_1995(read, head, expected):
    assert read(ies_text([0], [0, 180], [[1, 0]], head=head, factors=(2, 3, 5))).max() == expected


def test_tilt_tables(read, tmp_path):
    table = "1\n3\n0 45 90\n1 0.8 0.9"
    included, beside = (SMALL.replace("NONE", source) for source in (f"INCLUDE\n{table}", "lamp.tlt"))
    with pytest.warns(gpurt.SceneWarning, match="its TILT file 'lamp.tlt' cannot be found"):
        assert read(beside, tilt=30).max() == 100
    (tmp_path / "LAMP.TLT").write_text(table)
    for text in (included, beside):
        assert read(text, tilt=67.5).max() == pytest.approx(85)
        with pytest.warns(gpurt.SceneWarning, match="depends on its tilt, which is taken as 0"):
            assert read(text).max() == 100
        with pytest.raises(gpurt.GpurtError, match="runs from 0 to 90 degrees, and tilt is 120"):
            read(text, tilt=120)


@pytest.mark.parametrize(
    "text",
    [
        SMALL.replace("\n", "\r\n") + "END\r\n\x1a",
        SMALL.replace("TILT=NONE", "tilt = none ").replace("100 ", "100,\n\t"),
        SMALL.replace("formula", "45\xb0").encode("cp1252"),
        SMALL.encode("utf-16"),
        gzip.compress(SMALL.encode()),
    ],
    ids=["dos", "spacing", "cp1252", "utf-16", "gzip"],
)
def test_as_files_are_saved(read, text):
    assert read(text).tolist() == [[100, 50.5, 0]] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line starts with TILT="),
        (SMALL[:-3], "ends after 2 of its 3 candela values"),
        (SMALL.replace("50.5", "50,5"), "1 numbers follow its 3 x 1 candela values"),
        (SMALL.replace("50.5", "nan"), "'nan' is not a finite number"),
        (SMALL.replace("1 -1 1 3", "1 -1 1 3e12"), "of its 3,000,000,000,000 vertical angles"),
        (SMALL.replace("1 -1 1 3", "1 -1 1 2.5"), "must be a whole number above 0, not 2.5"),
        (SMALL.replace("1 -1 1", "1 -1 0"), "come to 0, and must be above 0"),
        (SMALL.replace("1 -1 1", "1 -1 1e30"), "the limit is 1e\\+15"),
        (SMALL.replace("0 90 180", "0 190 180"), "vertical angles must rise, but 180 follows 190"),
        (SMALL.replace("0 90 180", "-90 0 90"), "type C needs two or more vertical angles from 0 to 180"),
        (ies_text([0, 60], [0, 90], np.ones((2, 2))), "type C needs horizontal angles .* not 0 to 60"),
        (ies_text([0, 180], [0, 90], np.ones((2, 2)), kind=2), "type B needs horizontal angles"),
        (ies_text([0], [0, 90], [[1, 1]], kind=4), "photometric type must be 1"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(gpurt.GpurtError, match=f"lamp.ies: .*{message}"):
        read(text)


def test_what_is_approximated_is_reported(read):
    with pytest.warns(gpurt.SceneWarning, match="1 of its candela values are negative"):
        assert read(SMALL.replace("50.5", "-0.2")).tolist() == [[100, 0, 0]] * 2
    with pytest.warns(gpurt.SceneWarning, match="detail finer than"):
        read(ies_text([0], [0, 0.03, 0.07, 180], [[0, 9, 0, 0]]))


def test_a_scene_file_names_a_profile(tmp_path):
    (tmp_path / "lamp.ies").write_text(SMALL)
    lights = "".join(f'[[lights]]\ntype = "{kind}"\nprofile = "lamp.ies"\n' for kind in ("point", "spot"))
    (tmp_path / "room.toml").write_text(f"version = 1\n{lights}")
    point, spot = (node.content for node in gpurt.load(tmp_path / "room.toml").nodes)
    assert point.profile is spot.profile and point.profile[0].tolist() == [100, 50.5, 0]


def test_a_measured_street_light(corpus):
    """It is symmetric about its 0-180 plane, and its label says that no light goes up."""
    path = corpus / "ies" / "ASA_15M_R2.ies"
    measured = np.array(path.read_text().split()[-37 * 73 :], float).reshape(73, 37)
    profile = gpurt.load_ies(path)
    np.testing.assert_array_equal(profile[:73, :37], measured)
    np.testing.assert_array_equal(profile[::-1], profile)
    assert profile.shape == (145, 73) and not profile[:, 37:].any()
