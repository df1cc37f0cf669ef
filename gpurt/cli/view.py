"""gpurt view."""

from __future__ import annotations

import argparse
import threading
from pathlib import Path

import numpy as np

from ..backends import Backend
from ..errors import GpurtError, at
from ..kernels.entries import INTEGRATORS
from ..scene import Settings
from ..scene.fields import converted, integer, optional
from ..scene.settings import revised
from ..tracer import Tracer
from ..viewer import Server, Session, Staged
from ..viewer.server import DEFAULT_PORT
from ..viewer.session import DEFAULT_SPP
from . import lens, model, options
from .console import log
from .signals import stopping_on_signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scene(parser)
    parser.add_argument("--port", type=int, metavar="N", help=f"{DEFAULT_PORT} by default, or if that is taken any")
    parser.add_argument("--size", type=options.size, metavar="WxH", help="the scene's own by default")
    parser.add_argument("--spp", type=int, metavar="N", help=f"where refining ends; {DEFAULT_SPP} by default")
    parser.add_argument("--max-bounces", type=int, metavar="N", help="1 is direct light alone")
    parser.add_argument("--integrator", choices=INTEGRATORS, help="the one to start with")
    parser.add_argument("--exposure", type=float, metavar="STOPS", help="the one to start with")
    parser.add_argument("--tonemap", choices=("srgb", "filmic"))
    parser.add_argument(
        "--transparent", action="store_true", default=None, help="an alpha channel in place of the backdrop"
    )
    model.add_arguments(parser)
    lens.add_arguments(parser)
    options.add_backend(parser)


def _staged(arguments: argparse.Namespace, backend: Backend) -> Staged:
    """The scene as `gpurt render` would set it up."""
    scene = options.load_scene(arguments)
    in_file = {node: node.transform for node in scene.nodes}
    model.apply_up_and_env(scene, arguments)
    turns_back = (in_file[node] @ np.linalg.inv(node.transform) for node in scene.nodes if node in in_file)
    file_from_world = next(turns_back, np.eye(4)).round(9)
    with at(arguments.scene):
        tracer = Tracer(scene, backend, arguments.accel)
    (camera,) = lens.focused(tracer, [model.choose_camera(tracer, arguments)], arguments)
    staged = Staged(tracer, camera, tracer.bounds.copy(), file_from_world)
    if arguments.ground:
        model.lay_ground(tracer, is_transparent=bool(arguments.transparent))
    return staged


def run(arguments: argparse.Namespace) -> None:
    choices = {name: value for name, value in vars(arguments).items() if name in Settings.__dataclass_fields__}
    revised(Settings(), **choices)
    model.check(arguments)
    lens.check(arguments)
    port = converted("--port", optional(integer(0, 65535)), arguments.port)
    backend = options.chosen_backend(arguments)
    session = Session(Path(arguments.scene), lambda: _staged(arguments, backend), **choices)
    with _listening(session, port) as server, stopping_on_signals() as interruption:

        def close_on_signal() -> None:
            interruption.event.wait()
            session.close()

        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        threading.Thread(target=close_on_signal, daemon=True).start()
        log.info("open http://127.0.0.1:%d/ and end with Ctrl-C", server.port)
        log.info("from another machine, first run: ssh -L %d:127.0.0.1:%d THIS_MACHINE", server.port, server.port)
        try:
            session.run()
        finally:
            server.shutdown()


def _listening(session: Session, port: int | None) -> Server:
    try:
        return Server(session, DEFAULT_PORT if port is None else port)
    except GpurtError:
        if port is not None:
            raise
    return Server(session, 0)
