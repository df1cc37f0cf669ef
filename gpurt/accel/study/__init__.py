"""The classical accelerators, for the `study` kernels: other BVH builders, grids, octrees, kd-trees and BSP trees."""
