"""A rendered image, with its passes and what it took."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterator, KeysView, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
from numpy.typing import DTypeLike

from ..backends.base import Array
from ..errors import GpurtError, warn
from ..images.color import display, to_bytes
from ..images.false_color import show_amounts, show_data
from ..images.heat_map import heat_map
from ..images.writing import PICTURE_FORMATS, check_output, write_exr, write_npz, write_picture, write_stream
from ..scene.attributes import Guarded
from ..scene.fields import converted, suggestion, text
from ..scene.settings import Settings, revised

OUTPUT_SUFFIXES = (*PICTURE_FORMATS, ".exr", ".npz")


@dataclass(frozen=True)
class Stats:
    """`seconds` leaves out building and compiling. `samples` counts all pixels' samples, `dropped` of them not finite.

    `rays` maps camera, camera_hits, reflection, refraction and shadow to counts.
    """

    backend: str
    seconds: float
    samples: int
    rays: Mapping[str, int]
    dropped: int
    stopped_by: str = "spp"
    """What ended the render: spp, time_limit, noise, callback or stop. It is "running" in a callback's frames."""
    noise: float | None = None
    """The estimated relative RMS error before denoising, if the render kept the sums that give it."""

    @property
    def total_rays(self) -> int:
        return sum(count for kind, count in self.rays.items() if kind != "camera_hits")


def _exr_channels(name: str, values: Array) -> dict[str, Array]:
    """EXR has no signed or 64-bit integers, so ids keep their bits in unsigned words: -1 is 0xFFFFFFFF."""
    if name == "alpha":
        return {"A": values}
    if values.dtype == np.int64:
        return {f"{name}.low": values.astype(np.uint32), f"{name}.high": (values >> 32).astype(np.uint32)}
    values = values.astype(np.uint32 if values.dtype.kind in "iu" else np.float32, copy=False)
    if name == "cost":
        return {"cost.nodes": values[..., 0], "cost.tests": values[..., 1]}
    if values.ndim == 2:
        return {f"{name}.{'id' if name.endswith('_id') else 'Z' if name in ('depth', 'distance') else 'Y'}": values}
    letters = "UV" if values.shape[-1] == 2 else "XYZ" if name.endswith(("position", "normal")) else "RGB"
    layer = "" if name == "color" else f"{name}."
    return {layer + letter: values[..., index] for index, letter in enumerate(letters)}


def _suffix_of(format: str) -> str:
    suffix = "." + converted("format", text, format).lower().removeprefix(".")
    if suffix not in OUTPUT_SUFFIXES:
        known = ", ".join(name[1:] for name in OUTPUT_SUFFIXES)
        raise GpurtError(f"cannot write the format {format!r}; pass one of {known} as format")
    return suffix


