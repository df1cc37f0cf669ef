"""Rendering on a Dask cluster. Dask itself is imported only by those who use one."""

from .crew import Crew
from .sharing import ClusterExposure, whole_frames
from .tasks import Shot

__all__ = ["ClusterExposure", "Crew", "Shot", "whole_frames"]
