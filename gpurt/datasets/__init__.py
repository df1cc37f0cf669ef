"""The files of computer vision's datasets: cameras for COLMAP and NeRF, and COCO's annotations."""

from .coco import write_coco
from .colmap import read_colmap, write_colmap
from .nerf import read_nerf, write_nerf

__all__ = ["read_colmap", "read_nerf", "write_coco", "write_colmap", "write_nerf"]
