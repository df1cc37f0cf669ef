"""The public interface as the code has it: names with their signatures, flags, and keys of the scene file."""

import argparse
import dataclasses
import inspect

import gpurt
import gpurt.visibility
from gpurt.accel import ACCELERATORS
from gpurt.backends import BACKENDS
from gpurt.cli import build_parser
from gpurt.formats import READERS
from gpurt.formats.scene_file import reader as native
from gpurt.kernels.entries import INTEGRATORS
from gpurt.rendering.frame import OUTPUT_SUFFIXES
from gpurt.rendering.passes import PASSES
from gpurt.scene.fields import Checked

BETWEEN_LAYERS = {
    *("check", "parts", "revision", "types", "tessellate", "needs_light", "cuts_out", "emits", "emitted"),
    *("spend", "expected_triangles", "IsoSurface.samples", "Implicit.samples", "ConvexPolyhedron.corners"),
}
"""Members through which gpurt's other layers read the scene classes. They are not promised, and not in the manual."""


def public_objects():
    for module in (gpurt, gpurt.visibility):
        for name in module.__all__:
            yield module.__name__, name, getattr(module, name)


def signature(function):
    """Without annotations, which a caller does not depend on."""
    whole = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in whole.parameters.values() if item.name != "self"]
    return whole.replace(parameters=bare, return_annotation=whole.empty)


def is_callable(value):
    return callable(value) and not (inspect.isclass(value) and issubclass(value, BaseException))


def members(kind):
    """The methods and properties that a class of ours offers, other than its fields."""
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
    ours = {name for base in kind.__mro__ if base.__module__.startswith("gpurt.") for name in vars(base)}
    for name in sorted(ours - {*fields, *getattr(kind, "_fields", ())}):
        if not name.startswith("_") and not BETWEEN_LAYERS & {name, f"{kind.__name__}.{name}"}:
            yield name, getattr(kind, name)


def flags():
    """Each command's arguments, as (command, action). The program's own have the command ""."""
    parser = build_parser()
    (commands,) = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    for command, own in {"": parser, **commands.choices}.items():
        yield from ((command, action) for action in own._actions if action is not commands and action.dest != "help")


def scene_keys():
    """The scene file's own keys. The others are the fields of `scene_types`."""
    keys = {"top": native._SECTIONS, "camera": native._LOOK_AT, "object": native._LINKS, "transform": native._STEPS}
    return keys | {"node": native.NODE_KEYS, "staging": native.staging.KEYS}


def scene_types():
    """With `camera` and `settings`, whose tables need no `type`."""
    return dict(sorted(Checked.types.items()))


def choices():
    listed = {"backends": BACKENDS, "accelerators": ACCELERATORS, "integrators": INTEGRATORS, "passes": PASSES}
    return listed | {"reads": READERS, "writes": OUTPUT_SUFFIXES}


def lines():
    for module, name, value in public_objects():
        yield f"{module}.{name}{signature(value) if is_callable(value) else ''}"
        for member, held in members(value) if inspect.isclass(value) else ():
            yield f"{module}.{name}.{member}{signature(held) if callable(held) else ''}"
    for command, action in flags():
        words = ["gpurt", command, *(action.option_strings or [action.metavar])]
        listed = action.choices if action.dest != "kernel" else None  # Which kernels there are is not promised.
        words.append("" if action.nargs == 0 or not action.option_strings else "|".join(listed or ["VALUE"]))
        words.append(f"= {action.default}" if action.nargs != 0 and action.default not in (None, ()) else "")
        yield " ".join(filter(None, words))
    for place, keys in scene_keys().items():
        yield f"scene keys, {place}: {' '.join(sorted(keys))}"
    for name, kind in scene_types().items():
        yield f"scene type {name}: {' '.join(field.name for field in dataclasses.fields(kind))}"
    for name, values in choices().items():
        yield f"{name}: {' '.join(sorted(values))}"


if __name__ == "__main__":
    print(*lines(), sep="\n")
