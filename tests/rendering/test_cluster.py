"""Real Dask clusters, of processes on this machine that listen on loopback."""

import os
import signal
import socket
import sys
import threading

import needs
import numpy as np
import pytest
from long_renders import SIZE, assert_same, cornell, finish, send, start, wait_until

import gpurt
from gpurt.cli import main
from gpurt.cluster import clients, sharing, tasks, workers
from gpurt.images import read_image

CAMERAS = [gpurt.Camera.look_at((x, 1, 4), (0, 1, 0)) for x in np.linspace(-1, 1, 11)]


@pytest.fixture(scope="module")
def cluster():
    needs.package("distributed")
    cornell().render(size=SIZE, spp=1)  # So that the workers find the kernel compiled.
    with clients.local_cluster(2, "cpu", 1) as client:
        yield client


@pytest.fixture
def spread(cluster):
    """The options that send a render to the cluster."""
    wait_until(lambda: len(cluster.nthreads()) == 2, step=0.1)
    return {"client": cluster, "worker_backend": "cpu"}


def test_the_picture_is_that_of_one_process(spread):
    options, seen = {"size": SIZE, "spp": 300, "seed": 4, "passes": ["albedo", "alpha", "variance"]}, []
    frame, expected = cornell().render(callback=seen.append, **options, **spread), cornell().render(**options)
    assert_same(frame, expected)
    for name in options["passes"]:
        np.testing.assert_allclose(frame[name], expected[name], rtol=1e-4, atol=1e-6)
    assert len(seen) > 1 and frame.stats.backend == "cpu"
    assert_same(seen[0], cornell().render(size=SIZE, spp=seen[0].settings.spp, seed=4))


def test_workers_learn_the_same_guide(spread):
    options = {"size": SIZE, "spp": 40, "guiding": True}
    assert_same(cornell().render(**options, **spread), cornell().render(**options))


def test_the_scene_goes_once_to_each_worker_and_is_dropped_afterwards(cluster, spread, tmp_path):
    def count_builds():
        from gpurt.cluster import tasks

        real, tasks.builds = tasks._build_scene, []
        tasks._build_scene = lambda *given: tasks.builds.append(real(*given))

    def report():
        from gpurt.cluster import tasks

        return len(tasks.builds), len(tasks._scenes)

    (tmp_path / "one.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 2 3\nf 1 3 4\n")
    tracer = gpurt.Tracer(gpurt.load(tmp_path / "one.obj"), "cpu")
    (tmp_path / "one.obj").unlink()
    cluster.run(count_builds)
    assert_same(tracer.render(size=SIZE, spp=2000, **spread), tracer.render(size=SIZE, spp=2000))
    assert list(cluster.run(report).values()) == [(1, 0), (1, 0)]
    wait_until(lambda: not cluster.cluster.scheduler.tasks)


def test_a_choice_of_objects_reaches_the_workers(spread):
    tracer = cornell(objects=[0, 2, 7])
    assert_same(tracer.render(size=SIZE, spp=9, **spread), tracer.render(size=SIZE, spp=9))


def test_adaptive_sampling_and_checkpoints_cross_to_and_from_a_cluster(spread, tmp_path):
    options = {"size": SIZE, "noise": 0.09, "adaptive": True}
    kept = options | {"checkpoint": tmp_path / "kept"}
    cornell().render(callback=lambda frame: frame.settings.spp >= 4, **kept)
    assert cornell().render(callback=lambda frame: frame.settings.spp >= 16, **kept, **spread).settings.spp == 16
    assert_same(cornell().render(**kept, **spread), cornell().render(**options))
    assert_same(cornell().render(**kept), cornell().render(**options))


def test_a_time_limit_leaves_no_gap_in_the_samples(spread):
    frame = cornell().render(size=SIZE, time_limit=0.5, **spread)
    assert frame.stats.stopped_by == "time_limit"
    assert_same(frame, cornell().render(size=SIZE, spp=frame.settings.spp))


