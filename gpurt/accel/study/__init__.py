"""The builders that divide space, for the `study` kernels: grids, octrees, kd-trees and BSP trees."""
