"""Finding the one placed mesh that a node, a name or a path of those stands for."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...backends.base import Array
from ...errors import GpurtError
from ...scene import Group, Mesh, Node, Shape
from ...scene.graph import groups_under
from ...tables import SceneTables
from ...tables.inventory import describe

Target = Node | str | Sequence[Node | str]
Route = tuple[Node, ...]
"""The nodes from the scene down to a shape."""


def _steps(scene: Group, target: Target) -> list[set[Node]]:
    """For each step of the path, the nodes that it may mean."""
    steps = list(target) if isinstance(target, list | tuple) else [target]
    if not steps:
        raise GpurtError("node is an empty list; it needs at least one node or name")
    if not all(isinstance(step, Node | str) for step in steps):
        raise GpurtError(f"node must be what add returns, its name, or a list of those, not {type(target).__name__}")
    # `find` is reached only if nothing has the name, and raises with the nearest one.
    return [{*(scene.find_all(step) or [scene.find(step)])} if isinstance(step, str) else {step} for step in steps]  # type: ignore[arg-type]


def _routes(scene: Group, steps: list[set[Node]]) -> list[Route]:
    """Up to two routes that pass through the steps in order. Nested instances may have far too many to list."""

    @functools.cache
    def below(group: Group, passed: int) -> list[Route]:
        found: list[Route] = []
        for node in group.nodes:
            reached = passed + (passed < len(steps) and node in steps[passed])
            if isinstance(node.content, Group):
                found += [(node, *route) for route in below(node.content, reached)]
            elif isinstance(node.content, Shape) and reached == len(steps):
                found.append((node,))
        return found[:2]

    groups_under(scene)  # Refuses a cycle.
    return below(scene, 0)


def _is_as_built(tables: SceneTables, node: Node) -> bool:
    if node not in tables.inventory.held:
        return False
    content, _, transform = tables.inventory.held[node]
    is_reshaped = isinstance(content, Shape) and content.revision > tables.revision
    return node.content is content and np.array_equal(node.transform, transform) and not is_reshaped


def placed_mesh(tables: SceneTables, target: Target) -> tuple[Mesh, Array, str]:
    """The mesh, its transform to world space, and what messages call it."""
    routes = _routes(tables.scene, _steps(tables.scene, target))
    if not routes:
        raise GpurtError("node must be a shape in this tracer's scene, or a group there that holds one")
    *_, node = route = routes[0]
    name = describe(node)
    if len(routes) > 1 and routes[1][-1] is node:
        raise GpurtError(f"{name} is placed more than once; choose an instance with a list, as [its group's node, it]")
    if len(routes) > 1:
        raise GpurtError(f"node stands for several shapes, such as {name} and {describe(routes[1][-1])}; bake each")
    if not all(_is_as_built(tables, step) for step in route):
        raise GpurtError(f"{name} has changed since the tracer took it in; call update first")
    assert isinstance(node.content, Shape)
    if (mesh := node.content.as_mesh()) is None:
        kind = type(node.content).__name__
        raise GpurtError(f"a {kind} has no triangles to bake to; use a Mesh, or call irradiance with points on it")
    return mesh, functools.reduce(np.matmul, (step.transform for step in route)), name
