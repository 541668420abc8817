"""The listening socket that the metrics port and the scope both serve HTTP on."""

import socket
import socketserver
from http.server import BaseHTTPRequestHandler

from detector.config.service import host_and_port
from ingest.errors import InputError


class Listener(socketserver.ThreadingTCPServer):
    """Binds `address`, the value of `setting`; `what` names it in errors. IPv4 or IPv6."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(
        self, address: str, handler: type[BaseHTTPRequestHandler], *, setting: str, what: str
    ) -> None:
        host, port = host_and_port(address, setting)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), handler)
        except OSError as error:
            raise InputError(f"cannot serve {what} on {address}: {error.strerror}") from None
        self.host, port = self.socket.getsockname()[:2]
        self.address = f"[{self.host}]:{port}" if ":" in self.host else f"{self.host}:{port}"
