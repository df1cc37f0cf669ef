"""The wheel, the sdist and the Docker image's files."""

import os
import re
import shutil
import site
import subprocess
import sys
import tarfile
import tomllib
import venv
import zipfile
from pathlib import Path

import needs
import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from PIL import Image

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PLACES_IN_WHEEL = {"gpurt": "gpurt", "kernels": "gpurt/kernels", "scenes": "gpurt/scenes"}

only_in_ci = pytest.mark.skipif(
    not os.environ.get("GPURT_REQUIRE_ALL"), reason="building fetches setuptools; set GPURT_REQUIRE_ALL to run it"
)


def run(*command, folder=None):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "PYTHONPATH"))}
    done = subprocess.run(list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pins_in(name):
    """Versions by package. Only a pin with hashes may appear: no address, index or other option."""
    text = (ROOT / "docker" / name).read_text().replace("\\\n", " ")
    pins = {}
    for line in filter(None, (line.partition("#")[0].strip() for line in text.splitlines())):
        found = re.fullmatch(r"([\w.-]+)==([\w.]+)(?:\s+--hash=sha256:[0-9a-f]{64})+", line)
        assert found, f"docker/{name}: {line[:80]} is not a pin with hashes"
        pins[canonicalize_name(found[1])] = found[2]
    return pins


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("requirements.txt", PROJECT["project"]["dependencies"]),
        ("requirements.txt", PROJECT["project"]["optional-dependencies"]["cuda12"]),
        ("build-requirements.txt", PROJECT["build-system"]["requires"]),
    ],
    ids=["core", "cuda12", "build"],
)
def test_the_image_pins_satisfy_the_project(name, wanted):
    pins = pins_in(name)
    for requirement in map(Requirement, wanted):
        pinned = pins.get(canonicalize_name(requirement.name))
        assert pinned and pinned in requirement.specifier, f"{requirement} is pinned at {pinned}; run docker/pin"


def test_the_pins_are_resolved_for_the_python_of_the_image():
    (of_image,) = re.findall(r"BASE=python:([\d.]+)-slim", (ROOT / "docker/Dockerfile").read_text())
    assert re.findall(r"--python-version ([\d.]+)", (ROOT / "docker/pin").read_text()) == [of_image]


def test_the_dockerfile_passes_hadolint():
    run(needs.program("hadolint", str(Path(sys.executable).with_name("hadolint"))), ROOT / "docker/Dockerfile")


@pytest.fixture(scope="module")
def sources():
    listed = run(needs.program("git"), "ls-files", "-z", "--cached", "--others", "--exclude-standard", folder=ROOT)
    return [name for name in listed.split("\0") if (ROOT / name).is_file()]


def copy_of(sources, folder):
    """Building in the checkout would leave files there, and pick up those of an earlier build."""
    for name in sources:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    return folder


@pytest.fixture(scope="module")
def built(sources, tmp_path_factory):
    """The sdist, and the wheel that `build` makes from it."""
    needs.package("build.env")
    folder = copy_of(sources, tmp_path_factory.mktemp("source"))
    run(sys.executable, "-m", "build", folder, folder=folder.parent)
    (sdist,), (wheel,) = folder.glob("dist/*.tar.gz"), folder.glob("dist/*.whl")
    return sdist, wheel


def packaged(sources):
    parts = (name.partition("/") for name in sources)
    return {f"{PLACES_IN_WHEEL[top]}/{rest}" for top, _, rest in parts if top in PLACES_IN_WHEEL}


def check_installation(source, sources, folder):
    """Installs into an empty environment, which then borrows this one's dependencies."""
    home = folder / "environment"
    venv.create(home, symlinks=True)
    python = home / "bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-compile", source, folder=folder)
    (packages,) = home.glob("lib/python*/site-packages")
    installed = {path.relative_to(packages).as_posix() for path in packages.glob("gpurt/**/*") if path.is_file()}
    assert installed == packaged(sources)

    # The .pth files in a borrowed folder are not read, so an editable gpurt there stays out of sight.
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    origin = run(python, "-c", "import gpurt.kernels; print(gpurt.kernels.__file__)", folder=folder)
    assert Path(origin.strip()).resolve().is_relative_to(packages.resolve())

    run(home / "bin/gpurt", "render", "cornell", "--size", 48, "--spp", 8, folder=folder)
    picture = np.asarray(Image.open(folder / "cornell.png").convert("RGB"), float)
    assert picture.shape == (48, 48, 3)
    left_wall, right_wall = picture[16:32, 2:7].mean(axis=(0, 1)), picture[16:32, -7:-2].mean(axis=(0, 1))
    assert left_wall[0] > 1.5 * left_wall[1]
    assert right_wall[1] > 1.2 * right_wall[0]


@only_in_ci
def test_the_sdist_builds_a_wheel_of_every_source_and_nothing_else(built, sources):
    with zipfile.ZipFile(built[1]) as wheel:
        names = set(wheel.namelist())
    metadata = {name for name in names if re.match(r"gpurt-[^/]+\.dist-info/", name)}
    assert names - metadata == packaged(sources)
    assert {"gpurt/py.typed", "gpurt/scenes/cornell.toml", "gpurt/viewer/page.html"} <= names
    assert any(name.endswith("/LICENSE") for name in metadata)


@only_in_ci
def test_the_sdist_holds_the_tests_and_what_they_read(built, sources):
    with tarfile.open(built[0]) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    assert {name for name in sources if not name.startswith(".git")} <= names


@only_in_ci
def test_installed_from_the_wheel_it_renders(built, sources, tmp_path):
    check_installation(built[1], sources, tmp_path)


@only_in_ci
def test_installed_from_a_git_url_it_renders(sources, tmp_path):
    repository = copy_of(sources, tmp_path / "repository")
    git = ["git", "-c", "user.name=gpurt", "-c", "user.email=gpurt@localhost", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "--message", "Add the sources"]):
        run(*git, *command, folder=repository)
    check_installation(f"git+{repository.as_uri()}", sources, tmp_path)
