"""Every entry point that a backend may be asked to launch."""

from .integrators.entries import INTEGRATORS
from .lang import Kernel
from .probe import PROBE
from .queries import QUERY_KERNELS

__all__ = ["INTEGRATORS", "KERNELS"]

KERNELS: tuple[Kernel, ...] = (*INTEGRATORS.values(), *QUERY_KERNELS, PROBE)
