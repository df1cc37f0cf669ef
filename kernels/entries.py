"""Every entry point that a backend may be asked to launch."""

from .flags import ALL_ACCELERATORS, VARIANTS, Features
from .guiding.photons import PHOTONS
from .integrators.aovs import AOVS
from .integrators.cost import COST
from .integrators.entries import INTEGRATORS
from .integrators.path import GUIDED_PATH
from .lang import Kernel
from .probe import PROBE
from .queries import QUERY_KERNELS
from .resolve import RESOLVE

__all__ = ["GUIDED_PATH", "INTEGRATORS", "KERNELS", "PHOTONS", "launched_with", "variants_of"]

KERNELS: tuple[Kernel, ...] = (*INTEGRATORS.values(), GUIDED_PATH, PHOTONS, *QUERY_KERNELS, AOVS, COST, RESOLVE, PROBE)


def variants_of(kernel: Kernel) -> tuple[str, ...]:
    """The general variants that are worth compiling for a kernel. Only `study` counts costs."""
    return ("study",) if kernel is COST else tuple(VARIANTS)


def launched_with(kernel: Kernel, features: Features) -> Features:
    """The features with which a kernel runs on a scene that has `features`."""
    return features | {ALL_ACCELERATORS} if kernel is COST else features
