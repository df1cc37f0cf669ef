"""The interactive viewer: a `Session` renders progressively, and a `Server` on loopback shows it in a web page."""

from .server import Server
from .session import Session

__all__ = ["Server", "Session"]
