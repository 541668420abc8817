"""Who may feed and who may listen: CURVE, with an allow-list for each."""

import ipaddress
import logging
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.auth.thread import ThreadAuthenticator

from detector.config.service import ServiceSettings
from detector.service.logs import LimitedLog, report
from ingest.errors import InputError
from ingest.sockets import read_key

ROLES = ("feed", "subscriber")


class Access:
    """Reads the keys that the settings name. Without `curve_key` it lets everyone in."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.denied = dict.fromkeys(ROLES, 0)
        self._secret = read_key(settings.curve_key, "secret") if settings.curve_key else None
        self._allowed = {
            "feed": _public_keys(settings.allow + settings.allow_feeds),
            "subscriber": _public_keys(settings.allow + settings.allow_subscribers),
        }
        self._log = LimitedLog()
        self._authenticator: ThreadAuthenticator | None = None

    def start(self, context: zmq.Context) -> None:
        if self._secret is None:
            return
        self._authenticator = ThreadAuthenticator(context)
        for role in ROLES:
            self._authenticator.configure_curve_callback(role, self)
        self._authenticator.start()

    def stop(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
            self._authenticator = None

    def guard(self, socket: zmq.Socket, role: str) -> None:
        """Make the socket admit only listed peers, whether it binds or connects."""
        if self._secret is not None:
            socket.curve_server = True
            socket.curve_secretkey = self._secret
            socket.zap_domain = role.encode()

    def callback(self, role: str, key: bytes) -> bool:
        """The authenticator's question: may this key act in this role?"""
        if key in self._allowed[role]:
            return True
        self.denied[role] += 1
        text = f"refused a {role} whose key is not listed: {key.decode()}"
        self._log.report(logging.WARNING, "denied", text, reason=role, key=key.decode())
        return False

    def warn_if_open(self, what: str, address: str, *, guarded: bool = True) -> None:
        if not (self._secret and guarded) and not is_local(address):
            text = f"the {what} is bound to {address}, beyond loopback, without CURVE"
            report(logging.WARNING, "exposed", text, address=address)


def is_local(address: str) -> bool:
    """Whether only this machine can reach a bound address."""
    scheme, _, place = address.rpartition("://")
    if scheme in ("ipc", "inproc"):
        return True
    try:
        host = ipaddress.ip_address(place.rpartition(":")[0].strip("[]"))
    except ValueError:
        return False
    return (getattr(host, "ipv4_mapped", None) or host).is_loopback


def _public_keys(places: Iterable[str]) -> set[bytes]:
    keys = set()
    for place in (Path(place).expanduser() for place in places):
        files = sorted(place.glob("*.key")) if place.is_dir() else [place]
        if not files:
            raise InputError(f"the allow-list folder {place} holds no .key file")
        keys |= {read_key(file, "public") for file in files}
    return keys
