"""The scope: a live radar display in the browser, fed by a running service."""

from detector.service.scope.server import ScopeServer

__all__ = ["ScopeServer"]
