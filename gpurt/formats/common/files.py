"""The one place where readers find a file, and get its bytes or text."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import stat
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from ... import limits
from ...errors import GpurtError, at

MAX_INCLUDE_DEPTH = 32
MAX_REPEATS, MAX_REPEATED_BYTES = 10_000, 2**26
"""How much one scene may include files that it has included already."""
MAX_UNZIPPED_BYTES, MAX_UNZIP_RATIO, _FREELY_UNZIPPED = 2**30, 100, 2**24

_SPACE = re.compile(r"\s")
_MARKS = (  # The mark of little-endian UTF-32 starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNMARKED = ((rb"(?:[\t-~]\0){4}", "utf-16-le"), (rb"(?:\0[\t-~]){4}", "utf-16-be"))
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
"""Windows-1252 with its five gaps filled, so that a name read in it can be turned back into its bytes."""
_CODE_PAGES = ("gbk", "cp932", "cp1251", "cp949", "cp950", "cp1250", "cp1253", "cp1254", "cp850", "mac_roman")


@dataclass
class _Load:
    """What one scene has read so far. Files go by their real paths."""

    chain: list[str] = field(default_factory=list)
    sizes: dict[str, int] = field(default_factory=dict)
    repeats: int = 0
    repeated_bytes: int = 0


_load: ContextVar[_Load | None] = ContextVar("load", default=None)


def _unzipped_name(path: Path) -> Path:
    return Path(path.stem if path.suffix.lower() == ".gz" else path.name)


def format_suffix(path: Path) -> str:
    """The suffix that tells the format: ".obj" for Bunny.OBJ.gz."""
    return _unzipped_name(path).suffix.lower()


def scene_name(path: str | os.PathLike[str]) -> str:
    """The file's name without .gz and its suffix: "Bunny" for Bunny.OBJ.gz."""
    return _unzipped_name(Path(path)).stem


def folded(name: str) -> str:
    """The same for names that differ only in letter case, or in how their accents are stored."""
    return unicodedata.normalize("NFC", name).casefold()


def _readings(name: str) -> list[str]:
    """The spellings that the author may have typed, if `name` was decoded in the wrong code page.

    The caller tries each on disk.
    """
    if name.isascii() or not set(name) <= set(_WINDOWS):
        return [name]
    raw = bytes(map(_WINDOWS.index, name))
    return [name, raw.decode(errors="surrogateescape"), *(raw.decode(page, "replace") for page in _CODE_PAGES)]


def _is_system_file(path: PurePath) -> bool:
    """Files under Linux's /proc and /sys look regular but are not. On a Windows drive, these are ordinary names."""
    return path.parts[:2] in (("/", "proc"), ("/", "sys"))


def _follow(folder: Path, parts: list[str]) -> Path | None:
    """The regular file at `parts` from `folder`. Where a part is not there as spelt, any letter case will do."""
    try:
        for part in parts:
            if not (folder / part).exists():
                wanted = folded(part.strip())
                part = min(entry.name for entry in folder.iterdir() if folded(entry.name) == wanted)
            folder /= part
        return folder if folder.is_file() and not _is_system_file(folder.resolve()) else None
    except (OSError, ValueError):
        return None


def find_beside(folder: Path, name: str) -> Path | None:
    """The file that a file in `folder` means by `name`, or None.

    Backslashes, quotes, the wrong letter case and legacy code pages are forgiven. An absolute path from the author's
    machine is sought by its last parts under `folder`. Addresses, network shares and devices are never opened.
    """
    readings = _readings(name.strip().strip('"')) if len(name) <= 4096 else []
    return next(filter(None, (_find(folder, reading.replace("\\", "/")) for reading in readings)), None)


def _find(folder: Path, name: str) -> Path | None:
    if re.match(r"(?!file:)[a-z][a-z0-9+.-]+://", name, re.IGNORECASE):
        return None
    parts = [part for part in name.split("/") if part]
    if not re.match(r"/|[a-z]:|file:", name, re.IGNORECASE):
        return _follow(folder, parts)
    # On Windows, //server and /??/ can both lead off the local drives.
    is_local = not name.startswith(("//", "/??/")) and (anchor := Path(name).anchor)
    if is_local and (found := _follow(Path(anchor), list(Path(name).parts[1:]))):
        return found
    tails = (parts[start:] for start in range(max(0, len(parts) - 8), len(parts)) if ":" not in "".join(parts[start:]))
    return next(filter(None, (_follow(folder, tail) for tail in tails)), None)


