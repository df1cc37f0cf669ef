"""Every kernel that may run on a GPU: those of `kernels/entries.py`, and those that update a mesh there."""

from __future__ import annotations

from ..accel.node_layouts import LAYOUT_BUILDERS
from ..kernels.entries import KERNELS
from ..kernels.lang import Flag, Kernel
from .vertex_kernels import STORE, SUMMARISE


def update_kernels(layout: Flag) -> tuple[Kernel, ...]:
    builder = LAYOUT_BUILDERS[layout]
    return (SUMMARISE, STORE, *([builder.leaf_table.fill] if builder.leaf_table else []), builder.refit)


def gpu_kernels(layout: Flag) -> tuple[Kernel, ...]:
    """Each node layout has its own kernels for refitting."""
    return (*KERNELS, *update_kernels(layout))
