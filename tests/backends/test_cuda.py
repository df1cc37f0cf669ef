"""The cuda backend's host side, on the PTX runner."""

import needs
import numpy as np
import pytest
from gpu import stand_in

import gpurt
from gpurt.backends import cuda, linker, pacing
from gpurt.backends.cubin import cubin_of
from gpurt.kernels.probe import PROBE
from gpurt.kernels.queries import OCCLUDED


@pytest.fixture(autouse=True)
def _runner():
    needs.ptx_runner()


def cornell(backend, **options):
    return gpurt.Tracer(gpurt.load("cornell"), backend, **options)


def test_tables_stay_on_the_device_and_a_render_leaves_nothing_there(monkeypatch):
    backend = stand_in.runner_backend()
    tracer, sent = cornell(backend), []
    tracer.render(size=(8, 8), spp=1)
    held = backend.cupy.machine.used
    monkeypatch.setattr(stand_in.ndarray, "set", lambda self, array, stream=None: sent.append(array))
    tracer.render(size=(8, 8), spp=1, camera=gpurt.Camera.look_at((0, 1, 2), (0, 0, 0)))
    assert not sent and backend.cupy.machine.used == held


def test_slow_launches_take_fewer_samples_and_can_be_interrupted(monkeypatch):
    backend, shares = stand_in.runner_backend(), []
    monkeypatch.setattr(pacing, "LAUNCH_SECONDS", 1e-9)
    tracer, options = cornell(backend), {"size": (128, 80), "spp": 2, "max_bounces": 0}
    frame = tracer.render(progress=shares.append, **options)
    assert [threads for name, _, threads in backend.cupy.launches if name == "gpurt_path"] == [4096, 4096, 6144, 6144]
    assert shares == pytest.approx([0, 0.2, 0.4, 0.7, 1])
    np.testing.assert_allclose(frame.color, cornell("cpu").render(**options).color)

    def interrupt(share):
        if share > 0:
            raise KeyboardInterrupt

    backend.cupy.launches.clear()
    with pytest.raises(KeyboardInterrupt):
        tracer.render(progress=interrupt, **options)
    assert len(backend.cupy.launches) == 1


def test_a_chosen_device_gets_its_own_code_and_the_current_one_is_left_alone():
    with stand_in.installed(stand_in.Cupy(gpus=(86, 75))) as cupy:
        assert cornell("cuda", device=1).occluded((0, 1, 0), (0, -1, 0))
        assert {device for _, device, _ in cupy.launches} == {1} and cupy.cuda.runtime.getDevice() == 0
        with pytest.raises(gpurt.GpurtError, match="no GPU 2: this machine has 2"):
            cornell("auto", device=2)


def test_out_of_memory_says_what_was_needed_and_what_was_free():
    tracer = cornell(stand_in.runner_backend(memory=8 * 2**20))
    with pytest.raises(gpurt.GpurtError, match=r"32\.0 MiB more is needed.* 8\.0 MiB free of 8\.0"):
        tracer.render(size=(1024, 1024))
    assert tracer.render(size=(4, 4), spp=1).color.any()


@pytest.mark.parametrize("architecture", [60, 70, 120, 990])
def test_any_gpu_from_sm_60_is_given_ptx_and_no_linker_is_loaded(architecture, monkeypatch, tmp_path):
    monkeypatch.setenv("GPURT_CACHE", str(tmp_path))
    monkeypatch.delattr(linker, "installed_linkers")
    assert stand_in.runner_backend(gpus=(architecture,)).cupy.loaded == ["ptx"]


def test_a_cached_cubin_is_used_unless_the_driver_refuses_it(monkeypatch, tmp_path):
    needs.linker()
    monkeypatch.setenv("GPURT_CACHE", str(tmp_path))
    cubin_of(PROBE, "mesh", 86)
    monkeypatch.delattr(linker, "installed_linkers")
    assert stand_in.runner_backend().cupy.loaded == ["cubin"]
    assert stand_in.runner_backend(gpus=(75,)).cupy.loaded == ["ptx"]
    assert stand_in.runner_backend(refusals={"cubin": "CUDA_ERROR_INVALID_IMAGE"}).cupy.loaded == ["ptx"]


def test_a_cubin_of_the_scenes_own_features_comes_before_one_of_a_general_variant(monkeypatch):
    needs.linker(80)
    monkeypatch.setenv("GPURT_FEATURES", "scene")
    offered, own, general = {}, cubin_of(OCCLUDED, frozenset(), 80).code, cubin_of(OCCLUDED, "mesh", 80).code
    lookup, loaded, load = cuda.cached_cubin, [], stand_in.Module.load
    monkeypatch.setattr(
        cuda, "cached_cubin", lambda k, variant, *rest: lookup(k, variant, *rest) if variant in offered else None
    )
    monkeypatch.setattr(stand_in.Module, "load", lambda self, code: (loaded.append(code), load(self, code)))
    for offered, expected in [({"mesh"}, general), ({"mesh", frozenset()}, own)]:  # noqa: B007
        assert cornell(stand_in.runner_backend(gpus=(80,))).occluded((0, 1, 0), (0, -1, 0))
        assert loaded[-1] == expected and own != general