class Frame(Guarded):
    """`frame.color` is (height, width, 3) linear float32, and `frame[name]` any pass that was asked for.

    With those passes, `frame.names` lists the name of each `object_id`, `material_id` and `node_id`. To NumPy a frame
    is its colour, and to `len`, `in` and `for` it is the names of its passes.
    """

    _attributes = ("passes", "stats", "settings", "names")
    _advice: ClassVar[Mapping[str, str]] = {
        **{name: f"pass {name} to picture or save" for name in ("exposure", "tonemap")},
        **{name: f"use frame.color.{name}" for name in ("shape", "dtype")},
        "show": "save it, or give frame.picture() to a viewer",
        "write": "use save",
    }

    def __init__(self, passes: Mapping[str, Array], stats: Stats, settings: Settings) -> None:
        self.passes, self.stats, self.settings = dict(passes), stats, settings
        self.names: dict[str, tuple[str, ...]] = {}

    @property
    def size(self) -> tuple[int, int]:
        """(width, height)."""
        return self.color.shape[1], self.color.shape[0]

    @property
    def color(self) -> Array:
        return self.passes["color"]

    def __getitem__(self, name: str) -> Array:
        if not isinstance(name, str):
            raise GpurtError("a frame is indexed by the name of a pass; for pixels, index frame.color")
        if name not in self.passes:
            raise GpurtError(
                f"this frame has no pass {name!r}, as render was not asked for it{suggestion(name, self.passes)}"
            )
        return self.passes[name]

    def __contains__(self, name: object) -> bool:
        return name in self.passes

    def __iter__(self) -> Iterator[str]:
        return iter(self.passes)

    def __len__(self) -> int:
        return len(self.passes)

    def keys(self) -> KeysView[str]:
        """The names of the passes, so that `dict(frame)` holds them all."""
        return self.passes.keys()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.color, dtype, copy=copy)

    if not TYPE_CHECKING:  # A type checker that saw this would accept any attribute.

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            hint = f"; use frame[{name!r}]" if name in vars(self).get("passes", ()) else self._hint(name)
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}{hint}")

    def _named_ids(self, name: str) -> tuple[Array, int]:
        """An id pass, and how many ids there are."""
        ids = self[name]
        if name not in self.names:
            raise GpurtError(f"the pass {name!r} has no named ids; use node_id, object_id or material_id")
        return ids, len(self.names[name])

    def pixel_counts(self, name: str = "node_id") -> Array:
        """How many pixels show each id of this pass, in the order of `names[name]`."""
        ids, count = self._named_ids(name)
        return np.bincount(ids[ids >= 0], minlength=count)

    def boxes(self, name: str = "node_id") -> Array:
        """The box around each id's visible pixels, as rows (left, top, right, bottom), or zeros if it has none.

        Right and bottom are one past the last pixel, so `color[top:bottom, left:right]` is the crop.
        """
        ids, count = self._named_ids(name)
        rows, columns = np.nonzero(ids >= 0)
        shown, boxes = ids[rows, columns], np.zeros((4, count), np.int64)
        boxes[:2, shown] = max(self.size)
        for axis, places in enumerate((columns, rows)):
            np.minimum.at(boxes[axis], shown, places)
            np.maximum.at(boxes[axis + 2], shown, places + 1)
        return boxes.T.copy()

    def picture(self, exposure: float | None = None, tonemap: str | None = None) -> Array:
        """8-bit sRGB, with alpha if the render was `transparent`. None is the scene's own setting."""
        settings = revised(self.settings, exposure=exposure, tonemap=tonemap)
        if not settings.transparent:
            return display(self.color, settings.exposure, settings.tonemap)
        alpha = self["alpha"][..., None]
        color = display(self.color / np.where(alpha > 0.0, alpha, 1.0), settings.exposure, settings.tonemap)
        return np.concatenate([color, to_bytes(alpha)], axis=-1)

    def preview(self, name: str) -> Array:
        """Any pass as an 8-bit picture to look at. Data is in false colour, scaled to fit."""
        values = self[name]
        if name == "color":
            return self.picture()
        if name == "alpha" or values.dtype == bool:
            return np.repeat(to_bytes(values.astype(np.float32))[..., None], 3, axis=-1)
        if name == "cost":
            return heat_map(values)
        if name == "variance":
            return show_amounts(np.sqrt(values.mean(axis=-1)))
        if values.shape[2:] == (3,) and not name.endswith(("position", "normal")):
            return display(values)
        return show_data(name, values)

    def save(
        self,
        path: str | os.PathLike[str] | IO[bytes],
        exposure: float | None = None,
        tonemap: str | None = None,
        *,
        format: str | None = None,
    ) -> list[Path]:
        """Writes the format that the suffix names, and returns the files written.

        One .exr or .npz holds every pass, and the names. A .png, .jpg or .webp holds `picture`, and each other pass's
        `preview` goes beside it, as in `a.depth.png`. If a file cannot be replaced, as when Windows has it open, there
        is a warning and a name such as `a-2.png` is used.

        `path` may be a file that is open for bytes. It gets `format`, such as "exr", or else the format that its name
        ends with, or else PNG. Nothing is written beside it, and the list is empty.
        """
        if isinstance(exposure, str):
            raise GpurtError(f"exposure must be a number, not {exposure!r}; name a format with format=")
        if not isinstance(path, str | os.PathLike) and hasattr(path, "write"):
            self._save_to_stream(path, format, exposure, tonemap)
            return []
        target = check_output(cast(str, path), OUTPUT_SUFFIXES)
        suffix = target.suffix.lower()
        if format is not None and _suffix_of(format).replace("jpeg", "jpg") != suffix.replace("jpeg", "jpg"):
            raise GpurtError(f"{target}: its name does not end with the format {format!r}; leave format out")
        beside = {
            name: check_output(target.with_suffix(f".{name}{target.suffix}"), PICTURE_FORMATS)
            for name in self._passes_outside(suffix)
        }
        written = self._save_one(target, exposure, tonemap)
        return [written, *(write_picture(file, self.preview(name)) for name, file in beside.items())]

    def _save_to_stream(
        self, stream: IO[bytes], format: str | None, exposure: float | None, tonemap: str | None
    ) -> None:
        name = getattr(stream, "name", None)
        own = Path(name).suffix[1:] if isinstance(name, str | os.PathLike) else ""
        suffix = _suffix_of(own or "png" if format is None else format)
        if left_out := self._passes_outside(suffix):
            warn(f"a {suffix} in an open file leaves out {', '.join(left_out)}; pass format='exr' to keep every pass")
        write_stream(stream, suffix, lambda file: self._save_one(file, exposure, tonemap))

    def _passes_outside(self, suffix: str) -> list[str]:
        """Those that a file of this kind cannot hold."""
        shown = ("color", "alpha") if self.settings.transparent else ("color",)
        return [name for name in self.passes if name not in shown and suffix in PICTURE_FORMATS]

    def _save_one(self, target: Path, exposure: float | None, tonemap: str | None) -> Path:
        suffix = target.suffix.lower()
        names = {name.replace("_id", "_names"): listed for name, listed in self.names.items()}
        if suffix == ".exr":
            channels = {key: plane for item in self.passes.items() for key, plane in _exr_channels(*item).items()}
            return write_exr(target, channels, {name: json.dumps(listed) for name, listed in names.items()})
        if suffix == ".npz":
            return write_npz(target, self.passes | {name: np.array(listed, str) for name, listed in names.items()})
        picture = self.picture(exposure, tonemap)
        if picture.shape[-1] == 4 and PICTURE_FORMATS[suffix] == "JPEG":
            warn(f"{target.name}: JPEG has no transparency, so the backdrop is black; save a .png or .webp to keep it")
            picture = to_bytes(picture[..., :3] * (picture[..., 3:] / 255.0**2))
        return write_picture(target, picture)

    def _repr_png_(self) -> bytes:
        """What Jupyter shows."""
        from PIL import Image

        stream = io.BytesIO()
        Image.fromarray(self.picture()).save(stream, "PNG", compress_level=3)
        return stream.getvalue()

    def __repr__(self) -> str:
        return f"Frame({self.color.shape[1]} x {self.color.shape[0]}, {', '.join(self.passes)})"
