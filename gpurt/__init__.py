"""A ray tracer for Python: path tracing and exact ray queries on an NVIDIA GPU, or on the CPU."""

from . import scene
from .datasets import read_colmap, read_nerf, write_coco, write_colmap, write_nerf
from .errors import BackendWarning, GpurtError, SceneWarning
from .formats import load
from .formats.ies import load_ies
from .formats.ply.writing import write_ply
from .queries import AllHits, ClosestPoints, Faces, Hits
from .rendering.frame import Frame, Stats
from .rendering.views import Views
from .scene import *  # noqa: F403
from .tracer import Tracer, render
from .version import __version__

__all__ = [
    "AllHits",
    "BackendWarning",
    "ClosestPoints",
    "Faces",
    "Frame",
    "GpurtError",
    "Hits",
    "SceneWarning",
    "Stats",
    "Tracer",
    "Views",
    "__version__",
    "load",
    "load_ies",
    "read_colmap",
    "read_nerf",
    "render",
    "write_coco",
    "write_colmap",
    "write_nerf",
    "write_ply",
]
__all__ += scene.__all__


def __dir__() -> list[str]:
    """The public names, without the modules that importing them happens to bind here."""
    return sorted(__all__)
