"""The integrators, by the names that settings give them."""

from ..lang import Kernel
from .ao import AO
from .path import PATH
from .raycast import RAYCAST
from .whitted import WHITTED

INTEGRATORS: dict[str, Kernel] = {kernel.name: kernel for kernel in (PATH, WHITTED, RAYCAST, AO)}
