"""This process's connection to a Ray cluster."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from detector.config.service import host_and_port
from ingest.errors import InputError
from ingest.extras import require


@contextmanager
def ray_session(address: str) -> Iterator[ModuleType]:
    """Ray, joined to HOST:PORT, to this machine's cluster ("auto") or to a new one ("local")."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    ray = require("ray", extra="ray", purpose="running on a cluster")
    if address not in ("auto", "local"):
        head = host_and_port(address, "the Ray address, unless auto or local,")
        try:
            socket.create_connection(head, timeout=10).close()  # Ray would retry for minutes
        except OSError as error:
            raise InputError(f"no Ray head answers at {address}: {error}") from None
        address = address if ":" in address else f"{head[0]}:{head[1]}"
    try:
        ray.init(address, include_dashboard=False, log_to_driver=False, logging_level=logging.ERROR)
    except (ConnectionError, ray.exceptions.RayError) as error:
        raise InputError(f"cannot join the Ray cluster at {address}: {error}") from None
    except RuntimeError as error:
        if "mismatch" not in str(error).lower():
            raise
        ray.shutdown()
        raise InputError(
            f"the Ray cluster at {address} runs other versions of Ray or Python; install the same "
            f"on every node. {' '.join(str(error).split())}"
        ) from None
    try:
        yield ray
    finally:
        ray.shutdown()