@pytest.mark.parametrize("limits", [{"spp": 5}, {"noise": 0.1, "adaptive": True}], ids=str)
def test_frames_as_tasks(spread, limits):
    tracer, shares = cornell(), []
    frames = tracer.render_frames(CAMERAS, size=SIZE, progress=shares.append, **limits, **spread)
    for camera, frame in zip(CAMERAS, frames, strict=True):
        assert_same(frame, tracer.render(camera, SIZE, **limits))
    assert shares[-1] == 1.0


def test_stopping_frees_workers_from_endless_frames(spread):
    stop = threading.Event()
    threading.Timer(0.7, stop.set).start()
    assert list(cornell().render_frames(CAMERAS, size=(64, 64), spp=2**24, stop=stop, **spread)) == []
    assert_same(cornell().render(size=SIZE, spp=3, **spread), cornell().render(size=SIZE, spp=3))


@pytest.mark.parametrize("victims", [1, 2])
def test_workers_killed_midway_change_nothing(cluster, spread, victims):
    living = list(cluster.run(os.getpid).values())[:victims]

    def kill(frame):
        while living and 10 < frame.settings.spp < 1500:
            os.kill(living.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    frame = cornell().render(size=SIZE, spp=3000, callback=kill, **spread)
    assert not living
    assert_same(frame, cornell().render(size=SIZE, spp=3000))


def test_a_worker_with_another_version_is_refused(cluster, spread):
    def claim(version):
        import gpurt

        gpurt.__version__ = version

    worker = next(iter(cluster.nthreads()))
    cluster.run(claim, "0.0.1", workers=[worker])
    try:
        with pytest.raises(gpurt.GpurtError, match=f"worker {worker} has gpurt 0.0.1, and this is {gpurt.__version__}"):
            cornell().render(size=SIZE, **spread)
    finally:
        cluster.run(claim, gpurt.__version__)
    with pytest.raises(gpurt.GpurtError, match=r"not 0\.0\.1"):
        cluster.submit(tasks.perform, "token", "0.0.1", "cpu", None, None).result()


def test_a_worker_that_joins_with_another_version_is_left_out(cluster, spread, monkeypatch, caplog):
    (old, late), real, shown = cluster.nthreads(), cluster.nthreads, []
    monkeypatch.setattr(cluster, "nthreads", lambda: real() if shown else {old: 1})
    monkeypatch.setattr(workers, "_REFRESH_SECONDS", 0.0)
    cluster.run(lambda: setattr(sys.modules["gpurt"], "__version__", "0.0.1"), workers=[late])
    try:
        frame = cornell().render(size=SIZE, spp=200, callback=shown.append, **spread)
    finally:
        cluster.run(lambda version: setattr(sys.modules["gpurt"], "__version__", version), gpurt.__version__)
    assert f"worker {late} has gpurt 0.0.1" in caplog.text
    assert_same(frame, cornell().render(size=SIZE, spp=200))


def test_a_worker_that_lacks_the_backend_is_named(cluster):
    with pytest.raises(gpurt.GpurtError, match=r"worker tcp://127\.0\.0\.1:\d+: cannot use CUDA"):
        cornell().render(size=SIZE, client=cluster, worker_backend="cuda")


def test_a_local_cluster_listens_on_loopback_alone(cluster, spread):
    psutil = needs.package("psutil")
    for process in [os.getpid(), *cluster.run(os.getpid).values()]:
        hosts = {link.laddr.ip for link in psutil.Process(process).net_connections() if link.status == "LISTEN"}
        assert hosts == {"127.0.0.1"}


@pytest.fixture
def empty_cluster():
    distributed = needs.package("distributed")
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_without_workers_is_given_up(empty_cluster, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.1)
    with pytest.raises(gpurt.GpurtError, match="no workers"):
        cornell().render(size=SIZE, client=empty_cluster)


def test_a_scheduler_that_goes_is_an_error(empty_cluster):
    tracer = cornell()
    with pytest.raises(gpurt.GpurtError, match="connection to the cluster is lost"):
        threading.Timer(0.5, empty_cluster.cluster.close).start()
        tracer.render(size=SIZE, client=empty_cluster)


def test_ranges_join_in_any_order():
    for order in np.random.default_rng(0).permuted(np.tile(np.arange(6), (20, 1)), axis=1).tolist():
        waiting, empty = {}, gpurt.rendering.film.Sums.zeros((1, 1), False)
        for index in order:
            sharing._join(waiting, index, index + 1, empty._replace(color=empty.color + 2**index))
        assert list(waiting) == [0] and waiting[0][0] == 6 and (waiting[0][1].color == 63).all()


def test_each_local_worker_gets_one_of_the_visible_gpus(monkeypatch):
    monkeypatch.setattr("gpurt.backends.cuda_setup.import_cupy", lambda: None)
    monkeypatch.setattr("gpurt.backends.cuda_setup.count_devices", lambda _: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, GPU-ab")
    monkeypatch.setenv("GPURT_THREADS", "7")
    assert clients.worker_environments(2, "auto", None) == [
        {"CUDA_VISIBLE_DEVICES": name, "GPURT_THREADS": "3"} for name in ("3", "GPU-ab")
    ]
    assert [found["CUDA_VISIBLE_DEVICES"] for found in clients.worker_environments(3, "cpu", 1)] == [""] * 3
    with pytest.raises(gpurt.GpurtError, match="3 workers need a GPU each, and this machine has 2"):
        clients.worker_environments(3, "auto", None)


WORDS = ["render", "cornell", "--size", "24x20", "--backend", "cpu"]


def test_the_scheduler_flag(cluster, spread, tmp_path):
    output = tmp_path / "a.exr"
    assert main([*WORDS, "--spp", "20", "--scheduler", cluster.scheduler.address, "-o", str(output)]) == 0
    np.testing.assert_allclose(read_image(output)[..., :3], cornell().render(size=SIZE, spp=20).color, rtol=1e-6)


def test_the_workers_flag_and_ctrl_c_at_a_terminal(tmp_path):
    needs.package("distributed")
    flags = ["--spp", 10**7, "--workers", 2, "--checkpoint", "kept", "--checkpoint-interval", 0, "-o", "a.exr", "-q"]
    process = start(*WORDS, *flags, cwd=tmp_path, start_new_session=True)
    wait_until(lambda: (tmp_path / "kept").exists() or process.poll() is not None)
    send(process, signal.SIGINT, to_group=True)
    assert finish(process) == (130, "")
    spp = int(np.load(tmp_path / "kept")["samples"].max())
    expected = cornell().render(size=SIZE, spp=spp).color
    np.testing.assert_allclose(read_image(tmp_path / "a.exr")[..., :3], expected, rtol=1e-6)


def test_bad_flags_get_one_line(tmp_path, monkeypatch, capsys):
    needs.package("distributed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for flags, message in [
            (["--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"], "no Dask scheduler answers"),
            (["--scheduler", f"pigeon://127.0.0.1:{silent.getsockname()[1]}"], "no Dask scheduler answers"),
            (["--scheduler", ""], "address is empty"),
            (["--workers", "0"], "workers must be"),
            (["--workers", "2", "--device", "0"], "CUDA_VISIBLE_DEVICES"),
        ]:
            assert main([*WORDS, *flags]) == 2
            said = capsys.readouterr().err
            assert message in said and said.count("\n") == 1
    with pytest.raises(gpurt.GpurtError, match=r"must be a distributed\.Client"):
        cornell().render(client="a name")


def test_without_the_extra_it_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main([*WORDS, "--workers", "2"]) == 2
    assert 'pip install "gpurt[cluster]"' in capsys.readouterr().err
