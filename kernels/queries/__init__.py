"""Queries: the caller's rays or points in, hits out. They see only geometry, and ignore opacity and cut-outs."""

from .albedo import ALBEDO
from .arrays import GATHER, SCAN
from .columns import read_ray, store_hit
from .contains import CONTAINS
from .crossings import CROSSINGS
from .first_hit import DESCRIBE, IGNORING, INTERSECT, OCCLUDED
from .nearest import NEAREST
from .sensor_rays import SENSOR_RAYS
from .winding import WINDING

__all__ = [
    "ALBEDO",
    "CONTAINS",
    "CROSSINGS",
    "DESCRIBE",
    "GATHER",
    "IGNORING",
    "INTERSECT",
    "NEAREST",
    "OCCLUDED",
    "QUERY_KERNELS",
    "SCAN",
    "SENSOR_RAYS",
    "WINDING",
    "read_ray",
    "store_hit",
]

QUERY_KERNELS = (
    INTERSECT,
    DESCRIBE,
    ALBEDO,
    OCCLUDED,
    IGNORING,
    CROSSINGS,
    CONTAINS,
    WINDING,
    NEAREST,
    SCAN,
    GATHER,
    SENSOR_RAYS,
)
