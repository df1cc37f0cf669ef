"""COCO's instance annotations, from the id passes of frames."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import GpurtError, at
from ..images.writing import check_output
from ..rendering.frame import Frame
from ..scene.fields import Array, choice, converted, instance_of, optional, suggestion
from .common import FilePath, Named, named_items, write_json


def _run_lengths(ids: Array) -> Iterator[tuple[int, Array]]:
    """Each id that is there, with the lengths of its mask's runs: down the columns, starting with one of zeros."""
    flat = ids.ravel(order="F")
    edges = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1, [flat.size]])
    owners = flat[edges[:-1]]
    order = np.argsort(owners, kind="stable")
    for runs in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        lengths = np.diff(np.column_stack([edges[runs], edges[runs + 1]]).ravel(), prepend=0, append=flat.size)
        yield int(owners[runs[0]]), lengths if lengths[-1] else lengths[:-1]


def _compressed(lengths: Array) -> str:
    """COCO's string for run lengths. From the fourth on, each is taken less the one two before it.

    A number is written in signed groups of five bits, lowest first. A group gains 32 if more follow, and then 48.
    """
    values = lengths.astype(np.int64)
    values[3:] -= lengths[1:-2]
    shifted = values[:, None] >> np.arange(0, 35, 5)
    has_more = (shifted < -16) | (shifted > 15)
    is_written = np.column_stack([np.ones(len(values), bool), has_more[:, :-1]])
    characters: Array = (48 + (shifted & 31) + 32 * has_more)[is_written].astype(np.uint8)
    return characters.tobytes().decode()


def _annotations(frame: Frame, by: str, categories: Mapping[str, str] | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """The category and the shape of each visible thing that has a category."""
    boxes, areas, names = frame.boxes(by), frame.pixel_counts(by), frame.names[by]
    for row, lengths in _run_lengths(frame[by]):
        if row >= 0 and (categories is None or names[row] in categories):
            left, top, right, bottom = boxes[row].tolist()
            shape = {"bbox": [left, top, right - left, bottom - top], "area": int(areas[row]), "iscrowd": 0}
            mask = {"size": list(frame.size[::-1]), "counts": _compressed(lengths)}
            yield names[row] if categories is None else categories[names[row]], {**shape, "segmentation": mask, by: row}


def write_coco(
    path: FilePath, frames: Named[Frame], categories: Mapping[str, str] | None = None, *, by: str = "node_id"
) -> Path:
    """Writes a box, an area and a run-length mask for each visible id of the pass `by`, and returns the file's path.

    `frames` has each image's name and frame, and may be a generator of such pairs. `categories` maps the names of the
    ids to annotate to their categories. Without it, each name is a category.
    """
    target = check_output(path, [".json"])
    by = converted("by", choice("node_id", "object_id", "material_id"), by)
    categories = converted("categories", optional(instance_of(Mapping, "a dict from names to categories")), categories)
    if categories and not all(isinstance(word, str) for pair in categories.items() for word in pair):
        raise GpurtError("categories must map names to the names of categories, all of them strings")
    numbers = {category: number for number, category in enumerate(dict.fromkeys((categories or {}).values()), 1)}
    images, annotations, known = [], list[dict[str, Any]](), set[str]()
    for image, (name, frame) in enumerate(named_items("frames", frames, Frame), 1):
        if by not in frame:
            raise GpurtError(f"the frame {name!r} has no pass {by!r}; render it with passes=[{by!r}]")
        with at(repr(name)):
            found = list(_annotations(frame, by, categories))
        known.update(frame.names[by])
        for category in frame.names[by] if categories is None else ():
            numbers.setdefault(category, len(numbers) + 1)
        images.append({"id": image, "file_name": name, "width": frame.size[0], "height": frame.size[1]})
        for category, shape in found:
            annotations.append(
                {"id": len(annotations) + 1, "image_id": image, "category_id": numbers[category], **shape}
            )
    listed = [{"id": number, "name": category, "supercategory": ""} for category, number in numbers.items()]
    document = {"info": {}, "licenses": [], "images": images, "categories": listed, "annotations": annotations}
    written = write_json(target, document, indent=None)
    # A generator's names are known only at its end, and its renders should not be lost to a slip in one name.
    for name in (name for name in categories or () if images and name not in known):
        raise GpurtError(f"{written} is written, but no frame has a {by} named {name!r}{suggestion(name, known)}")
    return written
