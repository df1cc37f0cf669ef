"""gpurt render."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..backends import open_backend
from ..errors import GpurtError, at
from ..formats.common.files import scene_name
from ..images.writing import check_output
from ..kernels.integrators.entries import INTEGRATORS
from ..rendering.frame import OUTPUT_SUFFIXES, Frame
from ..rendering.passes import PASSES
from ..rendering.plan import Controls, Plan
from ..scene import Camera, Settings
from ..tracer import Tracer
from . import lens, model, options, turntable
from .console import amount, log, progress_bar
from .signals import Interruption, stopping_on_signals

_ENDINGS = {"stop": "stopped; ", "time_limit": "time is up; ", "noise": "the noise level is met; "}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scene(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help=f"{', '.join(OUTPUT_SUFFIXES)}; the scene's name with .png by default"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    group = parser.add_argument_group("the picture (each defaults to the scene's own setting)")
    group.add_argument("--size", type=options.size, metavar="WxH")
    group.add_argument("--spp", type=int, metavar="N", help="samples a pixel")
    group.add_argument("--seed", type=int, default=0, metavar="N")
    group.add_argument("--max-bounces", type=int, metavar="N", help="1 is direct light alone")
    group.add_argument("--integrator", choices=INTEGRATORS)
    group.add_argument(
        "--guiding",
        action=argparse.BooleanOptionalAction,
        help="learn where light comes from first, as for rooms and caustics; by default a short trial decides",
    )
    group.add_argument("--filter", choices=("box", "tent", "gaussian"))
    group.add_argument(
        "--sampling", choices=("sobol", "center", "regular", "jittered"), help="where in a pixel; not for path"
    )
    group.add_argument(
        "--shadow-samples", type=int, metavar="N", help="rays to each large light (whitted), or occlusion rays (ao)"
    )
    group.add_argument("--ao-distance", type=float, metavar="X", help="how far ao looks")
    group.add_argument("--clamp", type=float, metavar="X", help="limit each sample's radiance, which removes fireflies")
    group.add_argument("--exposure", type=float, metavar="STOPS")
    group.add_argument("--tonemap", choices=("srgb", "filmic"))
    group.add_argument(
        "--transparent", action="store_true", default=None, help="an alpha channel in place of the backdrop"
    )
    group.add_argument("--passes", type=lambda text: text.split(","), default=(), metavar="A,B", help=", ".join(PASSES))
    model.add_arguments(parser)
    lens.add_arguments(parser)
    turntable.add_arguments(parser)
    group = parser.add_argument_group("long renders")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop after this long, or at --spp if given")
    group.add_argument("--noise", type=float, metavar="X", help="stop at this relative RMS error, such as 0.02")
    group.add_argument("--adaptive", action="store_true", help="give the noisiest pixels the most samples")
    group.add_argument("--checkpoint", metavar="FILE", help="save the samples here, and resume from it if it exists")
    group.add_argument("--checkpoint-interval", type=float, metavar="SECONDS", help="between saves; 60 by default")
    group.add_argument("--denoise", action="store_true", help="with Open Image Denoise; needs the denoise extra")
    options.add_backend(parser)
    cluster = parser.add_argument_group("several GPUs or machines (needs the cluster extra)")
    either = cluster.add_mutually_exclusive_group()
    either.add_argument("--workers", type=int, metavar="N", help="start this many workers here, one a GPU")
    either.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask cluster, such as tcp://host:8786")


def render_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that are options of `Tracer.render`."""
    names = {"seed", "passes", *Settings.__dataclass_fields__, *Controls.__dataclass_fields__}
    return {name: value for name, value in vars(arguments).items() if name in names}


class Job(NamedTuple):
    """A scene that is ready to render. `options` are for `Tracer.render` or `render_frames`."""

    tracer: Tracer
    options: dict[str, Any]
    where: str
    interruption: Interruption


