"""Grids of samples, against SciPy's interpolation, and the formulas that fill them."""

import numpy as np
import pytest
from reference import unit
from scipy.interpolate import RegularGridInterpolator
from shape_cases import as_traced, every_crossing, tracer_of

import gpurt
from gpurt.scene.formulas import Formula


@pytest.mark.parametrize("kind", ["noise", "specks"])
def test_inside_is_where_the_interpolated_field_is(rounding_backend, kind):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(9, 12, 7)) if kind == "noise" else 0.02 - (rng.random((33, 26, 41)) < 0.002)
    field = RegularGridInterpolator([np.linspace(-1, 1, n) for n in values.shape], values, "linear", False, 1.0)
    origins = 2 * unit(rng.normal(size=(400, 3)))
    directions = as_traced(rng.uniform(-0.8, 0.8, (400, 3)) - origins)
    found = every_crossing(tracer_of(gpurt.IsoSurface(values, inside="below"), rounding_backend), origins, directions)
    t = np.linspace(0, 4, 1000)
    expected = field(origins[:, None] + t[:, None] * directions[:, None]) < 0
    inside = (found[:, None] < t[:, None]).sum(axis=-1) % 2 == 1
    is_clear = np.abs(found[:, None] - t[:, None]).min(axis=-1) > 1e-4
    assert expected.sum() > 500
    assert np.array_equal(inside[is_clear], expected[is_clear])


def test_a_sampled_sphere_converges_and_is_shaded_smoothly(backend):
    directions = unit(np.random.default_rng(1).normal(size=(500, 3)))
    for count in (17, 65):
        shape = gpurt.Implicit(lambda x, y, z: x * x + y * y + z * z - 0.64, resolution=count)
        hits = tracer_of(shape, backend).intersect(2 * directions, -directions)
        # Interpolation overstates each square by h^2 / 4 at most.
        assert np.abs(hits.t - 1.2).max() < 1.02 * 0.75 * (2 / (count - 1)) ** 2 / 1.6
        assert np.abs(hits.shading_normal - directions).max() < 1e-4


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32])
def test_the_outside_is_the_side_that_the_border_is_on(dtype):
    mask = np.pad(np.ones((2, 3, 4), dtype), 1)
    for values in (mask, mask == 0):
        hits = tracer_of(gpurt.IsoSurface(values, 0.5, (0, 0, 0), (3, 4, 5)), "cpu").intersect((1.5, 2, 9), (0, 0, -1))
        assert hits.t == pytest.approx(4.5) and hits.front_face and hits.face_id == 0


def test_values_that_are_not_finite_are_outside_or_refused():
    shape = gpurt.Implicit("sqrt(0.5 - x) - 1", resolution=41)
    t = every_crossing(tracer_of(shape, "cpu"), np.array([(-2.0, 0.1, 0.1)]), np.array([(1.0, 0, 0)]))
    assert np.allclose(t[0, :-1], (1.5, 2.5), atol=1e-4)
    with pytest.raises(gpurt.GpurtError, match="finite"):
        gpurt.IsoSurface(np.full((2, 2, 2), np.nan))


def test_a_level_that_is_never_reached_is_reported():
    with pytest.warns(gpurt.SceneWarning, match="no surface"):
        tracer_of(gpurt.IsoSurface(np.ones((3, 3, 3))), "cpu")


def test_formulas_are_arithmetic():
    x, y, z = np.random.default_rng(2).uniform(0.1, 1, (3, 10))
    formula = Formula("-x^2 + 2 * y^3 / z\n - max(sin(pi * x), hypot(y, z)) % 0.3")
    assert np.allclose(formula(x, y, z), -(x**2) + 2 * y**3 / z - np.maximum(np.sin(np.pi * x), np.hypot(y, z)) % 0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"function": "x.real"}, "only numbers"),
        ({"function": "[x][0]"}, "only numbers"),
        ({"function": "print(x)"}, "unknown function"),
        ({"function": "w + 1"}, "unknown name"),
        ({"function": "min(x)"}, "takes 2"),
        ({"function": "x +"}, "not a formula"),
        ({"function": "9" * 400}, "not a formula"),
        ({"function": "-" * 3000 + "x"}, "deep|not a formula"),
        ({"function": "x" * 5000}, "limit"),
        ({"function": "+".join("x" * 90), "resolution": 400}, "lower the resolution"),
        ({"function": "x", "resolution": 4000}, "at most"),
        ({"function": "x", "resolution": (8, 8)}, "three"),
        ({"function": lambda x, y, z: x > 0}, "real number"),
        ({"function": "9 ^ 9 ^ 9 ^ 9"}, "real number"),
    ],
)
def test_bad_functions_are_refused(options, message):
    with pytest.raises(gpurt.GpurtError, match=message):
        tracer_of(gpurt.Implicit(**options), "cpu")


def test_npy_files(tmp_path):
    path, values = tmp_path / "field.npy", np.arange(24.0).reshape(2, 3, 4)
    np.save(path, values)
    assert np.array_equal(gpurt.IsoSurface(path).values, values)
    whole = path.read_bytes()
    np.save(path, values.astype(object))
    for content in (
        path.read_bytes(),
        whole[:-8],
        whole[:20],
        b"",
        whole.replace(b"(2, 3, 4), }    ", b"(999,999,999), }"),
    ):
        path.write_bytes(content)
        with pytest.raises(gpurt.GpurtError, match=r"field\.npy"):
            gpurt.IsoSurface(path)
