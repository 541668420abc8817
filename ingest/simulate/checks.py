"""The check of a scene's numbers."""

from ingest.errors import InputError


def check_bounds(owner: object, **bounds: tuple[float, float]) -> None:
    for name, (low, high) in bounds.items():
        value = getattr(owner, name)
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} must be between {low:.10g} and {high:.10g}, not {value}")
