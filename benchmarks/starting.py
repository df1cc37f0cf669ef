"""From process start to a saved picture, beside Mitsuba 3; a cold compile; and two threads against one."""

import os
import subprocess
import sys
import tempfile

import suite
from common import race, seconds, table

from gpurt.backends import CpuBackend

MITSUBA = """
import sys, mitsuba
mitsuba.set_variant(sys.argv[1])
mitsuba.util.write_bitmap("theirs.png", mitsuba.render(mitsuba.load_file(sys.argv[2]), spp=16), write_async=False)
"""


def main():
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"GPURT_CACHE": f"{folder}/cache", "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def command(*words):
            return lambda: subprocess.run(
                [sys.executable, *map(str, words)], cwd=folder, env=environment, check=True, capture_output=True
            )

        scene, render = suite.scene_file("cornell-box"), ("-m", "gpurt", "render", "--backend", "cpu")
        command("-c", "import gpurt.cli.render, gpurt.kernels.lang.compiler.native")()  # Installing compiles bytecode.
        cold = seconds(command(*render, scene, "--spp", 16))
        runs = {"gpurt": command(*render, scene, "--spp", 16)}
        runs |= {
            f"Mitsuba {variant}": command("-c", MITSUBA, variant, scene) for variant in ("llvm_ad_rgb", "scalar_rgb")
        }
        times, _ = race(runs | {"tiny": command(*render, "cornell", "--size", "16x16", "--spp", 1)}, 7)
    rows = [(f"Cornell box, 256 x 256, 16 samples: {name}", times[name], times[name] / times["gpurt"]) for name in runs]
    rows += [("the same with an empty kernel cache", cold, ""), ("a 16 x 16 render", times["tiny"], "")]
    table(("from process start", "s", "over gpurt's"), rows)

    renders = {threads: suite.ours("sponza", CpuBackend(threads)) for threads in (1, 2)}
    times, _ = race({threads: lambda render=render: render(16) for threads, render in renders.items()})
    table(("Sponza", "x one thread"), [("two threads", times[1] / times[2])])


if __name__ == "__main__":
    main()
