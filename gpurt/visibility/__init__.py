"""Visibility without rays: which objects may be seen from a place, and faces in back-to-front order."""

from .ordering import BspTree, Fragments
from .portals import CellGraph

__all__ = ["BspTree", "CellGraph", "Fragments"]
