"""The compressed wide BVH (CWBVH), the GPU's layout: eight quantised boxes in a node, and two triangles in a leaf.

After Ylitie, Karras and Laine, "Efficient Incoherent Ray Traversal on GPUs Through Compressed Wide BVHs". As there,
children are visited in an order that follows from the ray's octant, and one stack entry stands for all that is left
of a node. Departures from the paper: a node takes 64 bytes and not 80, an entry 4 and not 8, and a leaf is a
`TrianglePair` in a slot beside the nodes. `layout.geometry` has the records.

`bvh2.py` documents the functions that every layout has.
"""

from .points import fold_triangles, new_stack, push_near_children
from .rays import search_tree

__all__ = ["fold_triangles", "new_stack", "push_near_children", "search_tree"]
