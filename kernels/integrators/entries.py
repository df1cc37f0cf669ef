"""The integrators, by the names that settings give them."""

from ..lang import Kernel
from .classical.ao import AO
from .classical.raycast import RAYCAST
from .classical.whitted import WHITTED
from .path import PATH

INTEGRATORS: dict[str, Kernel] = {kernel.name: kernel for kernel in (PATH, WHITTED, RAYCAST, AO)}
