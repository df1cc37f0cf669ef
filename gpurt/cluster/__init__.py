"""Rendering on a Dask cluster. Dask itself is imported only by those who use one."""

from .rendering import cluster_accumulator, cluster_frames

__all__ = ["cluster_accumulator", "cluster_frames"]
