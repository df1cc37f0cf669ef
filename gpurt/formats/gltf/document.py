"""The container: JSON or GLB, the buffers and files that it names, and the memory that it may take."""

from __future__ import annotations

import base64
import json
import re
import reprlib
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote, unquote_to_bytes

from ...errors import GpurtError, at, warn
from ..common import files
from ..common.documents import check_json_size
from .entries import Entry

T = TypeVar("T")
FREE_BYTES, BYTES_PER_BYTE = 2**30, 200
"""What a file may unpack to: a fixed amount, plus so much for each byte of it and of the files that it names."""
_REMOTE = re.compile(r"[a-z][a-z0-9+.-]+:|[/\\]{2}", re.IGNORECASE)  # One letter and a colon is a Windows drive.


class MissingResource(GpurtError):
    """What a URI names is not on this machine."""


def _split_glb(content: bytes) -> tuple[bytes, memoryview | None]:
    """The JSON chunk, and the binary one if there is one."""
    if len(content) < 20:
        raise GpurtError("this GLB file is truncated within its header")
    version, length = struct.unpack_from("<II", content, 4)
    if version != 2:
        raise GpurtError(f"this is version {version} of GLB, and gpurt reads version 2; convert it to glTF 2.0")
    if length > len(content):
        raise GpurtError(f"this GLB file is truncated: it has {len(content):,} of its {length:,} bytes")
    chunks: list[tuple[bytes, memoryview]] = []
    start = 12
    while start + 8 <= length and len(chunks) < 2:  # Any further chunks belong to extensions.
        size, kind = struct.unpack_from("<I4s", content, start)
        if start + 8 + size > length:
            raise GpurtError(f"the chunk at byte {start:,} runs past the end of this GLB file, which is damaged")
        chunks.append((kind, memoryview(content)[start + 8 : start + 8 + size]))
        start += 8 + size
    if not chunks or chunks[0][0] != b"JSON":
        raise GpurtError("this GLB file is damaged: its first chunk is not JSON")
    return bytes(chunks[0][1]).rstrip(b"\0"), chunks[-1][1] if chunks[-1][0] == b"BIN\0" else None


def _parse(content: bytes) -> Any:
    if content.startswith(b"version https://git-lfs"):
        raise GpurtError("this is a Git LFS pointer, not the model; run `git lfs pull`")
    check_json_size(source := files.decode_text(content))
    try:
        return json.loads(source, strict=False)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: {error.msg}"
        raise GpurtError(f"this file is truncated, or is neither JSON nor GLB ({cause})") from None
    except (RecursionError, ValueError):
        raise GpurtError("this file's JSON nests too deeply, or has a number that is too long") from None


def _decode_data_uri(uri: str) -> bytes:
    header, _, payload = uri.partition(",")
    try:
        if not header.lower().endswith(";base64"):
            return unquote_to_bytes(payload)
        return base64.b64decode(unquote(payload).replace("-", "+").replace("_", "/") + "==")
    except ValueError:
        raise GpurtError("its embedded data is damaged or truncated") from None


class Document:
    def __init__(self, path: Path, content: bytes) -> None:
        self.path, self._allowance = path, FREE_BYTES + BYTES_PER_BYTE * len(content)
        text, self._binary_chunk = _split_glb(content) if content.startswith(b"glTF") else (content, None)
        self.root = Entry(_parse(text), "")
        self._buffers: dict[Entry, memoryview] = {}
        self._files: dict[Path, bytes] = {}
        self._remarks: dict[str, dict[str, None]] = {}

    def all(self, kind: str) -> list[Entry]:
        """One of the file's top-level lists."""
        return self.root.children(kind)

    def follow(self, entry: Entry, key: str, kind: str) -> Entry:
        """The one of `kind` whose index is under `key`."""
        return self.all(kind)[entry.index(key, len(self.all(kind)))]

    def remark(self, place: str, message: str) -> None:
        self._remarks.setdefault(message, {})[place] = None

    def forgiving(self, read: Callable[[], T], fallback: T, outcome: str) -> T:
        """What `read` returns, or `fallback` with a remark if the file is at fault. `read` must spend nothing."""
        try:
            return read()
        except GpurtError as error:
            place, _, cause = str(error).partition(" ")
            self.remark(place.rstrip(":"), f"{cause}; {outcome}")
            return fallback

    def report(self) -> None:
        """One warning for each different remark."""
        for message, (first, *others) in self._remarks.items():
            warn(f"{self.path}: {first}{f' and {len(others)} more' if others else ''}: {message}")

    def spend(self, entry: Entry, size: int) -> None:
        """Charges `size` bytes to the file's budget.

        Call it before allocating or reading them, so that it bounds memory and time.
        """
        self._allowance -= size
        if self._allowance < 0:
            limit = f"{FREE_BYTES >> 30} GiB and {BYTES_PER_BYTE} times its size"
            raise entry.error(f"takes the model past the limit on what a file may unpack to, {limit}; check its counts")

    def fetch(self, entry: Entry) -> bytes:
        """What the `uri` of a buffer or an image holds or names."""
        uri = entry.text("uri")
        if uri[:5].lower() == "data:":
            with at(entry.place):
                return _decode_data_uri(uri)
        local = re.sub(r"(?i)^file://(localhost)?(?=/)", "", uri)
        shown = repr(uri) if len(uri) < 200 else reprlib.repr(uri)
        if _REMOTE.match(local) or _REMOTE.match(unquote(local)):
            raise MissingResource(f"{shown} is a network address, which gpurt never opens; save it beside the model")
        # Some exporters leave names unescaped, percent signs and all.
        found = files.find_beside(self.path.parent, unquote(local)) or files.find_beside(self.path.parent, local)
        if found is None:
            raise MissingResource(f"there is no file {shown}; put it beside the model")
        if (real := found.resolve()) not in self._files:
            with at(entry.place):
                self._files[real] = files.read_bytes(found)
            self._allowance += BYTES_PER_BYTE * len(self._files[real])
        return self._files[real]

    def _buffer(self, buffer: Entry) -> memoryview:
        if buffer not in self._buffers:
            if "uri" in buffer:
                try:
                    content = memoryview(self.fetch(buffer))
                except MissingResource as error:
                    raise GpurtError(f"{buffer.place}: {error}") from None
            elif self._binary_chunk is not None and buffer is self.all("buffers")[0]:
                content = self._binary_chunk
            else:
                raise buffer.error("has no uri, and is not the binary chunk of a GLB file")
            if len(content) < buffer.whole("byteLength"):
                cause = f"it has {len(content):,} of {buffer.whole('byteLength'):,} bytes"
                views = (view for view in self.all("bufferViews") if self.follow(view, "buffer", "buffers") is buffer)
                if any(view.whole("byteOffset", 0) + view.whole("byteLength") > len(content) for view in views):
                    raise buffer.error(f"is truncated: {cause}")
                self.remark(buffer.place, f"{cause}, which is all that its views need")
            self._buffers[buffer] = content
        return self._buffers[buffer]

    def view(self, entry: Entry) -> memoryview:
        """The bytes of the `bufferView` of `entry`."""
        view = self.follow(entry, "bufferView", "bufferViews")
        content = self._buffer(self.follow(view, "buffer", "buffers"))
        start = view.whole("byteOffset", 0)
        stop = start + view.whole("byteLength")
        if stop > len(content):
            raise view.error(f"ends at byte {stop:,}, but its buffer has {len(content):,}; the file is damaged")
        return content[start:stop]
