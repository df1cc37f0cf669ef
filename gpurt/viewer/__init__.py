"""A page that shows a scene as it refines: a session renders, and a server on loopback speaks for it."""

from .server import Server
from .session import Session

__all__ = ["Server", "Session"]
