"""`gpurt view`, as a process: over HTTP, and in headless Chromium."""

import base64
import contextlib
import http.client
import io
import json
import re
import signal
import socket
import threading
import tomllib

import needs
import numpy as np
import pytest
from long_renders import PATIENCE, finish, send, start, wait_until
from PIL import Image

import gpurt
from gpurt.backends import cache
from gpurt.cli import build_parser, main
from gpurt.cli.view import _staged
from gpurt.images import read_image
from gpurt.viewer import Server, Session, Staged
from gpurt.viewer.home import home_orbit
from gpurt.viewer.orbit import Orbit

NAME = "<b>ball</b> & <img src=x>"
SCENE = f"""version = 1
[settings]
size = [81, 61]
[[objects]]
name = "{NAME}"
type = "sphere"
material = {{ type = "diffuse", color = [0.8, 0.1, 0.1] }}
[[objects]]
file = "floor.obj"
[[lights]]
type = "sky"
radiance = 0.5
"""
CAMERA = "[camera]\neye = [0, 0, 5]\ntarget = [0, 0, 0]\n"
FLOOR = "v -3 -1 -3\nv -3 -1 3\nv 3 -1 3\nv 3 -1 -3\nf 1 2 3 4\n"
SPP = 32


class Viewer:
    def __init__(self, folder):
        self.folder, self.path = folder, folder / "scene.toml"
        self.path.write_text(SCENE + CAMERA)
        (folder / "floor.obj").write_text(FLOOR)
        self.process = start("view", self.path.name, "--port", 0, "--spp", SPP, "--backend", "cpu", cwd=folder)
        found = filter(None, (re.search(r"open (http://127\.0\.0\.1:(\d+)/)", line) for line in self.process.stderr))
        self.url, self.port = next(found).groups()

    def ask(self, path, body=None, **headers):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", int(self.port), timeout=PATIENCE)) as link:
            headers = {"Content-Type": "application/json"} | {key.replace("_", "-"): headers[key] for key in headers}
            link.request("GET" if body is None else "POST", path, body, headers)
            response = link.getresponse()
            return response.status, response.read()

    def state(self):
        return json.loads(self.ask("/news")[1].partition(b"\n")[0])

    def settled(self, view=0):
        """The picture, once it is finished, of this view or a later one."""
        wait_until(lambda: (now := self.state()["picture"]) and now["done"] and now["view"] >= view, step=0.03)
        return np.asarray(Image.open(io.BytesIO(self.ask("/picture.png")[1])))

    def change(self, **request):
        return self.settled(json.loads(self.ask("/change", json.dumps(request))[1])["view"])

    def expected(self, camera=None, **options):
        """From the scene as it is now on disk, or with another camera's text."""
        (self.folder / "other.toml").write_text(SCENE + camera if camera else self.path.read_text())
        return gpurt.render(gpurt.load(self.folder / "other.toml"), backend="cpu", **{"spp": SPP} | options)


@pytest.fixture
def viewer(tmp_path):
    running = Viewer(tmp_path)
    yield running
    send(running.process, signal.SIGINT)
    assert finish(running.process)[0] == 0


@pytest.fixture(scope="module")
def browser():
    program, driver = needs.program("chromium", "chromium-browser"), needs.package("playwright.sync_api")
    with driver.sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-gpu"]
        yield playwright.chromium.launch(executable_path=program, args=offline, timeout=1000 * PATIENCE)


@pytest.fixture
def page(browser, viewer):
    context = browser.new_context(viewport={"width": 1100, "height": 760})
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    context.set_default_timeout(1000 * PATIENCE)
    page, addresses, errors = context.new_page(), [], []
    page.on("request", lambda request: addresses.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.goto(viewer.url)
    yield page
    context.close()
    assert not errors and all(address.startswith(viewer.url) for address in addresses)


def on_screen(page, view=0):
    page.wait_for_selector(f"canvas[data-done=true][data-view='{view}']")
    address = page.evaluate("document.querySelector('canvas').toDataURL()")
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))[..., :3]


def assert_alike(picture, expected):
    """A camera's text is rounded, which moves a few samples across edges."""
    assert np.abs(picture.astype(int) - expected).mean() < 0.05


