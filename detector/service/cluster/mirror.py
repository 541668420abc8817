"""Carries a feed's checkpoints between its actor and the gateway, which keeps them on disk."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from detector.service.checkpoints import SUFFIX

Stamps = dict[str, tuple[int, int] | None]


class Changes(NamedTuple):
    """A stamp for every file of the actor, and the contents of those that the gateway lacks."""

    stamps: Stamps
    contents: dict[str, bytes]


def changes_since(known: Stamps, folder: Path) -> Changes:
    changes = Changes({}, {})
    for path in [*folder.glob(f"*{SUFFIX}"), *folder.glob("*.set-aside")]:
        with suppress(FileNotFoundError), path.open("rb") as file:
            status = os.fstat(file.fileno())
            changes.stamps[path.name] = stamp = status.st_ino, status.st_mtime_ns
            if known.get(path.name) != stamp:
                changes.contents[path.name] = file.read()
    return changes


class Mirror:
    """The gateway's copy. Only it writes there, so an actor that was cut off can spoil nothing."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.stamps: Stamps = {}

    def hand_out(self) -> dict[str, bytes]:
        """The checkpoints, for a new actor."""
        contents = {path.name: path.read_bytes() for path in self.folder.glob(f"*{SUFFIX}")}
        self.stamps = dict.fromkeys(contents)
        return contents

    def held(self) -> Stamps:
        """The stamps of the files that are still there, so that the actor sends the rest again."""
        return {name: at for name, at in self.stamps.items() if os.path.isfile(self.folder / name)}

    def apply(self, changes: Changes) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        # What was set aside comes first, so that its old name is never the only copy's.
        for name in sorted(changes.contents, key=lambda name: name.endswith(SUFFIX)):
            partial = self.folder / f"{name}.partial"
            with partial.open("wb") as file:
                file.write(changes.contents[name])
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.folder / name)
        for name in self.stamps.keys() - changes.stamps.keys():
            (self.folder / name).unlink(missing_ok=True)
        self.stamps = changes.stamps
