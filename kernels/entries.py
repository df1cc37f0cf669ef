"""Every entry point that a backend may be asked to launch."""

from .cost import COST
from .flags import VARIANTS
from .integrators.entries import INTEGRATORS
from .lang import Kernel
from .probe import PROBE
from .queries import QUERY_KERNELS

__all__ = ["INTEGRATORS", "KERNELS", "variants_of"]

KERNELS: tuple[Kernel, ...] = (*INTEGRATORS.values(), *QUERY_KERNELS, COST, PROBE)


def variants_of(kernel: Kernel) -> tuple[str, ...]:
    """Those in which a kernel is ever launched. Only `study` counts costs."""
    return ("study",) if kernel is COST else tuple(VARIANTS)
