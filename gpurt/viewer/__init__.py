"""The interactive viewer: a `Session` renders progressively, and a `Server` on loopback shows it in a web page."""

from .home import Staged
from .server import Server
from .session import Session

__all__ = ["Server", "Session", "Staged"]
