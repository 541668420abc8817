"""Settings are declared once, as dataclass fields; flags, files and the reference follow."""

import difflib
import math
import numbers
import types
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from ingest.errors import InputError


def setting(
    default: Any,
    help: str,
    *,
    choices: tuple[str, ...] = (),
    minimum: float | None = None,
    maximum: float | None = None,
) -> Any:
    """A dataclass field with its help text and its allowed values; bounds are inclusive."""
    rules = {"help": help, "choices": choices, "minimum": minimum, "maximum": maximum}
    return field(default=default, metadata=rules)


@dataclass(frozen=True)
class Declaration:
    """One setting. `kind` is bool, int, float or str; with `many` the value is a tuple of them."""

    name: str
    default: Any
    kind: type
    many: bool
    optional: bool
    help: str
    choices: tuple[str, ...]
    minimum: float | None
    maximum: float | None

    def check(self, value: Any) -> Any:
        """The value as its declared type, or an error that says what is allowed."""
        if value is None and self.optional:
            return None
        if not self.many:
            return self._check_one(value)
        if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
            raise InputError(f"{self.name} must be a list, not {value!r}")
        return tuple(self._check_one(item) for item in value)

    def _check_one(self, value: Any) -> Any:
        accepted, described = _KINDS[self.kind]
        if not isinstance(value, accepted) or isinstance(value, bool) != (self.kind is bool):
            raise InputError(f"{self.name} must be {described}, not {value!r}")
        value = self.kind(value)
        if self.kind is float and not math.isfinite(value):
            raise InputError(f"{self.name} must be finite, not {value}")
        if self.choices and value not in self.choices:
            raise InputError(f"{self.name} must be one of {', '.join(self.choices)}, not {value!r}")
        if self.minimum is not None and value < self.minimum:
            raise InputError(f"{self.name} must be at least {self.minimum:g}, not {value}")
        if self.maximum is not None and value > self.maximum:
            raise InputError(f"{self.name} must be at most {self.maximum:g}, not {value}")
        return value


_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "text"),
}


_declared: dict[type, tuple[Declaration, ...]] = {}


def declarations(group: type) -> tuple[Declaration, ...]:
    """The settings of a `Declared` dataclass, in the order written."""
    if group in _declared:
        return _declared[group]
    hints = typing.get_type_hints(group)
    found = []
    for entry in fields(group):
        kind = hints[entry.name]
        optional = isinstance(kind, types.UnionType)
        if optional:
            kind = typing.get_args(kind)[0]
        many = typing.get_origin(kind) is tuple
        if many:
            kind = typing.get_args(kind)[0]
        found.append(Declaration(entry.name, entry.default, kind, many, optional, **entry.metadata))
    return _declared.setdefault(group, tuple(found))


def unknown_name(name: str, known: Iterable[str], what: str = "setting") -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    nearest = difflib.get_close_matches(name.lower().replace("-", "_"), list(known), n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}{hint}")


@dataclass(frozen=True, kw_only=True)
class Declared:
    """Base of a group of settings: every value is checked when the group is made."""

    def __post_init__(self) -> None:
        for declared in declarations(type(self)):
            object.__setattr__(self, declared.name, declared.check(getattr(self, declared.name)))

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        known = [declared.name for declared in declarations(cls)]
        for name in values:
            if name not in known:
                raise unknown_name(name, known)
        return cls(**values)