def test_the_page_converges_and_follows_the_mouse(viewer, page):
    first = on_screen(page)
    assert np.array_equal(first, viewer.expected().picture())
    assert page.inner_text("#status") == f"{SPP} spp, done"
    box = page.locator("canvas").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    page.mouse.click(x, y)
    page.wait_for_selector("#picked dd")
    rows = dict(zip(*(page.locator(f"#picked {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True))
    assert (rows["Pixel"], rows["Object"], rows["Depth"]) == ("40, 30", NAME, "4")
    assert page.locator("b, img").count() == 0

    eyes = [np.array([0.0, 0.0, 5.0])]
    for view, button in enumerate(["left", "right", "wheel"], 1):
        page.mouse.move(x, y)
        if button == "wheel":
            page.mouse.wheel(0, -300)
        else:
            page.mouse.down(button=button)
            page.mouse.move(x + 100, y + 60)
            page.mouse.up(button=button)
        picture = on_screen(page, view)
        page.click("#copy")
        page.wait_for_selector("#toast")
        text = page.evaluate("navigator.clipboard.readText()")
        assert np.abs(picture.astype(int) - first).mean() > 3
        assert_alike(picture, viewer.expected(text).picture())
        eyes.append(np.array(tomllib.loads(text)["camera"]["eye"]))
    assert eyes[1][0] < 0 < eyes[1][1] < eyes[2][1] and np.linalg.norm(eyes[3]) < np.linalg.norm(eyes[2])
    page.click("#reset")
    assert np.array_equal(on_screen(page, 4), first)


def test_the_controls_and_saving(viewer, page):
    on_screen(page)
    page.locator("#exposure").fill("1")
    wait_until(lambda: np.array_equal(on_screen(page), viewer.expected().picture(exposure=1)))
    for suffix, expected in (("png", viewer.expected().picture(exposure=1)), ("exr", viewer.expected().color)):
        with page.expect_download() as download:
            page.click(f"#{suffix}")
        assert download.value.suggested_filename == f"scene.{suffix}"
        assert np.array_equal(read_image(download.value.path())[..., :3], expected)
    page.select_option("#integrator", "whitted")
    assert np.array_equal(on_screen(page, 1), viewer.expected(integrator="whitted").picture(exposure=1))
    page.select_option("#pass", "normal")
    assert np.array_equal(on_screen(page, 2), viewer.expected(passes=["normal"]).preview("normal"))


def test_saving_stays_in_reach_in_a_small_window(page):
    on_screen(page)
    page.click("canvas")
    page.wait_for_selector("#picked dd")
    for width, height in ((1100, 700), (800, 400), (380, 640)):
        page.set_viewport_size({"width": width, "height": height})
        for name in ("#png", "#exr", "canvas"):
            box = page.locator(name).bounding_box()
            assert 0 <= box["x"] <= width - box["width"] and 0 <= box["y"] <= height - box["height"], (name, width)


def test_the_page_says_when_kernels_compile(browser, tmp_path, monkeypatch):
    compiled = threading.Event()

    class Cold(gpurt.Tracer):
        def render(self, *given, **options):
            with monkeypatch.context() as patch:
                patch.setenv("GPURT_CACHE", str(tmp_path))
                cache.cached("kernel", lambda: bytes(compiled.wait(PATIENCE)))
            return super().render(*given, **options)

    session = Session(tmp_path / "none", lambda: Cold(gpurt.load("cornell"), "cpu"), size=(8, 8), spp=1)
    with Server(session, 0) as server, contextlib.closing(browser.new_page()) as page:
        threads = [threading.Thread(target=session.run), threading.Thread(target=server.serve_forever, args=(0.05,))]
        for thread in threads:
            thread.start()
        try:
            page.goto(f"http://127.0.0.1:{server.port}/")
            page.wait_for_selector("#busy")
            assert page.inner_text("#status") == "Compiling kernels"
            compiled.set()
            on_screen(page)
            assert page.is_hidden("#busy") and page.inner_text("#status") == "1 spp, done"
        finally:
            compiled.set()
            session.close()
            server.shutdown()
            threads[0].join()


def test_a_mistake_is_shown_and_then_mended(viewer, page):
    first = on_screen(page)
    viewer.path.write_text(SCENE.replace('"sphere"', '"<b>sphear</b>"') + CAMERA)
    page.wait_for_selector("#error")
    assert "objects[0]: unknown type '<b>sphear</b>'" in page.inner_text("#error") and not page.locator("b").count()
    assert np.array_equal(on_screen(page), first)
    viewer.path.write_text(SCENE.replace("0.8, 0.1", "0.1, 0.8") + CAMERA)
    assert np.array_equal(on_screen(page, 1), viewer.expected().picture())
    assert page.is_hidden("#error")


def test_reloading_follows_other_files_and_keeps_the_view_unless_the_camera_is_edited(viewer):
    first = viewer.change(orbit=[30, 20])
    camera = viewer.state()["camera"]
    (viewer.folder / "floor.obj").unlink()
    assert "floor.obj" in wait_until(lambda: viewer.state()["error"], step=0.03)
    (viewer.folder / "floor.obj").write_text(FLOOR.replace("3 -1 ", "1 -1 "))
    picture = viewer.settled(2)
    assert not np.array_equal(picture, first) and viewer.state()["error"] is None
    assert_alike(picture, viewer.expected(camera).picture())
    viewer.path.write_text(SCENE + CAMERA.replace("5", "7"))
    assert np.array_equal(viewer.settled(3), viewer.expected().picture())
    viewer.path.write_text(SCENE.partition("[[lights]]")[0] + CAMERA)
    assert "no light" in wait_until(lambda: viewer.state()["notes"], step=0.03)[0]


def test_only_its_own_page_is_answered(viewer):
    viewer.settled()
    here, zoom = f"127.0.0.1:{viewer.port}", '{"zoom": 1}'
    for host in ("localhost:9999", "[::1]:9999", here):
        assert viewer.ask("/news", Host=host, Origin=f"http://{host}")[0] == 200
    for headers in [
        {"Host": "other.example"},
        {"Host": f"localhost.other.example:{viewer.port}"},
        {"Host": ""},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
    ]:
        assert viewer.ask("/picture.png", **headers)[0] == viewer.ask("/change", zoom, **headers)[0] == 403
    for path in ("/scene.toml", "/floor.obj", "/server.py", "/../scene.toml", f"/{viewer.path}", "/news?seen=x"):
        assert viewer.ask(path)[0] == 404
    bodies = ["", "[", "[" * 4000, "[1]", '{"zoom": NaN}', '{"orbit": 1}', '{"spin": 1}', '{"zoom": 1, "pass": []}']
    for body in [*bodies, '{"integrator": "x"}', '{"exposure": 1e9}', zoom + " " * 5000]:
        assert viewer.ask("/change", body)[0] == 400
    assert viewer.ask("/change", zoom, Content_Type="text/plain")[0] == viewer.ask("/pick", '{"x": 2}')[0] == 400
    assert viewer.state()["view"] == 0
    assert json.loads(viewer.ask("/pick", '{"x": 1, "y": 0}')[1]) == {"pixel": [80, 0], "object": None}
    links = needs.package("psutil").Process(viewer.process.pid).net_connections()
    assert {link.laddr.ip for link in links} == {"127.0.0.1"}


def test_a_new_view_starts_coarse_and_shows_the_same(backend, tmp_path):
    seen = []

    class Watched(gpurt.Tracer):
        def render(self, *given, **options):
            seen.append(super().render(*given, **options))
            if "callback" in options:
                session.close()
            return seen[-1]

    session = Session(tmp_path / "none", lambda: Watched(gpurt.load("cornell"), backend), size=(200, 101), spp=1)
    session.change({"pass": "depth"})
    session.run()
    assert seen[0].size == (100, 51) and seen[-1].size == (200, 101)
    assert np.isfinite(seen[0]["depth"]).mean() == pytest.approx(np.isfinite(seen[-1]["depth"]).mean(), abs=0.02)


def test_the_stage_is_set_as_for_a_render(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ball = 'version = 1\n[[objects]]\ntype = "sphere"\ncenter = [0, 0, 3]\n'
    (tmp_path / "a.toml").write_text(ball)
    Image.new("RGB", (8, 4), (90, 120, 255)).save("sky.png")
    flags = ["--up", "z", "--env", "sky.png", "--ground", "--size", "33x25", "--spp", "4", "--backend", "cpu"]
    arguments = build_parser(["view"]).parse_args(["view", "a.toml", *flags])
    session = Session(tmp_path / "a.toml", lambda: _staged(arguments, "cpu"), size=(33, 25), spp=4)
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        wait_until(lambda: (shown := session.news(None, 0.0)[1]) and shown.is_done, step=0.03)
    finally:
        session.close()
        thread.join()
    state, shown = session.news(None, 0.0)
    assert main(["render", "a.toml", *flags]) == 0
    assert np.array_equal(shown.frame.picture(), Image.open("a.png"))
    assert np.allclose(shown.view.orbit.pivot, (0, 3, 0), atol=1e-3)

    # The camera's text and a picked point are in the file's coordinates.
    assert np.linalg.norm(np.subtract(session.pick(0.5, 0.5)["position"], (0, 0, 3))) == pytest.approx(1, abs=1e-4)
    (tmp_path / "a.toml").write_text(ball + state["camera"])
    assert main(["render", "a.toml", *flags]) == 0
    assert_alike(shown.frame.picture(), np.asarray(Image.open("a.png")))


@pytest.mark.parametrize(
    ("camera", "pivot"),
    [
        (None, (0, 0, 0)),
        (gpurt.Camera.look_at((1, 1, 9), (1, 0.5, 0)), (0, 0, 0)),
        (gpurt.Camera.look_at((1, 0, 9), (1, 0, 0), projection="orthographic", extent=6), (0, 0, 0)),
        (gpurt.Camera.look_at((0.8, 0, 4), (0.8, 0, 0), fov=2), (0.8, 0, 3)),
    ],
    ids=["framed", "off centre", "orthographic", "a detail"],
)
def test_a_drag_orbits_the_middle_if_that_is_in_view(camera, pivot):
    scene, size = gpurt.Scene(camera), (40, 30)
    scene.add(gpurt.Box((-1, -1, -3), (1, 1, 3)))
    home = home_orbit(Staged.plain(gpurt.Tracer(scene, "cpu")), size)
    for moved in (home.turned(90, 20), home.zoomed(1.5), home.zoomed(-1).turned(180, 0)):
        assert np.allclose(moved.camera.project(pivot, size)[0], home.camera.project(pivot, size)[0], atol=0.01)


def test_bad_input_at_the_start_gets_one_line(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for words, message in [
            (["cornell", "--port", str(taken.getsockname()[1])], "choose another with --port"),
            (["cornell", "--port", "70000"], "--port must be"),
            (["cornell", "--target", "0,0,0"], "needs --eye"),
            (["absent.obj"], "no such file"),
        ]:
            assert main(["view", *words, "--backend", "cpu"]) == 2
            assert message in capsys.readouterr().err


LEVEL = gpurt.Camera.look_at((1, 2, 5), (1, 1, 0), fov_x=50, aperture_radius=0.1, shift=(0.1, 0))
CAMERAS = {
    "level": LEVEL,
    "z up": gpurt.Camera.look_at((4e6, -5, 1), (4e6, 0, 0), up=(0, 0, 1)),
    "rolled": gpurt.Camera.look_at((0, 0, 5), (0, 0, 0), up=(1, 1, 0), far=50),
    "mirrored": gpurt.Camera(LEVEL.world_from_camera @ gpurt.scale((-1, 1, 1))),
    "orthographic": gpurt.Camera(LEVEL.world_from_camera, "orthographic"),
}


@pytest.mark.parametrize("name", CAMERAS)
def test_the_scene_follows_the_hand(name, tmp_path):
    orbit, size = Orbit.of(CAMERAS[name], 5.0), (200, 100)
    right, _, forward = orbit.camera.axes
    near, beside = orbit.pivot - forward, orbit.pivot + right

    def moved(other, point):
        return other.camera.project(point, size)[0] - orbit.camera.project(point, size)[0]

    turned = orbit.turned(10, 10)
    assert (moved(turned, near) > 0).all() and np.allclose(moved(turned, orbit.pivot), 0, atol=1e-5)
    assert turned.camera.axes[0] @ orbit.vertical == pytest.approx(0, abs=1e-9)
    assert np.allclose(moved(orbit.panned(0.1, -0.3, size), beside), (20, -30))
    assert np.allclose(
        moved(orbit.zoomed(1), beside), np.subtract(*orbit.camera.project([beside, orbit.pivot], size)[0])
    )
    assert orbit.turned(0, 500).camera.axes[2] @ orbit.vertical == pytest.approx(-np.sin(np.radians(89.5)))

    turned = turned.zoomed(0.3)
    (tmp_path / "camera.toml").write_text("version = 1\n" + turned.text())
    copy = gpurt.load(tmp_path / "camera.toml").camera
    assert np.allclose(copy.project(beside, size)[0], turned.camera.project(beside, size)[0], atol=1e-3)
    assert (copy.aperture_radius, copy.far) == (turned.camera.aperture_radius, turned.camera.far)
    assert name != "level" or copy.focus_distance == pytest.approx(26**0.5 - 5 + 5 / 2**0.3)
