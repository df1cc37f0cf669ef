"""Stand-ins for objects that hold Python code, which a scene file cannot."""

from __future__ import annotations

import inspect

from ...errors import GpurtError, warn
from ...scene import Implicit, IsoSurface, Shape
from ...scene.device_fields import host_value
from ...scene.fields import Checked
from ...scene.formulas import Formula


def type_names() -> dict[type, str]:
    return {cls: name for name, cls in Checked.types.items()}


def _as_base(item: Checked) -> Checked:
    """An object of a user's subclass, as one of gpurt's that looks the same."""
    kind, ours = type(item), type_names()
    if isinstance(item, Shape) and (mesh := item.as_mesh()) is not None and type(mesh) in ours:
        warn(f"a scene file cannot hold the class {kind.__name__}, so it is saved as its Mesh")
        return mesh
    base = next((base for base in kind.__mro__ if base in ours), None)
    changed = [
        name
        for name, member in inspect.getmembers(base, lambda each: inspect.isfunction(each) or type(each) is property)
        if not name.startswith("_") and name != "check" and getattr(kind, name) is not member
    ]
    if base is None or changed:
        reason = f"has its own {changed[0]}" if base else "is no kind of one of gpurt's"
        raise GpurtError(f"the class {kind.__name__} {reason}, so it cannot be saved; use one of gpurt's classes")
    warn(f"a scene file cannot hold the class {kind.__name__}, so it is saved as a {base.__name__}")
    plain: Checked = object.__new__(base)
    vars(plain).update({name: host_value(item, name) for name in plain.__dataclass_fields__})
    return plain


def equivalent(item: Checked) -> Checked:
    """`item` if a scene file can hold it. Otherwise it is, with a warning, something that gives the same picture."""
    if isinstance(item, Implicit) and not isinstance(item.function, Formula):
        name = getattr(item.function, "__name__", type(item.function).__name__)
        warn(f"a scene file cannot hold the function {name}, so its Implicit is saved as an IsoSurface of its samples")
        return IsoSurface(item.samples(), 0.0, item.lower, item.upper, "below", item.capped)
    return item if type(item) in Checked.types.values() else _as_base(item)
