"""What our ZeroMQ sockets share: opening, and CURVE keys."""

import os
import re
from pathlib import Path

import zmq

from ingest.errors import InputError

KeyFile = str | os.PathLike[str]

_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_KEY_LINE = r"""^\s*{}-key\s*=\s*["']([0-9a-zA-Z.:+=^!/*?&<>()\[\]{{}}@%$#-]{{40}})["']"""


def attach(socket: zmq.Socket, address: str, *, bind: bool) -> str:
    """Bind or connect; returns the address, with the port that the system chose for port 0."""
    # Keep-alive notices a peer whose machine vanished. ZeroMQ's own heartbeats would also drop
    # one that is only held up by back-pressure.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 10
    socket.tcp_keepalive_intvl = 5
    socket.tcp_keepalive_cnt = 3
    socket.ipv6 = "[" in address
    try:
        if not bind:
            socket.connect(address)
            return address
        socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        hint = "" if "://" in address else "; an address looks like tcp://127.0.0.1:5555"
        if not bind and "//*" in address:
            hint = "; * can only be bound, so name a host, or bind (for the service, input_bind)"
        action = "bind" if bind else "connect to"
        raise InputError(
            f"cannot {action} {address}: {zmq.strerror(error.errno or 0)}{hint}"
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def is_readable(socket: zmq.Socket) -> bool:
    """Like `socket.poll(0)`, which builds a poller each time."""
    return bool(socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]


def read_key(path: KeyFile, kind: str) -> bytes:
    """The "public" or "secret" key, as Z85 text, from a ZeroMQ certificate file."""
    try:
        with Path(path).expanduser().open("rb") as file:
            # Keys are ASCII, so without its zero bytes a file saved as UTF-16 reads the same.
            text = file.read(1 << 16).replace(b"\0", b"").decode("ascii", "ignore")
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    match = re.search(_KEY_LINE.format(kind), text, re.MULTILINE)
    if match is None:
        ending = ".key_secret" if kind == "secret" else ".key"
        raise InputError(f"{path} holds no {kind} key: give a {ending} file from `keygen`")
    return match[1].encode()


def secure_client(
    socket: zmq.Socket, curve_key: KeyFile | None, server_key: KeyFile | None
) -> None:
    """Make the socket a CURVE client of the service, if keys are given."""
    if curve_key is None and server_key is None:
        return
    if curve_key is None or server_key is None:
        raise InputError("CURVE needs both curve_key (our secret) and server_key (the service's)")
    socket.curve_secretkey = read_key(curve_key, "secret")
    socket.curve_publickey = read_key(curve_key, "public")
    socket.curve_serverkey = read_key(server_key, "public")