def run(arguments: argparse.Namespace) -> int:
    Plan(Settings(), **render_flags(arguments))
    model.check(arguments)
    lens.check(arguments)
    name = arguments.output or scene_name(arguments.scene) + ".png"
    output = check_output(name, OUTPUT_SUFFIXES) if arguments.turntable is None else turntable.check(arguments, name)
    if arguments.checkpoint is not None and os.path.realpath(arguments.checkpoint) == os.path.realpath(output):
        raise GpurtError(f"{output}: this is both the picture and the checkpoint; give them different names")
    if arguments.checkpoint is None and arguments.checkpoint_interval is not None:
        raise GpurtError("--checkpoint-interval needs --checkpoint FILE")
    with prepared(arguments) as job:
        cameras = lens.focused(job.tracer, _cameras(job.tracer, arguments), arguments)
        if arguments.ground:
            model.lay_ground(job.tracer, arguments.checkpoint, bool(arguments.transparent))
        if arguments.turntable is None:
            write_still(job, cameras[0], output, arguments.quiet)
        else:
            with progress_bar("rendering", arguments.quiet) as progress:
                frames = job.tracer.render_frames(filter(None, cameras), progress=progress, **job.options)
                turntable.write(frames, output, arguments.fps, job.where)
    return job.interruption.status


def _cameras(tracer: Tracer, arguments: argparse.Namespace) -> Sequence[Camera | None]:
    if arguments.turntable is None:
        return [model.choose_camera(tracer, arguments)]
    if arguments.orbit is not None or (arguments.eye is None and tracer.scene.camera is None):
        return tracer.turntable(arguments.turntable, arguments.size, orbit=arguments.orbit, fov=arguments.fov)
    return tracer.turntable(arguments.turntable, camera=model.choose_camera(tracer, arguments))


@contextmanager
def prepared(arguments: argparse.Namespace) -> Iterator[Job]:
    """Load and build the scene, and reach the cluster. Within the block, Ctrl-C and SIGTERM stop a render gently."""
    is_spread = arguments.workers is not None or arguments.scheduler is not None
    if is_spread and arguments.device is not None:
        raise GpurtError("--device is for one process; choose a cluster's GPUs with CUDA_VISIBLE_DEVICES")
    scene, flags = options.load_scene(arguments), render_flags(arguments)
    model.apply_up_and_env(scene, arguments)
    # A cluster's client traces only a few rays, so it uses the CPU and leaves the GPUs to the workers.
    backend = open_backend("cpu", None, arguments.threads) if is_spread else options.chosen_backend(arguments)
    with at(arguments.scene):
        tracer, where = Tracer(scene, backend, arguments.accel), backend.description
    with stopping_on_signals() as interruption, ExitStack() as cleanup:
        if is_spread:
            client = cleanup.enter_context(_cluster(arguments))
            flags |= {"client": client, "worker_backend": arguments.backend}
            where = arguments.scheduler or f"{arguments.workers} worker{'s' * (arguments.workers > 1)}"
        yield Job(tracer, flags | {"stop": interruption.event}, where, interruption)


def _cluster(arguments: argparse.Namespace) -> AbstractContextManager[Any]:
    from ..cluster.clients import local_cluster, remote_cluster

    if arguments.scheduler is not None:
        return remote_cluster(arguments.scheduler)
    return local_cluster(arguments.workers, arguments.backend, arguments.threads)


def write_still(job: Job, camera: Camera | None, output: Path, quiet: bool) -> None:
    with progress_bar("rendering", quiet) as progress:
        frame = job.tracer.render(camera, progress=progress, **job.options)
    if not frame.stats.samples:
        log.warning("stopped before the first sample, so %s is not written", output)
        return
    written, *others = frame.save(output)
    is_spread = "client" in job.options
    log.info("%s", closing_line(written, frame, f"{job.where} ({frame.stats.backend})" if is_spread else job.where))
    if others:
        log.info("wrote %s", ", ".join(map(str, others)))


def closing_line(output: Path, frame: Frame, where: str) -> str:
    (height, width), stats = frame.color.shape[:2], frame.stats
    rate = amount(stats.total_rays / max(stats.seconds, 1e-9))
    spp = f"{stats.samples / (width * height):.6g} spp" + ("" if stats.noise is None else f", noise {stats.noise:.2g}")
    ending = _ENDINGS.get(stats.stopped_by, "")
    return f"{ending}wrote {output}: {width}x{height}, {spp}, on {where} in {stats.seconds:.2f} s, {rate}rays/s"
