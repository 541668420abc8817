"""Tunes the memory management of a process that does nothing but serve."""

import ctypes
import gc
import platform
import threading
import time
from collections.abc import Callable

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_TRIM_S = 10


def settle_memory() -> None:
    """Call it once, when start-up is over."""
    # What start-up made is never garbage, and scanning it would pause the loop for a long time.
    gc.freeze()
    if platform.libc_ver()[0] != "glibc":
        return
    # Left alone, glibc gives each large message's memory back at once, and the page faults of
    # the next one cost as much as detecting in it. Keep the memory, and return it now and then.
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
    libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
    threading.Thread(target=_trim, args=(libc.malloc_trim,), name="trim", daemon=True).start()


def _trim(malloc_trim: Callable[[ctypes.c_size_t], int]) -> None:
    while True:
        time.sleep(_TRIM_S)
        malloc_trim(ctypes.c_size_t(0))