def _regular_size(path: Path) -> int:
    try:
        status = path.stat()
    except FileNotFoundError:
        raise GpurtError(f"{path}: there is no such file; check its name and folder") from None
    except (OSError, ValueError) as error:
        raise GpurtError(f"{path}: cannot read this file ({getattr(error, 'strerror', error)})") from error
    if not stat.S_ISREG(status.st_mode):
        raise GpurtError(f"{path}: this is a folder or a device; name a file")
    return status.st_size


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Held while a file is read, so that files which include each other, in a cycle or exponentially, are refused."""
    size, real, load = _regular_size(path), os.path.realpath(path), _load.get() or _Load()
    if real in load.chain:
        raise GpurtError(f"{path}: this file includes itself")
    if len(load.chain) >= MAX_INCLUDE_DEPTH:
        raise GpurtError(f"{path}: files include each other more than {MAX_INCLUDE_DEPTH} deep")
    if real in load.sizes:
        load.repeats += 1
        load.repeated_bytes += load.sizes[real]
        if load.repeats > MAX_REPEATS or load.repeated_bytes > MAX_REPEATED_BYTES:
            raise GpurtError(
                f"{path}: the same files are included over and over, past the limit of {MAX_REPEATS:,} times or "
                f"{MAX_REPEATED_BYTES >> 20} MiB; include each once, and place instances of it"
            )
    load.sizes.setdefault(real, size)
    load.chain.append(real)
    token = _load.set(load)
    try:
        with limits.budgeted():
            yield
    except MemoryError:
        raise GpurtError(f"{path}: there is not enough memory to read this file") from None
    finally:
        _load.reset(token)
        load.chain.pop()


def _unzip(path: Path, packed: bytes, is_new: bool) -> bytes:
    limit = min(MAX_UNZIPPED_BYTES, max(_FREELY_UNZIPPED, MAX_UNZIP_RATIO * len(packed)))
    with gzip.GzipFile(fileobj=io.BytesIO(packed)) as source, io.BytesIO() as target:
        while piece := source.read(2**22):
            if target.tell() + len(piece) > limit:
                raise GpurtError(
                    f"{path}: this unzips to more than {limit >> 20:,} MiB, the limit for a gzip file of its size; "
                    "if you trust it, unzip it first"
                )
            with at(path):
                limits.spend(limits.UNZIPPED, len(piece) * is_new)
            target.write(piece)
        return target.getvalue()


def read_bytes(path: Path) -> bytes:
    """Reads a file, and unzips it if it is gzipped.

    The content decides, not the name, since browsers unzip a download and keep its name.
    """
    size = _regular_size(path)
    try:
        with path.open("rb") as file:
            content = file.read(size)
    except OSError as error:
        raise GpurtError(f"{path}: cannot read this file ({error.strerror})") from error
    is_new = limits.credit(path, size)
    if content.startswith(b"\x1f\x8b\x08"):
        try:
            content = _unzip(path, content, is_new)
        except (OSError, EOFError, zlib.error) as error:
            if path.suffix.lower() == ".gz":  # Any other binary file may start with those bytes by chance.
                raise GpurtError(f"{path}: this gzip file is truncated or damaged ({error}); fetch it again") from error
    if (load := _load.get()) and (real := os.path.realpath(path)) in load.sizes:
        load.sizes[real] = len(content)
    return content


def wide_encoding(content: bytes) -> str | None:
    """The codec, if this is text in UTF-16 or UTF-32."""
    marked = (codec for mark, codec in _MARKS if content.startswith(mark))
    unmarked = (codec for pattern, codec in _UNMARKED if re.match(pattern, content))
    return next(marked, None) or next(unmarked, None)


def _decode_narrow(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        text = content.decode(errors="surrogateescape")
    strays = len(content) - len(content.decode(errors="ignore").encode())
    letters = len(text) - strays - len(content.decode("ascii", "ignore"))
    if letters < strays:
        return codecs.charmap_decode(content, "strict", _WINDOWS)[0]
    return re.sub("[\udc80-\udcff]", lambda stray: _WINDOWS[ord(stray[0]) - 0xDC00], text)


def is_unicode(content: bytes) -> bool:
    """Whether `decode_text` can read it without a guess."""
    return bool(wide_encoding(content)) or len(content.decode(errors="ignore").encode()) == len(content)


def decode_text(content: bytes) -> str:
    """As UTF-16 or UTF-32 if it is that, else as UTF-8, else as Windows-1252. Lines end with a line feed.

    UTF-8 may hold stray bytes of Windows-1252, as it does when an exporter adds a comment of its own.
    """
    codec = wide_encoding(content)
    text = content.decode(codec, "replace") if codec else _decode_narrow(content.removeprefix(codecs.BOM_UTF8))
    # A text-mode transfer doubles carriage returns, and DOS ends a file with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def check_items(text: str, marks: str, limit: int, what: str) -> None:
    """Refuses text with more than `limit` items, counted as the characters of `marks` in it.

    This guards parsers that make a Python object of each item, which takes tens of times the memory of its text.
    """
    if len(text) > limit and sum(map(text.count, marks)) > limit:
        raise GpurtError(f"this file has over {limit:,} {what}, which is the limit; keep large meshes in model files")


def in_pieces(text: str) -> Iterator[str]:
    """Yields about a megabyte at a time, cut at white space, so that a large text is never split into words at once."""
    start = 0
    while start < len(text):
        end = found.end() if (found := _SPACE.search(text, start + 2**20)) else len(text)
        yield text[start:end]
        start = end


def read_text(path: Path) -> str:
    return decode_text(read_bytes(path))
