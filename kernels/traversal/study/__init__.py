"""The traversals behind the flag `ALL_ACCELERATORS`: grids, octrees, kd-trees and BSP trees, with one leaf loop."""
