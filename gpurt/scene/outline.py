"""A group as a short tree of text. However large the scene, it has at most `MAX_LINES` lines."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from .camera import Camera
from .fields import Array, Checked
from .graph import Group, Node, Scene, label
from .settings import Settings
from .transforms import IDENTITY

MAX_LINES = 40
_ROWS = (12, 5, 3)
"""How many nodes of a group are listed at each depth. Deeper groups are only named."""
_LONGEST_NAME, _MOST_KINDS = 40, 4


def kinds(items: Iterable[object], most: int | None = None) -> str:
    """Such as "3 Mesh, 1 Sphere"."""
    counts = Counter(type(item).__name__ for item in items).most_common()
    listed = [f"{count:,} {name}" for name, count in counts[:most]]
    return ", ".join(listed + ["..."] * (len(listed) < len(counts))) or "none"


def point_text(values: Array, digits: int = 7) -> str:
    return "(" + ", ".join(f"{value + 0.0:.{digits}g}" for value in values) + ")"


def camera_text(camera: Camera | None, digits: int = 7) -> str:
    if camera is None:
        return "none; one is chosen to show the scene"
    lens = {"perspective": f", {camera.fov:.4g} degrees ({camera.fov_axis})"}.get(camera.projection, "")
    place, heading = point_text(camera.position, digits), point_text(camera.axes[2].round(4), digits)
    return f"{camera.projection}{lens}, at {place} facing {heading}"


def settings_text(settings: Settings) -> str:
    width, height = settings.size
    return f"{width}x{height}, {settings.spp} spp, {settings.integrator}, {settings.max_bounces} bounces"


def _quoted(name: str) -> str:
    return repr(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "...")


def _brief(item: Checked | Group) -> str:
    """A class with a `repr` of its own has made that short. A dataclass's lists every field."""
    if isinstance(item, Group):
        return label(item)
    owner = next(base for base in type(item).__mro__ if "__repr__" in vars(base))
    is_generated = owner is object or hasattr(vars(owner)["__repr__"], "__wrapped__")
    return type(item).__name__ if is_generated else " ".join(repr(item).split())[:80]


def node_line(node: Node, count: int = 1) -> str:
    """With a `count`, it stands for so many instances."""
    words = [(f"{_quoted(node.name)}: " if node.name else "") + _brief(node.content)]
    if material := node.material:
        words.append(type(material).__name__ + (f" {_quoted(material.name)}" if material.name else ""))
    if count > 1:
        words.append(f"{count:,} instances")
    elif not np.array_equal(node.transform[:3, :3], IDENTITY[:3, :3]):
        words.append(f"transformed, at {point_text(node.transform[:3, 3], 4)}")
    elif node.transform[:3, 3].any():
        words.append(f"at {point_text(node.transform[:3, 3], 4)}")
    return ", ".join(words)


def _lines(group: Group, depth: int, levels: int, shown: set[Group]) -> Iterator[str]:
    """A group that is placed several times is opened only where it first comes."""
    shown.add(group)
    nodes, indent, listed = group.nodes, "  " * (depth + 1), 0
    runs = itertools.groupby(nodes, lambda node: (node.content, node.material, node.name))
    for _, run in itertools.islice(runs, _ROWS[depth]):
        first, *others = run
        listed += 1 + len(others)
        yield indent + node_line(first, 1 + len(others))
        if isinstance(first.content, Group) and first.content not in shown and depth + 1 < levels:
            yield from _lines(first.content, depth + 1, levels, shown)
    if rest := nodes[listed:]:
        yield f"{indent}... and {len(rest):,} more: {kinds((node.content for node in rest), _MOST_KINDS)}"


def outline(group: Group) -> str:
    lines = [label(group)]
    if isinstance(group, Scene):
        if isinstance(group.camera, Camera):
            lines.append(f"  camera: {camera_text(group.camera, 4)}")
        if isinstance(group.settings, Settings):
            lighting = ", default lighting" if group.default_lighting else ""
            lines.append(f"  settings: {settings_text(group.settings)}{lighting}")
    trees = (list(_lines(group, 0, levels, set())) for levels in range(len(_ROWS), 0, -1))
    return "\n".join(lines + next(tree for tree in trees if len(lines) + len(tree) <= MAX_LINES))
