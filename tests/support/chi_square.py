"""One test for every sampler of directions: do its samples follow the density that it claims?"""

from typing import NamedTuple

import numpy as np
from scipy import stats

SIGNIFICANCE = 1e-4
"""Small, since there are hundreds of these tests. A wrong sampler gives far less."""


class Grid(NamedTuple):
    """Cells of equal angle within `reach` radians of +z, each split `fine` x `fine` ways for quadrature."""

    reach: float = np.pi
    rings: int = 16
    fine: int = 12

    def nodes(self):
        """Directions of shape (rings * fine, 2 * rings * fine, 3), and the solid angle of each."""
        edges = np.linspace(0.0, self.reach, self.rings * self.fine + 1)
        polar, turn = np.meshgrid(
            (edges[1:] + edges[:-1]) / 2, np.arange(2 * self.rings * self.fine) + 0.5, indexing="ij"
        )
        turn *= np.pi / (self.rings * self.fine)
        directions = np.stack([np.sin(polar) * np.cos(turn), np.sin(polar) * np.sin(turn), np.cos(polar)], axis=-1)
        return directions, -np.diff(np.cos(edges))[:, None] * np.pi / (self.rings * self.fine) * np.ones_like(turn)


def p_value(grid, directions, total, pdfs):
    """`directions` are the samples that succeeded, out of `total`. `pdfs` are at the grid's nodes."""
    polar, turn = (
        np.arctan2(np.hypot(*directions.T[:2]), directions[:, 2]),
        np.arctan2(directions[:, 1], directions[:, 0]),
    )
    observed = np.histogram2d(
        polar, turn % (2 * np.pi), (grid.rings, 2 * grid.rings), ((0, grid.reach), (0, 2 * np.pi))
    )[0]
    cells = (pdfs * grid.nodes()[1]).reshape(grid.rings, grid.fine, 2 * grid.rings, grid.fine).sum(axis=(1, 3))
    observed, expected = observed.ravel(), cells.ravel() * total
    # Sparse cells are pooled with the samples that failed. Quadrature leaves that cell unsure by about total / 1000.
    full = expected >= 10
    statistic = ((observed[full] - expected[full]) ** 2 / expected[full]).sum()
    statistic += (observed[full].sum() - expected[full].sum()) ** 2 / (
        abs(total - expected[full].sum()) + (total / 1000) ** 2
    )
    return stats.chi2.sf(statistic, max(1, full.sum()))
