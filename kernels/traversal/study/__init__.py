"""The searches of the `study` variant: grids, octrees, kd-trees and BSP trees, under one loop over their leaves."""
