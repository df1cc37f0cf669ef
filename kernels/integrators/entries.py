"""The integrators, by the names that settings give them."""

from ..lang import Kernel
from .path import PATH

INTEGRATORS: dict[str, Kernel] = {kernel.name: kernel for kernel in (PATH,)}
