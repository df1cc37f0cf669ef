"""The one place where readers get a file's bytes or text."""

from __future__ import annotations

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..errors import GpurtError

MAX_INCLUDE_DEPTH = 32
_open_files: ContextVar[tuple[str, ...]] = ContextVar("open files", default=())


def _check_regular(path: Path) -> None:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise GpurtError(f"{path}: this is a folder or a device; name a file")
    except FileNotFoundError:
        raise GpurtError(f"{path}: there is no such file; check its name and folder") from None
    except (OSError, ValueError) as error:
        raise GpurtError(f"{path}: cannot read this file ({getattr(error, 'strerror', error)})") from error


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Held while a file is read, so that files which include each other are refused."""
    _check_regular(path)
    real, chain = os.path.realpath(path), _open_files.get()
    if real in chain:
        raise GpurtError(f"{path}: this file includes itself")
    if len(chain) >= MAX_INCLUDE_DEPTH:
        raise GpurtError(f"{path}: files include each other more than {MAX_INCLUDE_DEPTH} deep")
    token = _open_files.set((*chain, real))
    try:
        yield
    finally:
        _open_files.reset(token)


def read_bytes(path: Path) -> bytes:
    _check_regular(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise GpurtError(f"{path}: cannot read this file ({error.strerror})") from error


def decode_text(content: bytes) -> str:
    """By its byte-order mark, else as UTF-8, else as Windows-1252. Lines end with a line feed."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decode_text(read_bytes(path))
