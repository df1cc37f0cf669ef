"""Rendering on a Dask cluster. Dask itself is imported only by those who use one."""

from .sharing import ClusterAccumulator, whole_frames
from .tasks import FilmSpec
from .workers import Workers

__all__ = ["ClusterAccumulator", "FilmSpec", "Workers", "whole_frames"]
