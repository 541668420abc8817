"""How every Numba function in the project is compiled and cached."""

import contextlib
import hashlib
import logging
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in [Path(__file__), *sorted(folder.glob("*.py"))])
    return hashlib.sha256(b"".join(sources)).hexdigest()


class _FolderCache(FunctionCache):
    """Numba's cache, made to notice a change in any file of the folder, and never to fail."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        folder = Path(self._py_func.__code__.co_filename).parent
        return sig, codegen.magic_tuple(), _digest(folder)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # a damaged entry can fail in any way as it is unpickled
            log.debug("compile cache not read: %s", error)
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            log.debug("compile cache not written: %s", error)


def kernel(function: Callable[..., Any], allocates: bool = True) -> Any:
    """Compile on first use, without the GIL, and cache on disk where a folder is writable."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=allocates)(function)
    try:
        dispatcher._cache = _FolderCache(function)
    except (RuntimeError, OSError) as error:
        log.debug("no compile cache: %s", error)
    return dispatcher


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no arrays, and so need not count references to each slice it takes."""
    return kernel(function, allocates=False)


def named_kernel(name: str, function: Callable[..., Any]) -> Any:
    """A lean kernel made by a factory: `name` keeps its cache entry apart from its siblings'."""
    function.__qualname__ = f"{name}_{function.__name__}"
    return lean_kernel(function)


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, always inlined so that the loop around it can be vectorised.

    Multiplies and adds may fuse. Full fastmath would delete the checks for NaN.
    """
    options = {"forceinline": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
    return numba.njit(**options)(function)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line: a vector that straddles two costs double."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@inline
def larger(a: float, b: float) -> float:
    """One machine instruction; gives `b` if either is NaN."""
    return a if a > b else b


@inline
def smaller(a: float, b: float) -> float:
    """One machine instruction; gives `b` if either is NaN."""
    return a if a < b else b
