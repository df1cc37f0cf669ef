"""Queries: the caller's arrays, in chunks, through the query kernels."""

from .batch import RayBatch
from .points import closest_point, contains, signed_distance, winding_number
from .rays import count, intersect, intersect_all, occluded
from .results import AllHits, ClosestPoints, Faces, Fields, Hits

__all__ = [
    "AllHits",
    "ClosestPoints",
    "Faces",
    "Fields",
    "Hits",
    "RayBatch",
    "closest_point",
    "contains",
    "count",
    "intersect",
    "intersect_all",
    "occluded",
    "signed_distance",
    "winding_number",
]
