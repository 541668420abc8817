"""A word on standard error when a command has to wait for the compiler."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def saying_when_compiling() -> Iterator[None]:
    """Says so once, at the first kernel that is not in the cache."""
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, _: event.Event) -> None:
            if not self.said:
                self.said = True
                tqdm.write("Compiling for this processor; later runs start at once.", sys.stderr)

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
