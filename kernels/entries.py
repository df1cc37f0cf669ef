"""Every entry point that a backend may be asked to launch."""

from .integrators.path import PATH
from .lang import Kernel
from .probe import PROBE
from .queries import DESCRIBE, INTERSECT, OCCLUDED

INTEGRATORS: dict[str, Kernel] = {kernel.name: kernel for kernel in (PATH,)}
KERNELS: tuple[Kernel, ...] = (*INTEGRATORS.values(), INTERSECT, DESCRIBE, OCCLUDED, PROBE)
