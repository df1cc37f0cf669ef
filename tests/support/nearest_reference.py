"""Float64 brute force for questions about points. Nothing here uses gpurt's own geometry code."""

import numpy as np


def triangle_distances(points, triangles):
    """From every point (n, 3) to every triangle (m, 3, 3): the least of those to its plane's inner part and edges."""
    corners = triangles[None] - points[:, None, None]
    edges = np.roll(corners, -1, axis=2) - corners
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(-(corners * edges).sum(-1) / (edges**2).sum(-1)).clip(0, 1)
        to_edges = np.linalg.norm(corners + shares[..., None] * edges, axis=-1).min(axis=2)
        normals = np.cross(edges[:, :, 0], edges[:, :, 1])
        is_over = ((np.cross(corners, edges) * normals[:, :, None]).sum(-1) > 0).all(axis=2)
        to_plane = np.abs((corners[:, :, 0] * normals).sum(-1)) / np.linalg.norm(normals, axis=-1)
    return np.where(is_over & (np.linalg.norm(normals, axis=-1) > 1e-12 * (edges**2).sum((2, 3))), to_plane, to_edges)


def winding_numbers(points, triangles):
    """The solid angle of all triangles from each point, over 4 pi (Van Oosterom and Strackee)."""
    corners = triangles[None] - points[:, None, None]
    corners = corners / np.linalg.norm(corners, axis=-1, keepdims=True)
    cosines = (corners * np.roll(corners, 1, axis=2)).sum((2, 3))
    return np.arctan2(np.linalg.det(corners), 1 + cosines).sum(axis=1) / (2 * np.pi)
