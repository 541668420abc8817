"""How every Numba function in the project is compiled and cached."""

import ast
import contextlib
import functools
import hashlib
import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

from ingest.lanes import larger as larger
from ingest.lanes import smaller as smaller

log = logging.getLogger(__name__)

PACKAGES = ("ingest", "detector")


@functools.cache
def _imported(source: Path) -> list[Path]:
    """The files of this project, or beside `source`, that it imports."""
    modules = []
    for node in ast.parse(source.read_bytes()).body:
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            modules += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    roots = Path(__file__).parents[1], source.parent
    places = [
        root.joinpath(*module.split("."))
        for module in modules
        for root in roots[0 if module.partition(".")[0] in PACKAGES else 1 :]
    ]
    files = [file for place in places for file in (place.with_suffix(".py"), place / "__init__.py")]
    return [file for file in files if file.is_file()]


def _homes(function: Any) -> Iterator[Path]:
    """The file of a function, and those of the pieces that a factory built into it."""
    yield Path(function.__code__.co_filename)
    for cell in function.__closure__ or ():
        if piece := getattr(cell.cell_contents, "py_func", None):
            yield from _homes(piece)


@functools.cache
def _digest(homes: frozenset[Path]) -> str:
    """Of every file from which a piece or a constant can reach a kernel."""
    sources, unread = set(), [*homes]
    while unread:
        if (source := unread.pop()) not in sources:
            sources.add(source)
            unread += _imported(source)
    return hashlib.sha256(b"".join(source.read_bytes() for source in sorted(sources))).hexdigest()


class _SourceCache(FunctionCache):
    """Numba's cache, made to notice a change in any file that a kernel uses, and never to fail.

    This class and the option `_nrt` are private to Numba, hence the bound on its version.
    """

    _lock: IO[str] | None = None

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return sig, codegen.magic_tuple(), _digest(frozenset(_homes(self._py_func)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """What is missing stays locked until it is saved, so that no two processes compile it."""
        self._unlock()
        if (loaded := self._read(sig, target_context)) is None:
            with contextlib.suppress(OSError, ImportError):
                import fcntl

                self._lock = Path(self.cache_path, f"{self._impl.filename_base}.lock").open("a")  # noqa: SIM115
                fcntl.flock(self._lock, fcntl.LOCK_EX)
            if (loaded := self._read(sig, target_context)) is not None:
                self._unlock()
        return loaded

    def _read(self, sig: Any, target_context: Any) -> Any:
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
        finally:
            self._unlock()

    def _unlock(self) -> None:
        if self._lock is not None:
            self._lock.close()
            self._lock = None


def kernel(function: Callable[..., Any], allocates: bool = True) -> Any:
    """Compile on first use, without the GIL, and cache on disk where a folder is writable."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=allocates, no_cfunc_wrapper=True)(
        function
    )
    try:
        dispatcher._cache = _SourceCache(function)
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


class _Piece:
    """A function for kernels to call. What Python needs to call it too is compiled only then."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self._options = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, **options}

    @functools.cached_property
    def _within_kernels(self) -> Any:
        return numba.njit(no_cpython_wrapper=True, **self._options)(self.py_func)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._within_kernels)

    @functools.cached_property
    def _from_python(self) -> Any:
        return numba.njit(**self._options)(self.py_func)

    def __call__(self, *arguments: Any) -> Any:
        return self._from_python(*arguments)


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, always inlined so that the loop around it can be vectorised.

    Multiplies and adds may fuse. Full fastmath would delete the checks for NaN.
    """
    return _Piece(function, forceinline=True, fastmath={"contract"})


def subroutine(function: Callable[..., Any]) -> Any:
    """A piece of a kernel that is not worth inlining."""
    return _Piece(function)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line: a vector that straddles two costs double."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
