"""The viewer's HTTP server. It serves its own three files and the pictures, and takes no path from a request."""

from __future__ import annotations

import io
import json
import re
import socketserver
import sys
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any

from ..errors import GpurtError
from ..rendering.frame import Frame
from .session import Session, Shown

DEFAULT_PORT = 8642
_PATIENCE_SECONDS, _MAX_BODY = 20.0, 4096
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_LOCAL_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?", re.IGNORECASE | re.ASCII)
"""With any port, since a tunnel's near end may have another."""
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def encoded(shown: Shown, exposure: float, kind: str) -> bytes:
    from PIL import Image

    name, stream = shown.view.shown_pass, io.BytesIO()
    image = Image.fromarray(shown.frame.picture(exposure) if name == "color" else shown.frame.preview(name))
    if kind == "JPEG" and image.mode == "RGB":
        image.save(stream, kind, quality=88, subsampling=0)
    else:
        image.save(stream, "PNG", compress_level=1)
    return stream.getvalue()


def _as_exr(frame: Frame) -> bytes:
    stream = io.BytesIO()
    frame.save(stream, format="exr")
    return stream.getvalue()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version, disable_nagle_algorithm, timeout = "HTTP/1.1", True, 120

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""

    def _send(self, body: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        if status != HTTPStatus.OK:
            self.send_header("Connection", "close")  # A body may be unread.
        self.end_headers()
        self.wfile.write(body)

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._send(why.encode(errors="replace"), "text/plain; charset=utf-8", status)

    def _admit(self) -> bool:
        """Refuses requests from other sites.

        Checking Host stops DNS rebinding, and checking Origin stops cross-site requests.
        """
        host, origin = self.headers.get("Host", ""), self.headers.get("Origin")
        is_foreign = self.path != "/" and self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if not _LOCAL_HOST.fullmatch(host):
            self._refuse(HTTPStatus.FORBIDDEN, "open the viewer as localhost, through an SSH tunnel if it is far away")
        elif is_foreign or origin not in (None, f"http://{host}"):
            self._refuse(HTTPStatus.FORBIDDEN, "the viewer answers only its own page")
        else:
            return True
        return False

    def do_GET(self) -> None:
        if not self._admit():
            return
        if self.path in _FILES:
            self._send(self.server.files[self.path], f"{_FILES[self.path][1]}; charset=utf-8")
        elif found := re.fullmatch(r"/news(?:\?seen=([0-9]{1,18}))?", self.path):
            self._send_news(int(found[1]) if found[1] else None)
        elif self.path in ("/picture.png", "/picture.exr"):
            self._send_picture()
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")

    def _send_news(self, seen: int | None) -> None:
        """A line of JSON and then the picture, in one round trip. A slow link just sees fewer of them."""
        state, shown = self.server.session.news(seen, _PATIENCE_SECONDS)
        picture = b""
        if shown and state["serial"] != seen:
            picture = encoded(shown, state["exposure"], "PNG" if shown.is_done else "JPEG")
        self._send(json.dumps(state).encode() + b"\n" + picture, "application/octet-stream")

    def _send_picture(self) -> None:
        state, shown = self.server.session.news(None, 0.0)
        try:
            if shown is None or shown.is_coarse:
                raise GpurtError("there is no full picture yet; try again in a moment")
            is_png = self.path.endswith(".png")
            body = encoded(shown, state["exposure"], "PNG") if is_png else _as_exr(shown.frame)
        except GpurtError as error:
            self._refuse(HTTPStatus.CONFLICT, str(error))
        else:
            self._send(body, "image/png" if is_png else "image/x-exr")

    def do_POST(self) -> None:
        if not self._admit():
            return
        if self.path not in ("/change", "/pick"):
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")
            return
        try:
            request, session = self._read_json(), self.server.session
            is_pick = self.path == "/pick"
            answer = session.pick(request.get("x"), request.get("y")) if is_pick else {"view": session.change(request)}
        except GpurtError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        else:
            self._send(json.dumps(answer).encode(), "application/json")

    def _read_json(self) -> dict[str, Any]:
        """Reads the body, which must be application/json: a form on another site cannot send that type."""
        length = self.headers.get("Content-Length", "")
        if re.fullmatch("[0-9]{1,4}", length) and int(length) <= _MAX_BODY:
            body = self.rfile.read(int(length))
            with suppress(ValueError, RecursionError):
                if self.headers.get_content_type() == "application/json" and isinstance(
                    found := json.loads(body), dict
                ):
                    return found
        raise GpurtError(f"send an object as application/json, of at most {_MAX_BODY} bytes")


class Server(socketserver.ThreadingTCPServer):
    """Listens on 127.0.0.1 alone. A `port` of 0 is any that is free."""

    daemon_threads, request_queue_size = True, 32
    allow_reuse_address = sys.platform != "win32"  # There it would let two servers share a port.

    def __init__(self, session: Session, port: int) -> None:
        self.session = session
        self.files = {path: (resources.files(__package__) / name).read_bytes() for path, (name, _) in _FILES.items()}
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise GpurtError(f"cannot listen on port {port} ({error.strerror}); choose another with --port") from error
        self.port: int = self.server_address[1]

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A page that is closed leaves its request unanswered, which is no error."""
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            super().handle_error(request, client_address)
