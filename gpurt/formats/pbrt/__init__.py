"""The scenes of pbrt, versions 3 and 4."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...errors import GpurtError
from ...scene import Scene
from ..common.authored import Source, located
from .interpreter import Interpreter
from .statements import read_statements


def read(path: Path) -> Scene:
    source = Source(path)
    with np.errstate(all="ignore"), located(path):
        if not (statements := list(read_statements(path, source))):
            raise GpurtError("this file has no statements")
        scene = Interpreter(statements, source).run()
    source.report()
    return scene
